//! Lowers the operators of `crate::arrays`, and reads the arrays that they make.

use fuselane_lores::{
    Address, ArraySink, Binding, Compare, Cut, Element, Object, Sink, Source, Type, Value,
};
use fuselane_runtime::Storage;
use fuselane_runtime::array::{ArrayPart, Group};
use fuselane_types::{Error, Result};

use crate::lower::Material;
use crate::lower::stage::{Columns, Frame, Loop, Scalar};
use crate::{ArrayOp, Expr, FieldId, Groups, NodeId, Place, Plan};

#[derive(Clone)]
pub struct Records {
    object: Object,
    fields: Vec<(FieldId, Columns)>,
    /// For each column of the frame: its group, that group's stride, and its offset.
    places: Vec<(usize, u32, u32)>,
}

/// How the split at the start of a pipeline cuts its source.
pub fn cut(plan: &Plan, split: NodeId) -> Option<Cut> {
    let ArrayOp::Split { input, parts, each, parallel } = *plan.array_op(split)? else {
        return None;
    };
    Some(Cut { parts, each, parallel, rows: plan.vector_type(input).max_rows as u32 })
}

impl Loop<'_, '_> {
    fn records(&mut self, node: NodeId) -> Result<Records> {
        match self.lowering.material(node)? {
            Material::Array(records) => Ok(records),
            _ => Err(Error::internal(format!("{node} is no array"))),
        }
    }

    pub fn open_array(&mut self, origin: NodeId) -> Result<Source> {
        let (row, vector) = (self.b.row(), self.plan().vector_type(origin));
        for field in &vector.fields {
            let scalar = self.array_element(origin, *field, row, self.mask)?;
            self.fields.insert(*field, scalar);
        }
        Ok(match self.plan().groups(origin) {
            Some(_) => Source::Array(self.records(origin)?.object),
            None => Source::Rows(std::iter::once(0..vector.max_rows as u32).collect()),
        })
    }

    /// As `element`, of an array or of its bounds.
    pub fn array_element(
        &mut self,
        vector: NodeId,
        field: FieldId,
        index: Value,
        guard: Value,
    ) -> Result<Scalar> {
        if let Some(ArrayOp::Bounds { array, .. }) = self.plan().array_op(vector) {
            let object = self.records(*array)?.object;
            let bounds = self.bind(Binding::Array(object, ArrayPart::Bounds));
            let bound = self.b.load_at(Element::I32, bounds, index, guard);
            return Ok(self.never_null(bound));
        }
        let Records { object, fields, places } = self.records(vector)?;
        let found = fields.iter().find(|(own, _)| *own == field);
        let (_, columns) = found.ok_or_else(|| Error::internal("a field is not in its array"))?;
        Ok(self.read(*columns, |this, column, element| {
            let (group, stride, offset) = places[column];
            let base = this.bind(Binding::Array(object, ArrayPart::Group(group)));
            this.b.load(element, Address { base, index, stride, offset }, guard)
        }))
    }

    /// Whether an index that fits 31 bits is below the length of a vector, if only the run tells that.
    pub fn is_below_length(&mut self, vector: NodeId, index: Value) -> Result<Value> {
        if self.plan().groups(vector).is_none() {
            return Ok(self.b.boolean(true));
        }
        let object = self.records(vector)?.object;
        let length = self.word(Binding::Array(object, ArrayPart::Length), Type::I32);
        let index = self.b.resize(index, Type::I32);
        Ok(self.b.compare(Compare::Less, index, length))
    }

    pub fn locate(&mut self, field: FieldId, place: Place) {
        let value = match place {
            Place::Morsel => self.word(Binding::Morsel, Type::I32),
            Place::Masked => {
                let row = self.b.row();
                self.b.select_or(self.mask, row, 0)
            }
        };
        let scalar = self.never_null(value);
        self.fields.insert(field, scalar);
    }

    pub fn close_array(&mut self, node: NodeId, op: &ArrayOp) -> Result<Sink> {
        let (plan, mut frame, output) = (self.plan(), Frame::default(), self.lowering.object());
        let unchecked = || Error::internal("an array's operator was not checked");
        let sink = match op {
            ArrayOp::Compact { input, groups, parts } => ArraySink::Compact {
                groups: self.write_groups(node, output, &mut frame, groups),
                sub_arrays: *parts,
                morsels_each: plan.morsel_count(*input).unwrap_or(1) / parts,
            },
            ArrayOp::Histogram { key, .. } => {
                let (morsels, slots) = plan.histogram_size(node).ok_or_else(unchecked)?;
                self.write_slot(&mut frame, key, slots)?;
                self.lowering.materials.insert(node, Material::Histogram(output));
                ArraySink::Histogram { morsels, slots }
            }
            ArrayOp::Partition { key, groups, offsets, .. } => {
                let (Some(&ArrayOp::Offsets { histogram, merged }), Some((_, slots))) =
                    (plan.array_op(*offsets), plan.histogram_size(*offsets))
                else {
                    return Err(unchecked());
                };
                let Material::Histogram(histogram) = self.lowering.material(histogram)? else {
                    return Err(unchecked());
                };
                self.write_slot(&mut frame, key, slots)?;
                let groups = self.write_groups(node, output, &mut frame, groups);
                ArraySink::Partition { groups, histogram, merged }
            }
            _ => return Err(unchecked()),
        };
        self.emit(frame);
        Ok(Sink::Array(output, sink))
    }

    fn write_slot(&mut self, frame: &mut Frame, key: &Expr, slots: u32) -> Result<()> {
        let scalar = self.expr(key, self.mask)?;
        let inside = self.within(scalar.value, key.scalar_type(), 0, i128::from(slots) - 1);
        let is_slot = self.present(scalar, inside);
        let message = format!("a key is NULL or lies outside the histogram's {slots} slots");
        let outside = self.b.not(is_slot);
        self.fail_if(outside, self.mask, Error::data(message));
        frame.push(Some(self.b.resize(scalar.value, Type::I32)), Storage::Bytes4);
        Ok(())
    }

    fn write_groups(
        &mut self,
        node: NodeId,
        object: Object,
        frame: &mut Frame,
        groups: &Groups,
    ) -> Vec<Group> {
        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        let mut places = vec![(0, 0, 0); frame.layout.len()];
        for (index, group) in groups.iter().enumerate() {
            let first = frame.layout.len();
            fields.extend(self.write_fields(frame, group, false));
            let widths = frame.layout[first..].iter().map(|storage| storage.width() as u32);
            let (stride, mut offset) = (widths.clone().sum(), 0);
            for width in widths {
                places.push((index, stride, offset));
                offset += width;
            }
            columns.push((first..frame.layout.len()).collect());
        }
        self.lowering.materials.insert(node, Material::Array(Records { object, fields, places }));
        columns
    }
}
