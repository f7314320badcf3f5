//! The loop under construction, and the buffers between loops.

use std::sync::Arc;

use fuselane_lores::{
    Binding, Builder, Compare, Element, Emit, Prefilter, Slot, Stage, Statement, Type, Value,
};
use fuselane_runtime::{LaneFunction, Origin, Storage};
use fuselane_types::Error;
use rustc_hash::FxHashMap;

use crate::lower::Lowering;
use crate::{FieldId, Kind, NodeId, Plan};

/// A HiRes value in registers. Under a NULL, `value` is anything.
#[derive(Clone, Copy)]
pub struct Scalar {
    pub value: Value,
    pub null: Value,
    /// For a string, where its bytes are.
    pub text: Option<Origin>,
}

impl Scalar {
    /// A string that says nothing of its bytes may point into what the pipeline reads.
    pub fn of_kind(self, kind: Kind) -> Self {
        Self { text: (kind == Kind::Text).then(|| self.text.unwrap_or(Origin::Shared)), ..self }
    }

    pub fn is_transient(self) -> bool {
        self.text == Some(Origin::Transient)
    }
}

/// Where a buffer has a value.
#[derive(Clone, Copy)]
pub struct Columns {
    pub values: usize,
    pub nulls: Option<usize>,
    pub register: Type,
    pub text: Option<Origin>,
}

/// The columns that a loop emits. One without a value is filled in by the runtime.
#[derive(Default)]
pub struct Frame {
    pub layout: Vec<Storage>,
    values: Vec<Option<Value>>,
    shared: FxHashMap<(Value, Storage), usize>,
}

pub fn storage(register: Type) -> Storage {
    match Element::of(register).bytes() {
        4 => Storage::Bytes4,
        8 => Storage::Bytes8,
        _ => Storage::Bytes16,
    }
}

impl Frame {
    pub fn push(&mut self, value: Option<Value>, storage: Storage) -> usize {
        self.layout.push(storage);
        self.values.push(value);
        self.layout.len() - 1
    }

    /// Adds a column unless the value already has one.
    pub fn share(&mut self, value: Value, storage: Storage) -> usize {
        if let Some(column) = self.shared.get(&(value, storage)) {
            return *column;
        }
        self.shared.insert((value, storage), self.layout.len());
        self.push(Some(value), storage)
    }
}

#[derive(PartialEq, Eq, Hash)]
enum SlotKey {
    Address(u64),
    Input(usize),
    Array(fuselane_lores::Object, fuselane_runtime::array::ArrayPart),
    Table(fuselane_lores::Object, fuselane_runtime::join::Part),
    Threshold,
    Switch(fuselane_lores::Object),
    Tally(fuselane_lores::Object, fuselane_lores::Tally),
}

pub struct Loop<'l, 'p> {
    pub(crate) lowering: &'l mut Lowering<'p>,
    pub b: Builder,
    /// Whether the record is valid.
    pub mask: Value,
    pub fields: FxHashMap<FieldId, Scalar>,
    pub prefilters: Vec<Prefilter>,
    pub block_keys: Vec<fuselane_lores::BlockKeys>,
    pub block_firsts: Option<fuselane_lores::BlockFirsts>,
    /// The next values of the inner loops that all further operators are inside of.
    pub open_loops: Vec<Vec<Value>>,
    /// Whether rows must not overtake each other.
    pub keeps_order: bool,
    /// See `Kernel::is_scalar`.
    pub is_scalar: bool,
    /// Whether it reads the rows that an index has found. The keys that they are compared with then
    /// arrive in slots, so that all lookups share one kernel.
    pub is_lookup: bool,
    /// The vector whose rows the loop reads, for as long as each stays in its lane.
    pub scanned: Option<NodeId>,
    /// The vector that the pipeline scans, and the field that numbers its rows.
    pub position: Option<(NodeId, FieldId)>,
    /// The estimated rows that reach the current operator.
    pub expected_rows: Option<f64>,
    /// See `Stage::first_masked`.
    pub first_masked: Option<Value>,
    /// Whether the strings that calls make now are dead once a join's condition is known.
    pub in_join_condition: bool,
    /// The pipeline's finished loops.
    pub stages: Vec<Stage>,
    pub exchanges: Vec<fuselane_lores::Exchange>,
    bindings: Vec<Binding>,
    slots: FxHashMap<SlotKey, Slot>,
    failures: Vec<Error>,
}

