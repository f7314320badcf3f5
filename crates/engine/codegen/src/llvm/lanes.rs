//! Moves values between the lanes of a register. An order is computed once from a mask, and then
//! applied to each 32-bit word of each value.

use fuselane_lores::Type;
use fuselane_simd::Level;

use super::writer::{Writer, sequence, value};

impl Writer<'_> {
    pub fn lane_numbers(&self) -> String {
        sequence(0..self.lanes)
    }

    pub fn all_lanes(&self) -> u32 {
        (1 << self.lanes) - 1
    }

    pub fn mask_of_bits(&mut self, bits: &str) -> String {
        let narrow = value!(self, "trunc i32 {bits} to i{}", self.lanes);
        value!(self, "bitcast i{} {narrow} to {}", self.lanes, self.wide(Type::Bool))
    }

    pub fn count_lanes(&mut self, bits: &str) -> String {
        self.intrinsic("i32", "ctpop.i32", &[("i32", bits)])
    }

    /// Whether each lane's number is below `count`.
    pub fn lanes_below(&mut self, numbers: &str, count: &str) -> String {
        let count = self.splat("i32", count);
        value!(self, "icmp slt {} {numbers}, {count}", self.wide(Type::I32))
    }

    /// Each lane's number plus `by`.
    pub fn shifted(&mut self, numbers: &str, by: &str) -> String {
        let by = self.splat("i32", by);
        value!(self, "add {} {numbers}, {by}", self.wide(Type::I32))
    }

    /// The selected lanes' numbers, from lane `first` on and wrapping around.
    pub fn packing_order(&mut self, bits: &str, first: &str) -> String {
        let order = if self.lanes == 16 {
            self.on_lane_numbers("compress", bits)
        } else {
            self.globals.insert(packing_table(8));
            self.table_entry("pack8", bits)
        };
        if first == "0" {
            return order;
        }
        let back = value!(self, "sub i32 0, {first}");
        let rotation = self.shifted(&self.lane_numbers(), &back);
        self.permute(&order, &rotation)
    }

    /// For each selected lane, how many selected lanes come before it.
    pub fn ranks(&mut self, bits: &str) -> String {
        if self.lanes == 16 {
            return self.on_lane_numbers("expand", bits);
        }
        let ranks = |mask: u32| (0..8).map(move |lane| (mask & ((1 << lane) - 1)).count_ones());
        self.globals.insert(table("ranks8", (0..256).flat_map(ranks)));
        self.table_entry("ranks8", bits)
    }

    fn on_lane_numbers(&mut self, operation: &str, bits: &str) -> String {
        let (words, numbers) = (self.wide(Type::I32), self.lane_numbers());
        let (masks, mask) = (self.wide(Type::Bool), self.mask_of_bits(bits));
        let name = format!("x86.avx512.mask.{operation}.v16i32");
        self.intrinsic(&words, &name, &[(&words, &numbers), (&words, &numbers), (&masks, &mask)])
    }

    /// AVX2 can neither compress nor expand, so tables have the order for each mask.
    pub fn table_entry(&mut self, table: &str, bits: &str) -> String {
        let entry = value!(self, "getelementptr [8 x i8], ptr @{table}, i32 {bits}");
        let order = value!(self, "load <8 x i8>, ptr {entry}, align 1");
        value!(self, "zext <8 x i8> {order} to <8 x i32>")
    }

    /// Each lane takes the lane of `word` that `order` names, modulo the number of lanes.
    pub fn permute(&mut self, word: &str, order: &str) -> String {
        if self.level == Level::Neon {
            return self.permute_bytes(word, order);
        }
        let name = if self.lanes == 16 { "x86.avx512.permvar.si.512" } else { "x86.avx2.permd" };
        let words = self.wide(Type::I32);
        self.intrinsic(&words, name, &[(&words, word), (&words, order)])
    }

    /// NEON moves bytes, from a table of two registers into one.
    fn permute_bytes(&mut self, word: &str, order: &str) -> String {
        const BYTES: &str = "<16 x i8>";
        let lanes = value!(self, "and <8 x i32> {order}, splat (i32 7)");
        let starts = value!(self, "mul <8 x i32> {lanes}, splat (i32 {})", 0x0404_0404);
        let places = value!(self, "add <8 x i32> {starts}, splat (i32 {})", 0x0302_0100);
        let [[low, high], places] = [word, &places].map(|words| {
            let bytes = value!(self, "bitcast <8 x i32> {words} to <32 x i8>");
            [0..16, 16..32].map(sequence).map(|half| {
                value!(self, "shufflevector <32 x i8> {bytes}, <32 x i8> poison, <16 x i32> {half}")
            })
        });
        let [first, second] = places.map(|places| {
            self.intrinsic(
                BYTES,
                "aarch64.neon.tbl2.v16i8",
                &[(BYTES, &low), (BYTES, &high), (BYTES, &places)],
            )
        });
        let all = sequence(0..32);
        let bytes =
            value!(self, "shufflevector {BYTES} {first}, {BYTES} {second}, <32 x i32> {all}");
        value!(self, "bitcast <32 x i8> {bytes} to <8 x i32>")
    }

    pub fn blend(&mut self, mask: &str, a: &str, b: &str) -> String {
        let words = self.wide(Type::I32);
        value!(self, "select {} {mask}, {words} {a}, {words} {b}", self.wide(Type::Bool))
    }

    pub fn split_words(&mut self, name: &str, of: Type) -> Vec<String> {
        let (words, wide) = (self.wide(Type::I32), self.wide(of));
        match of {
            Type::Bool => vec![value!(self, "sext {wide} {name} to {words}")],
            Type::I32 => vec![name.into()],
            _ => {
                let halves = format!("<{} x i32>", 2 * self.lanes);
                let both = value!(self, "bitcast {wide} {name} to {halves}");
                let half = |first| {
                    let lanes = sequence((0..self.lanes).map(|lane| 2 * lane + first));
                    value!(self, "shufflevector {halves} {both}, {halves} poison, {words} {lanes}")
                };
                [0, 1].map(half).into()
            }
        }
    }

    pub fn join_words(&mut self, parts: &mut impl Iterator<Item = String>, of: Type) -> String {
        let (words, low) = (self.wide(Type::I32), parts.next().unwrap_or_default());
        match of {
            Type::Bool => value!(self, "icmp slt {words} {low}, zeroinitializer"),
            Type::I32 => low,
            _ => {
                let (high, lanes) = (parts.next().unwrap_or_default(), self.lanes);
                let halves = format!("<{} x i32>", 2 * lanes);
                let pairs = sequence((0..lanes).flat_map(|lane| [lane, lanes + lane]));
                let both =
                    value!(self, "shufflevector {words} {low}, {words} {high}, {halves} {pairs}");
                value!(self, "bitcast {halves} {both} to {}", self.wide(of))
            }
        }
    }

    /// Memory to register: spreads neighbouring rows over the lanes that the source may fill.
    pub fn spread(&mut self, loaded: String, of: Type) -> String {
        let Some(order) = self.source_order.clone() else { return loaded };
        let words = self.split_words(&loaded, of);
        let moved: Vec<_> = words.iter().map(|word| self.permute(word, &order)).collect();
        self.join_words(&mut moved.into_iter(), of)
    }
}

/// For each mask of `lanes` bits, the 32-bit words of a 256-bit register that it selects.
pub fn packing_table(lanes: u32) -> String {
    let order = |mask: u32| {
        let selected = (0..8).filter(move |word| mask >> (word * lanes / 8) & 1 == 1);
        selected.chain(std::iter::repeat(0)).take(8)
    };
    table(&format!("pack{lanes}"), (0..1 << lanes).flat_map(order))
}

fn table(name: &str, digits: impl Iterator<Item = u32>) -> String {
    let bytes: String =
        digits.flat_map(|digit| ['\\', '0', char::from(b'0' + digit as u8)]).collect();
    format!("@{name} = private constant [{} x i8] c\"{bytes}\"", bytes.len() / 3)
}
