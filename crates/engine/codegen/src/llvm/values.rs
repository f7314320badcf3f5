//! Writes arithmetic and loads.

use fuselane_lores::{Address, Binary, Compare, Element, Op, Type, Unary, Value};

use super::writer::{Writer, instruction, scalar, sequence, value};

/// What may be read past the end of an array.
const PADDING_BYTES: u32 = 64;
const PREFETCH_ROWS: u32 = 1024;

impl Writer<'_> {
    pub fn assign(&mut self, target: Value, op: &Op) {
        let to = self.kernel.type_of(target);
        let name = match *op {
            Op::Constant(bits) => self.constant(bits, to),
            Op::Slot(slot) => {
                let word = self.slot(slot, scalar(to));
                self.splat(scalar(to), &word)
            }
            Op::Row => self.rows(),
            Op::Unary(op, a) => self.unary(op, a, to),
            Op::Binary(op, a, b) => self.binary(op, a, b, to),
            Op::Compare(op, a, b) => {
                let predicate = match (op, self.kernel.type_of(a)) {
                    (Compare::Equal, Type::F64) => "fcmp oeq",
                    (Compare::NotEqual, Type::F64) => "fcmp une",
                    (Compare::Less, Type::F64) => "fcmp olt",
                    (_, Type::F64) => "fcmp ole",
                    (Compare::Equal, _) => "icmp eq",
                    (Compare::NotEqual, _) => "icmp ne",
                    (Compare::Less, _) => "icmp slt",
                    (Compare::LessOrEqual, _) => "icmp sle",
                    (Compare::Within, _) => "icmp ule",
                };
                value!(self, "{predicate} {}, {}", self.operand(a), self.name(b))
            }
            Op::Select(condition, a, b) => {
                value!(
                    self,
                    "select {}, {}, {}",
                    self.operand(condition),
                    self.operand(a),
                    self.operand(b)
                )
            }
            Op::Load { element, address, guard } => self.load(element, &address, guard),
            Op::Peek { address, guard } => self.peek(address, guard, to),
        };
        self.bind(target, name);
    }

    fn unary(&mut self, op: Unary, a: Value, to: Type) -> String {
        let (operand, wide) = (self.operand(a), self.wide(to));
        let conversion = match op {
            Unary::Resize if self.kernel.type_of(a) < to => "sext",
            Unary::Resize => "trunc",
            Unary::ZeroExtend => "zext",
            Unary::IntToFloat => "sitofp",
            Unary::Reinterpret => "bitcast",
            Unary::CountOnes | Unary::SquareRoot => {
                let name = if op == Unary::CountOnes { "ctpop" } else { "sqrt" };
                let name = format!("{name}.{}", self.suffix(to));
                return self.intrinsic(&wide, &name, &[(&wide, &self.name(a))]);
            }
            Unary::RoundToSingle => {
                let single = value!(self, "fptrunc {operand} to {}", self.lanes_of("float"));
                return value!(self, "fpext {} {single} to {wide}", self.lanes_of("float"));
            }
        };
        value!(self, "{conversion} {operand} to {wide}")
    }

    fn binary(&mut self, op: Binary, a: Value, b: Value, of: Type) -> String {
        let instruction = match (op, of) {
            (Binary::Add, Type::F64) => "fadd",
            (Binary::Subtract, Type::F64) => "fsub",
            (Binary::Multiply, Type::F64) => "fmul",
            (_, Type::F64) => "fdiv",
            (Binary::Add, _) => "add",
            (Binary::Subtract, _) => "sub",
            (Binary::Multiply, _) => "mul",
            (Binary::Divide, _) => "sdiv",
            (Binary::Remainder, _) => "srem",
            (Binary::And, _) => "and",
            (Binary::Or, _) => "or",
            (Binary::Xor, _) => "xor",
            (Binary::ShiftLeft, _) => "shl",
            (Binary::ShiftRight, _) => "lshr",
            (Binary::ShiftRightSigned, _) => "ashr",
        };
        let right = match op {
            Binary::ShiftLeft | Binary::ShiftRight | Binary::ShiftRightSigned => {
                value!(
                    self,
                    "and {}, {}",
                    self.operand(b),
                    self.constant((of.bits() - 1).into(), of)
                )
            }
            _ => self.name(b),
        };
        value!(self, "{instruction} {}, {right}", self.operand(a))
    }

    /// The address for an index, which is one `i32` or a vector of them.
    pub fn element_address(&mut self, address: &Address, index: &str) -> String {
        let base = self.slot(address.base, "ptr");
        let field = value!(self, "getelementptr i8, ptr {base}, i32 {}", address.offset);
        value!(self, "getelementptr [{} x i8], ptr {field}, {index}", address.stride)
    }

    fn load(&mut self, element: Element, address: &Address, guard: Value) -> String {
        let to = element.register();
        let (wide, masks) = (self.wide(to), self.wide(Type::Bool));
        let narrow = element.bytes() < 4;
        if self.lanes > 1
            && self.rows_in_place
            && self.widening.is_half_of_contiguous(element, address)
        {
            return self.load_halves(address);
        }
        if self.lanes > 1 && !(self.rows_in_place && self.widening.is_contiguous(element, address))
        {
            return match self.widening.is_bitmap_word(element, address) {
                true => self.gather_neighbours(address, guard),
                false => self.gather(element, address, guard),
            };
        }
        let index = match self.lanes {
            1 => value!(
                self,
                "select {}, {}, i32 0",
                self.operand(guard),
                self.operand(address.index)
            ),
            _ => "%row".into(),
        };
        let index = value!(self, "zext i32 {index} to i64");
        let pointer = self.element_address(address, &format!("i64 {index}"));
        if self.lanes > 1 {
            self.prefetch_stream(&pointer, element);
        }
        let loaded = if narrow {
            let codes = self.lanes_of(&format!("i{}", 8 * element.bytes()));
            let loaded = value!(self, "load {codes}, ptr {pointer}, align 1");
            value!(self, "zext {codes} {loaded} to {wide}")
        } else if self.lanes * element.bytes() <= PADDING_BYTES {
            value!(self, "load {wide}, ptr {pointer}, align 1")
        } else {
            let left = value!(self, "sub i32 %end, %row");
            let mask = self.lanes_below(&self.lane_numbers(), &left);
            let operands =
                [("ptr", &*pointer), ("i32", "1"), (&masks, &mask), (&wide, "zeroinitializer")];
            self.intrinsic(&wide, &format!("masked.load.{}.p0", self.suffix(to)), &operands)
        };
        self.spread(loaded, to)
    }

    /// Reads both words of each row, and keeps one. LLVM shares the reading with the other word's.
    fn load_halves(&mut self, address: &Address) -> String {
        let (count, row) = (2 * self.lanes, value!(self, "zext i32 %row to i64"));
        let pointer =
            self.element_address(&Address { offset: 0, ..*address }, &format!("i64 {row}"));
        if address.offset == 0 {
            self.prefetch_stream(&pointer, Element::I128);
        }
        let (words, masks) = (format!("<{count} x i64>"), self.wide(Type::Bool));
        let left = value!(self, "sub i32 %end, %row");
        let mask = self.lanes_below(&self.lane_numbers(), &left);
        let twice = sequence((0..count).map(|word| word / 2));
        let mask =
            value!(self, "shufflevector {masks} {mask}, {masks} poison, <{count} x i32> {twice}");
        let operands = [
            ("ptr", &*pointer),
            ("i32", "1"),
            (&format!("<{count} x i1>"), &mask),
            (&words, "zeroinitializer"),
        ];
        let both = self.intrinsic(&words, &format!("masked.load.v{count}i64.p0"), &operands);
        let (order, own) = (self.wide(Type::I32), sequence((address.offset / 8..count).step_by(2)));
        let half = value!(self, "shufflevector {words} {both}, {words} poison, {order} {own}");
        self.spread(half, Type::I64)
    }

    /// The hardware's prefetcher stops at each page's end, and idles while a batch's later loops run.
    fn prefetch_stream(&mut self, pointer: &str, element: Element) {
        for line in (0..self.lanes * element.bytes()).step_by(64) {
            let ahead = line + PREFETCH_ROWS * element.bytes();
            let place = value!(self, "getelementptr i8, ptr {pointer}, i64 {ahead}");
            self.prefetch_line(&place);
        }
    }

    /// Only as far as the second cache, which can wait for more lines at once than the first.
    pub fn prefetch_line(&mut self, place: &str) {
        self.globals.insert("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)".into());
        instruction!(self, "call void @llvm.prefetch.p0(ptr {place}, i32 0, i32 2, i32 1)");
    }
}