fn start() -> (Builder, Value) {
    let mut builder = Builder::default();
    builder.row();
    let always = builder.boolean(true);
    (builder, always)
}

impl<'l, 'p> Loop<'l, 'p> {
    pub(crate) fn new(lowering: &'l mut Lowering<'p>) -> Self {
        let (b, mask) = start();
        Self {
            lowering,
            b,
            mask,
            fields: FxHashMap::default(),
            prefilters: Vec::new(),
            block_keys: Vec::new(),
            block_firsts: None,
            open_loops: Vec::new(),
            keeps_order: true,
            is_scalar: false,
            is_lookup: false,
            scanned: None,
            position: None,
            expected_rows: None,
            first_masked: None,
            in_join_condition: false,
            stages: Vec::new(),
            exchanges: Vec::new(),
            bindings: Vec::new(),
            slots: FxHashMap::default(),
            failures: Vec::new(),
        }
    }

    pub fn plan(&self) -> &'p Plan {
        self.lowering.plan
    }

    pub fn bind(&mut self, binding: Binding) -> Slot {
        let fresh = Slot(self.bindings.len() as u32);
        let key = match binding {
            Binding::Word(word, _) => Some(SlotKey::Address(word)),
            Binding::Array(array, part) => Some(SlotKey::Array(array, part)),
            Binding::Input(column) => Some(SlotKey::Input(column)),
            Binding::Table(table, part) => Some(SlotKey::Table(table, part)),
            Binding::Threshold => Some(SlotKey::Threshold),
            Binding::Switch(filter) => Some(SlotKey::Switch(filter)),
            Binding::Tally(filter, tally) => Some(SlotKey::Tally(filter, tally)),
            _ => None,
        };
        let slot = key.map_or(fresh, |key| *self.slots.entry(key).or_insert(fresh));
        if slot == fresh {
            self.bindings.push(binding);
        }
        slot
    }

    pub fn word(&mut self, binding: Binding, of: Type) -> Value {
        let slot = self.bind(binding);
        self.b.op(fuselane_lores::Op::Slot(slot), of)
    }

    pub fn call(
        &mut self,
        function: Arc<dyn LaneFunction>,
        arguments: Vec<Value>,
        results: usize,
        guard: Value,
    ) -> Vec<Value> {
        let callee = self.bind(Binding::Function(function));
        self.b.call(callee, arguments, results, guard)
    }

    pub fn fail_if(&mut self, condition: Value, guard: Value, error: Error) {
        let condition = self.b.and(condition, guard);
        self.b.fail_if(condition, self.failures.len() as u32);
        self.failures.push(error);
    }

    pub fn never_null(&mut self, value: Value) -> Scalar {
        Scalar { value, null: self.b.boolean(false), text: None }
    }

    /// The guard, where the value is not NULL.
    pub fn present(&mut self, scalar: Scalar, guard: Value) -> Value {
        self.b.and_not(guard, scalar.null)
    }

    /// Adds a value to a frame. With `share`, equal values and flags that are never set take no room.
    pub fn write(&mut self, frame: &mut Frame, scalar: Scalar, share: bool) -> Columns {
        let nullable = self.b.as_constant(scalar.null) != Some(0);
        self.write_as(frame, scalar, nullable, share)
    }

    fn write_as(
        &mut self,
        frame: &mut Frame,
        scalar: Scalar,
        nullable: bool,
        share: bool,
    ) -> Columns {
        let register = self.b.type_of(scalar.value);
        let mut column = |value, storage| {
            if share { frame.share(value, storage) } else { frame.push(Some(value), storage) }
        };
        let values = if let Some(origin) = scalar.text {
            let present = self.b.not(scalar.null);
            column(self.b.select_or(present, scalar.value, 0), Storage::Text(origin))
        } else if register == Type::Bool {
            column(self.b.zero_extend(scalar.value, Type::I32), Storage::Bytes4)
        } else {
            column(scalar.value, storage(register))
        };
        let nulls =
            nullable.then(|| column(self.b.zero_extend(scalar.null, Type::I32), Storage::Bytes4));
        Columns { values, nulls, register, text: scalar.text }
    }

    /// Without `share`, the columns depend on the fields' types alone.
    pub fn write_fields(
        &mut self,
        frame: &mut Frame,
        fields: &[FieldId],
        share: bool,
    ) -> Vec<(FieldId, Columns)> {
        let write = |field: &FieldId| {
            let of = self.plan().field_type(*field);
            let (scalar, nullable) = (self.fields[field].of_kind(of.kind), of.nullable);
            (
                *field,
                if share {
                    self.write(frame, scalar, true)
                } else {
                    self.write_as(frame, scalar, nullable, false)
                },
            )
        };
        fields.iter().map(write).collect()
    }

    /// Reads a value that an earlier pipeline has kept, with `load`, which is given a column and its element.
    pub fn read(
        &mut self,
        columns: Columns,
        mut load: impl FnMut(&mut Self, usize, Element) -> Value,
    ) -> Scalar {
        let mut typed = |this: &mut Self, column, register| {
            let value = load(this, column, Element::of(register));
            if register == Type::Bool {
                this.b.compare_constant(Compare::NotEqual, value, 0)
            } else {
                value
            }
        };
        let value = typed(self, columns.values, columns.register);
        let null = match columns.nulls {
            Some(nulls) => typed(self, nulls, Type::Bool),
            None => self.b.boolean(false),
        };
        Scalar { value, null, text: columns.text.map(|origin| origin.min(Origin::Shared)) }
    }

    pub fn input(&mut self, column: usize, element: Element) -> Value {
        let (slot, row) = (self.bind(Binding::Input(column)), self.b.row());
        self.b.load_at(element, slot, row, self.mask)
    }

    /// Reads fields of the input buffer. Strings stay transient only within their pipeline.
    pub fn read_fields(&mut self, fields: &[(FieldId, Columns)], same_pipeline: bool) {
        for (field, columns) in fields {
            let scalar = self.read(*columns, Self::input);
            let scalar =
                if same_pipeline { Scalar { text: columns.text, ..scalar } } else { scalar };
            self.fields.insert(*field, scalar);
        }
    }

    /// Ends the loop by appending the valid records to a buffer, and starts the loop that reads it.
    pub fn emit(&mut self, frame: Frame) {
        let written =
            frame.values.iter().enumerate().filter_map(|(column, value)| Some((column, (*value)?)));
        let columns =
            written.map(|(column, value)| (self.bind(Binding::Output(column)), value)).collect();
        let flush = self.b.in_while().then(|| self.bind(Binding::Flush));
        let emit =
            Emit { count: self.bind(Binding::OutputCount), columns, guard: self.mask, flush };
        self.b.push(Statement::Emit(emit));
        self.end(frame.layout);
    }

    pub fn end(&mut self, output: Vec<Storage>) {
        while let Some(next) = self.open_loops.pop() {
            self.b.end_while(&next);
        }
        let (next, mask) = start();
        let mut kernel = std::mem::replace(&mut self.b, next).finish();
        kernel.prefilters = std::mem::take(&mut self.prefilters);
        kernel.is_scalar = std::mem::take(&mut self.is_scalar);
        let (bindings, failures) =
            (std::mem::take(&mut self.bindings), std::mem::take(&mut self.failures));
        let first_masked = self.first_masked.take();
        self.stages.push(Stage {
            kernel,
            bindings,
            failures,
            output,
            calls: Vec::new(),
            unnest: None,
            fetches: Vec::new(),
            first_masked,
        });
        (self.mask, self.scanned) = (mask, None);
        self.fields.clear();
        self.slots.clear();
    }
}
