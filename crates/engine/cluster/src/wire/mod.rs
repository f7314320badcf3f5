//! Plans, tasks and reports as bytes.
//!
//! A plan's tables and functions are objects, which the reader has to find again. So this is a
//! small trait of our own, whose reader carries the tables. Both ends have the same version.

mod functions;
mod plans;
mod values;

use std::sync::Arc;

use fuselane_types::{Error, Result, Table};

pub use self::functions::stranger;

pub trait Wire: Sized {
    fn put(&self, out: &mut Out);
    fn take(from: &mut In) -> Result<Self>;
}

#[derive(Default)]
pub struct Out {
    pub bytes: Vec<u8>,
    /// It has met something that cannot be sent.
    is_broken: bool,
}

pub struct In<'a> {
    pub rest: &'a [u8],
    /// By the numbers of the inputs that they stand for.
    pub tables: Vec<(usize, Arc<dyn Table>)>,
}

impl Out {
    pub fn of(value: &impl Wire) -> Result<Vec<u8>> {
        let mut out = Self::default();
        value.put(&mut out);
        if out.is_broken { Err(Error::internal("a plan cannot be sent")) } else { Ok(out.bytes) }
    }
}

impl<'a> In<'a> {
    pub fn new(rest: &'a [u8]) -> Self {
        Self { rest, tables: Vec::new() }
    }

    pub fn take<T: Wire>(&mut self) -> Result<T> {
        T::take(self)
    }

    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or_else(damaged)
    }
}

pub fn damaged() -> Error {
    Error::internal("a message between the driver and a worker is damaged")
}

/// Sends a struct field by field.
macro_rules! record {
    ($($name:ident { $($field:ident),* })*) => {$(
        impl $crate::wire::Wire for $name {
            fn put(&self, out: &mut $crate::wire::Out) {
                let Self { $($field),* } = self;
                $($crate::wire::Wire::put($field, out);)*
            }

            fn take(from: &mut $crate::wire::In) -> fuselane_types::Result<Self> {
                Ok(Self { $($field: from.take()?),* })
            }
        }
    )*};
}

/// Sends an enum as the number of its variant, and that one's fields.
macro_rules! variants {
    ($($name:ident {
        $($variant:ident $(($($part:ident),*))? $({ $($field:ident),* })?),*
        $(; never $never:pat)?
    })*) => {$(const _: () = {
        #[allow(clippy::enum_variant_names)]
        enum Tag { $($variant),* }

        impl $crate::wire::Wire for $name {
            fn put(&self, out: &mut $crate::wire::Out) {
                match self {
                    $(Self::$variant $(($($part),*))? $({ $($field),* })? => {
                        out.bytes.push(Tag::$variant as u8);
                        $($($crate::wire::Wire::put($part, out);)*)?
                        $($($crate::wire::Wire::put($field, out);)*)?
                    })*
                    $($never => out.is_broken = true,)?
                }
            }

            fn take(from: &mut $crate::wire::In) -> fuselane_types::Result<Self> {
                Ok(match from.take::<u8>()? {
                    $(tag if tag == Tag::$variant as u8 => Self::$variant
                        $(($({ let $part = from.take()?; $part }),*))?
                        $({ $($field: from.take()?),* })?,)*
                    _ => return Err($crate::wire::damaged()),
                })
            }
        }
    };)*};
}

pub(crate) use {record, variants};

macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl Wire for $number {
            fn put(&self, out: &mut Out) {
                out.bytes.extend(self.to_le_bytes());
            }

            fn take(from: &mut In) -> Result<Self> {
                let bytes = from.bytes(size_of::<Self>())?.try_into();
                bytes.map(Self::from_le_bytes).map_err(|_| damaged())
            }
        }
    )*};
}

numbers!(u8, u32, u64, usize, i64, i128, f64);

impl Wire for bool {
    fn put(&self, out: &mut Out) {
        out.bytes.push(u8::from(*self));
    }

    fn take(from: &mut In) -> Result<Self> {
        Ok(from.take::<u8>()? != 0)
    }
}

impl Wire for Arc<[u8]> {
    fn put(&self, out: &mut Out) {
        self.len().put(out);
        out.bytes.extend_from_slice(self);
    }

    fn take(from: &mut In) -> Result<Self> {
        from.take().and_then(|len| from.bytes(len)).map(Into::into)
    }
}

impl Wire for String {
    fn put(&self, out: &mut Out) {
        put_all(self.as_bytes(), out);
    }

    fn take(from: &mut In) -> Result<Self> {
        Self::from_utf8(from.take()?).map_err(|_| damaged())
    }
}

fn put_all<T: Wire>(items: &[T], out: &mut Out) {
    items.len().put(out);
    items.iter().for_each(|item| item.put(out));
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Out) {
        put_all(self, out);
    }

    fn take(from: &mut In) -> Result<Self> {
        (0..from.take::<usize>()?).map(|_| from.take()).collect()
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Out) {
        self.is_some().put(out);
        self.iter().for_each(|value| value.put(out));
    }

    fn take(from: &mut In) -> Result<Self> {
        from.take::<bool>()?.then(|| from.take()).transpose()
    }
}

/// Every recursive type passes through a box.
impl<T: Wire> Wire for Box<T> {
    fn put(&self, out: &mut Out) {
        deeper(|| T::put(self, out));
    }

    fn take(from: &mut In) -> Result<Self> {
        deeper(|| from.take()).map(Self::new)
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, out: &mut Out) {
        self.0.put(out);
        self.1.put(out);
    }

    fn take(from: &mut In) -> Result<Self> {
        Ok((from.take()?, from.take()?))
    }
}

/// Runs one level of a recursion, on a new stack segment when this one is nearly used up.
pub fn deeper<T>(level: impl FnOnce() -> T) -> T {
    fuselane_types::stack::grow_if_short(512 << 10, 8 << 20, level)
}
