//! Gathers under AVX2. Eight plain loads are a third faster than the gather instruction on AMD's
//! cores, and much faster on Intel's since the microcode against Downfall.

use fuselane_lores::{Address, Binary, Element, Op, Statement, Type, Value};

use super::writer::{Writer, scalar, value};

/// The rows that an earlier gather of the current block read.
pub struct Gathered {
    address: Address,
    guard: Value,
    active: String,
    rows: Vec<String>,
}

impl Writer<'_> {
    pub fn gather_by_loads(&mut self, element: Element, address: &Address, guard: Value) -> String {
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
