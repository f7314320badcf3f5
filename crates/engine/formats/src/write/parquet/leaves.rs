//! Takes exported arrays apart into Parquet's leaf columns, with their levels.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType as Arrow, Field};

/// A leaf has a *slot* for each value, and for each NULL or empty list on the way to one.
#[derive(Default)]
pub struct Leaf {
    /// Whatever lies under a NULL is NULL itself, so the values here are just those to write.
    pub arrays: Vec<ArrayRef>,
    /// Empty if every slot has a value.
    pub definitions: Vec<u16>,
    /// Empty outside lists.
    pub repetitions: Vec<u16>,
}

#[derive(Clone, Copy)]
struct Slot {
    /// In the array at hand.
    place: u32,
    definition: u16,
    repetition: u16,
}

/// The levels of a slot whose value is in the array at hand, if that is not NULL.
#[derive(Clone, Copy, Default)]
struct Depth {
    definition: u16,
    repetition: u16,
}

/// The `count` leaves of a column.
pub fn leaves_of(arrays: &[ArrayRef], field: &Field, count: usize) -> Vec<Leaf> {
    if !field.data_type().is_nested() {
        let mut definitions = Vec::new();
        if arrays.iter().any(|array| array.null_count() > 0) {
            for array in arrays {
                match array.nulls() {
                    Some(nulls) => definitions.extend(nulls.iter().map(u16::from)),
                    None => definitions.resize(definitions.len() + array.len(), 1),
                }
            }
        }
        return vec![Leaf { arrays: arrays.to_vec(), definitions, repetitions: Vec::new() }];
    }
    let mut leaves: Vec<_> = (0..count).map(|_| Leaf::default()).collect();
    for array in arrays {
        let rows =
            (0..array.len() as u32).map(|place| Slot { place, definition: 0, repetition: 0 });
        descend(array, field, rows.collect(), Depth::default(), &mut leaves.iter_mut());
    }
    leaves
}

fn descend<'l>(
    array: &ArrayRef,
    field: &Field,
    mut slots: Vec<Slot>,
    mut depth: Depth,
    leaves: &mut impl Iterator<Item = &'l mut Leaf>,
) {
    if field.is_nullable() {
        let nulls = array.nulls();
        for slot in &mut slots {
            let is_valid = || nulls.is_none_or(|nulls| nulls.is_valid(slot.place as usize));
            slot.definition += u16::from(slot.definition == depth.definition && is_valid());
        }
        depth.definition += 1;
    }
    let between = |ends: &[i32], at: usize| ends[at] as u32..ends[at + 1] as u32;
    let (items, item, slots) = match field.data_type() {
        Arrow::Struct(fields) => {
            let parts = array.as_struct().columns().iter().zip(fields);
            return parts.for_each(|(part, own)| descend(part, own, slots.clone(), depth, leaves));
        }
        Arrow::List(item) => {
            let lists = array.as_list::<i32>();
            (lists.values().clone(), item, spread(&slots, depth, |at| between(lists.offsets(), at)))
        }
        Arrow::Map(item, _) => {
            let (maps, entries) = (array.as_map(), array.as_map().entries().clone());
            let slots = spread(&slots, depth, |at| between(maps.offsets(), at));
            (std::sync::Arc::new(entries) as ArrayRef, item, slots)
        }
        &Arrow::FixedSizeList(ref item, length) => {
            let own = |at: usize| at as u32 * length as u32..(at as u32 + 1) * length as u32;
            (array.as_fixed_size_list().values().clone(), item, spread(&slots, depth, own))
        }
        _ => {
            let Some(leaf) = leaves.next() else { return };
            leaf.arrays.push(array.clone());
            leaf.definitions.extend(slots.iter().map(|slot| slot.definition));
            if depth.repetition > 0 {
                leaf.repetitions.extend(slots.iter().map(|slot| slot.repetition));
            }
            return;
        }
    };
    let depth = Depth { definition: depth.definition + 1, repetition: depth.repetition + 1 };
    descend(&items, item, slots, depth, leaves);
}

/// A slot for each item of these lists. One that has none stays as it is.
fn spread(lists: &[Slot], depth: Depth, items_of: impl Fn(usize) -> Range<u32>) -> Vec<Slot> {
    let mut slots = Vec::with_capacity(2 * lists.len());
    for list in lists {
        let is_there = list.definition == depth.definition;
        let mut items = if is_there { items_of(list.place as usize) } else { 0..0 };
        let (definition, repetition) = (depth.definition + 1, depth.repetition + 1);
        slots.push(items.next().map_or(*list, |place| Slot { place, definition, ..*list }));
        slots.extend(items.map(|place| Slot { place, definition, repetition }));
    }
    slots
}
