//! A table of files with the pieces of its structs as further columns, or with its lists unnested.

use std::ops::Range;

use fuselane_resources::lock;
use fuselane_types::nested::{PiecePlaces, with_pieces};
use fuselane_types::{Field, Value};

use super::{ELEMENTS_OPTION, FileTable, Looks, Member, Origin};

/// The estimates are kept for so many choices of lists.
const MOST_REMEMBERED: usize = 8;

/// Some fields followed by their pieces, and where those are.
pub type Pieces = (Vec<Field>, PiecePlaces);

impl Member {
    /// Where its scan has the pieces of a column of the table.
    fn pieces_of(&self, column: usize) -> Range<usize> {
        match (&self.origins[column], self.scan.pieces()) {
            (Origin::Column(own), Some((_, places))) => places[*own].1.clone(),
            _ => 0..0,
        }
    }
}

impl FileTable {
    /// A column is taken apart if each file has it with the very same type, or lacks it. It is still
    /// offered whole, since a reader packs whole values faster than a query assembles them.
    pub(crate) fn with_pieces(&self) -> Option<(Self, PiecePlaces)> {
        let is_alike = |column: usize| {
            self.members.iter().all(|member| match &member.origins[column] {
                Origin::Column(own) => {
                    member.scan.fields()[*own].data_type == self.fields[column].data_type
                        && !member.pieces_of(column).is_empty()
                }
                Origin::Constant(value) => value.is_null(),
            })
        };
        let (fields, places) = with_pieces(&self.fields, is_alike)?;
        let member = |whole: &Member| {
            let mut origins = whole.origins.clone();
            for (column, (_, pieces)) in places.iter().enumerate() {
                let own = whole.pieces_of(column).map(Origin::Column);
                origins.extend(
                    own.chain(std::iter::repeat(Origin::Constant(Value::Null))).take(pieces.len()),
                );
            }
            Member { path: whole.path.clone(), scan: whole.scan.clone(), origins }
        };
        let table = Self {
            members: self.members.iter().map(member).collect(),
            looks: self.looks.with_pieces.get_or_init(|| Looks::new(fields.len()).into()).clone(),
            fields,
            shredded: None.into(),
            ..self.clone()
        };
        let places =
            places.iter().enumerate().map(|(column, (_, own))| (Some(column), own.clone()));
        Some((table, places.collect()))
    }

    /// As [`fuselane_types::BatchSource::unnested`].
    pub(crate) fn with_elements(&self, lists: &[usize]) -> Option<Self> {
        let member = |whole: &Member| {
            let own =
                lists.iter().map(|list| self.own(whole, *list)).collect::<Option<Vec<_>>>()?;
            let (path, origins) = (whole.path.clone(), whole.origins.clone());
            Some(Member { path, origins, scan: whole.scan.with_elements(&own)? })
        };
        let members = self.members.iter().map(member).collect::<Option<_>>()?;
        let (mut fields, mut known) = (self.fields.clone(), lock(&self.looks.with_elements));
        for &list in lists {
            fields[list].data_type = self.fields[list].data_type.element()?;
        }
        if known.len() >= MOST_REMEMBERED {
            known.clear();
        }
        let looks = known.entry(lists.into()).or_insert_with(|| Looks::new(fields.len()).into());
        let table =
            Self { members, fields, looks: looks.clone(), shredded: None.into(), ..self.clone() };
        table.naming(ELEMENTS_OPTION, lists)
    }
}
