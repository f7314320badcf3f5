//! Loads whose lanes each have their own index.

use fuselane_lores::{Address, Binary, Element, Op, Slot, Statement, Type, Value};

use super::writer::{Writer, instruction, scalar, value};

/// How many bytes further on a bitmap that is read in order is prefetched.
const NEIGHBOURS_AHEAD: u32 = 512;

/// The rows that an earlier gather of the current block read.
pub struct Gathered {
    address: Address,
    guard: Value,
    active: String,
    rows: Vec<String>,
}

impl Writer<'_> {
    pub fn gather(&mut self, element: Element, address: &Address, guard: Value) -> String {
        if self.lanes == 8 {
            return self.gather_by_loads(element, address, guard);
        }
        let (to, mask) = (element.register(), self.mask(guard));
        let (wide, masks) = (self.wide(to), self.wide(Type::Bool));
        let pointers = self.element_address(address, &self.operand(address.index));
        let name = format!("masked.gather.{}.v{}p0", self.suffix(to), self.lanes);
        let operands = [
            (&*self.lanes_of("ptr"), &*pointers),
            ("i32", "1"),
            (&masks, &mask),
            (&wide, "zeroinitializer"),
        ];
        let words = self.intrinsic(&wide, &name, &operands);
        if element.bytes() >= 4 {
            return words;
        }
        // Nothing gathers bytes, so take the whole word that starts there.
        value!(self, "and {wide} {words}, {}", self.constant((1 << (8 * element.bytes())) - 1, to))
    }

    /// A scalar that is not to be read is read from the slots, which are always there.
    pub fn peek(&mut self, address: Value, guard: Value, to: Type) -> String {
        let (pointers, wide) = (self.lanes_of("ptr"), self.wide(to));
        let places = value!(self, "inttoptr {} to {pointers}", self.operand(address));
        if self.lanes == 1 {
            let place = value!(self, "select {}, ptr {places}, ptr %slots", self.operand(guard));
            return value!(self, "load {wide}, ptr {place}, align 1");
        }
        let (masks, mask) = (self.wide(Type::Bool), self.mask(guard));
        let name = format!("masked.gather.{}.v{}p0", self.suffix(to), self.lanes);
        let operands =
            [(&*pointers, &*places), ("i32", "1"), (&masks, &mask), (&wide, "zeroinitializer")];
        self.intrinsic(&wide, &name, &operands)
    }

    /// Prefetches a vector of later rows for each `Ahead` in a list. Past the last row it reads the
    /// padding after the indexes.
    pub fn prefetch_gathers(&mut self, list: Slot) {
        let (first, before) = (self.slot(list, "ptr"), self.current_block());
        instruction!(self, "br label %ahead");
        self.label("ahead");
        instruction!(
            self,
            "%ahead.item = phi ptr [{first}, %{before}], [%ahead.next, %ahead.body]"
        );
        let distance = value!(self, "load i32, ptr %ahead.item");
        let is_end = value!(self, "icmp eq i32 {distance}, 0");
        instruction!(self, "br i1 {is_end}, label %ahead.done, label %ahead.body");
        self.label("ahead.body");
        let [indexes, start, stride] = [(1, "ptr"), (2, "ptr"), (3, "i64")].map(|(word, of)| {
            let place = value!(self, "getelementptr i64, ptr %ahead.item, i32 {word}");
            value!(self, "load {of}, ptr {place}")
        });
        let row = value!(self, "add i32 %row, {distance}");
        let row = self.intrinsic("i32", "umin.i32", &[("i32", &row), ("i32", "%end")]);
        let indexes = value!(self, "getelementptr i32, ptr {indexes}, i32 {row}");
        for lane in 0..self.lanes {
            let place = value!(self, "getelementptr i32, ptr {indexes}, i32 {lane}");
            let index = value!(self, "load i32, ptr {place}");
            let index = value!(self, "sext i32 {index} to i64");
            let offset = value!(self, "mul i64 {index}, {stride}");
            let place = value!(self, "getelementptr i8, ptr {start}, i64 {offset}");
            self.prefetch_line(&place);
        }
        instruction!(self, "%ahead.next = getelementptr i64, ptr %ahead.item, i32 4");
        instruction!(self, "br label %ahead");
        self.label("ahead.done");
    }

    /// Words of 32 bits. Where keys ascend or are few, one vector holds them all. Idle lanes count
    /// too, so that the branch follows the data alone.
    pub fn gather_neighbours(&mut self, address: &Address, guard: Value) -> String {
        let (words, lanes, indexes) = (self.wide(Type::I32), self.lanes, self.name(address.index));
        let first = value!(self, "extractelement {words} {indexes}, i32 0");
        let is_early = value!(self, "icmp slt i32 {first}, {lanes}");
        let first = value!(self, "select i1 {is_early}, i32 0, i32 {first}");
        let start = self.splat("i32", &first);
        let distances = value!(self, "sub {words} {indexes}, {start}");
        let beyond = value!(
            self,
            "icmp uge {words} {distances}, {}",
            self.constant(lanes.into(), Type::I32)
        );
        let (beyond, mask) = (self.mask_bits(&beyond), self.mask(guard));
        let (is_near, name) = (value!(self, "icmp eq i32 {beyond}, 0"), self.fresh("words"));
        instruction!(self, "br i1 {is_near}, label %{name}.near, label %{name}.far");
        self.label(&format!("{name}.near"));
        // With a busy lane, the first index is at most one that exists, and the padding has the rest.
        let busy = self.mask_bits(&mask);
        let is_idle = value!(self, "icmp eq i32 {busy}, 0");
        let first = value!(self, "select i1 {is_idle}, i32 0, i32 {first}");
        let place = self.element_address(address, &format!("i32 {first}"));
        let ahead = value!(self, "getelementptr i8, ptr {place}, i32 {NEIGHBOURS_AHEAD}");
        self.prefetch_line(&ahead);
        let window = value!(self, "load {words}, ptr {place}, align 1");
        let near = self.permute(&window, &distances);
        instruction!(self, "br label %{name}");
        self.label(&format!("{name}.far"));
        let far = self.gather(Element::I32, address, guard);
        instruction!(self, "br label %{name}");
        self.label(&name);
        value!(self, "phi {words} [{near}, %{name}.near], [{far}, %{name}.far]")
    }

    /// For AVX2. Eight plain loads are a third faster than the gather instruction on AMD's cores,
    /// and much faster on Intel's since the microcode against Downfall.
    fn gather_by_loads(&mut self, element: Element, address: &Address, guard: Value) -> String {
        let (to, mut vector) = (element.register(), "poison".to_owned());
        for (lane, row) in self.gathered_rows(address, guard).into_iter().enumerate() {
            let place = value!(self, "getelementptr i8, ptr {row}, i32 {}", address.offset);
            let loaded = match 8 * element.bytes() {
                bits @ ..32 => {
                    let code = value!(self, "load i{bits}, ptr {place}, align 1");
                    value!(self, "zext i{bits} {code} to i32")
                }
                _ => value!(self, "load {}, ptr {place}, align 1", scalar(to)),
            };
            vector = value!(
                self,
                "insertelement {} {vector}, {} {loaded}, i32 {lane}",
                self.wide(to),
                scalar(to)
            );
        }
        vector
    }

    /// The fields of one record share their addresses. Idle lanes read record 0.
    fn gathered_rows(&mut self, address: &Address, guard: Value) -> Vec<String> {
        let address = Address { offset: 0, ..*address };
        let serves = |known: &&Gathered| {
            known.address == address
                && known.active == self.active
                && self.implies(guard, known.guard, 4)
        };
        if let Some(known) = self.gathered.iter().find(serves) {
            return known.rows.clone();
        }
        let (mask, base) = (self.mask(guard), self.slot(address.base, "ptr"));
        let indexes = self.blend(&mask, &self.name(address.index), "zeroinitializer");
        let row = |lane| {
            let index =
                value!(self, "extractelement {} {indexes}, i32 {lane}", self.wide(Type::I32));
            let index = value!(self, "zext i32 {index} to i64");
            value!(self, "getelementptr [{} x i8], ptr {base}, i64 {index}", address.stride)
        };
        let rows: Vec<_> = (0..8).map(row).collect();
        self.gathered.push(Gathered {
            address,
            guard,
            active: self.active.clone(),
            rows: rows.clone(),
        });
        rows
    }

    /// Whether `stricter` is `other`, or is made from it by at most `depth` conjunctions.
    fn implies(&self, stricter: Value, other: Value, depth: u32) -> bool {
        let mut found = stricter == other || self.kernel.constant(other) == Some(1);
        if !found && depth > 0 {
            self.kernel.walk(&mut |statement, _| match statement {
                Statement::Let(value, Op::Binary(Binary::And, a, b)) if *value == stricter => {
                    found =
                        self.implies(*a, other, depth - 1) || self.implies(*b, other, depth - 1);
                }
                _ => {}
            });
        }
        found
    }
}
