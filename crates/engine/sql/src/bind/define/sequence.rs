//! The definitions of sequences, and the columns that own them.

use fuselane_types::{
    CatalogName, ColumnDefinition, DataType, Definition, Error, Generation, ObjectKind, Position,
    Result, SequenceDefinition, SequenceOwner,
};

use crate::bind::{Binder, same_name};
use crate::syntax::place::Located;
use crate::syntax::tree::SequenceOption;
use crate::{Address, DatabaseId, quoted_if_needed};

/// The type of a column that is declared with this name in capitals, if it is a kind of `SERIAL`.
pub fn serial_type(name: &str) -> Option<DataType> {
    match name {
        "SMALLSERIAL" | "SERIAL2" => Some(DataType::SmallInt),
        "SERIAL" | "SERIAL4" => Some(DataType::Integer),
        "BIGSERIAL" | "SERIAL8" => Some(DataType::BigInt),
        _ => None,
    }
}

/// The default that draws from `sequence`, in a table of `schema`.
pub fn next_value_sql(sequence: &CatalogName, schema: &str) -> String {
    let mut name = quoted_if_needed(&sequence.name);
    if !same_name(&sequence.schema, schema) {
        name = format!("{}.{name}", quoted_if_needed(&sequence.schema));
    }
    format!("nextval('{}')", name.replace('\'', "''"))
}

fn limits(data_type: DataType) -> (i64, i64) {
    let (least, greatest) = data_type.int_range().unwrap_or_default();
    (least.try_into().unwrap_or(i64::MIN), greatest.try_into().unwrap_or(i64::MAX))
}

impl Binder<'_> {
    /// A new sequence, or `old` with other options.
    pub(super) fn sequence(
        &mut self,
        address: &Address,
        old: Option<&SequenceDefinition>,
        options: &[SequenceOption],
    ) -> Result<SequenceDefinition> {
        self.sequence_of(DataType::BigInt, address, old, options)
    }

    fn sequence_of(
        &mut self,
        usual_type: DataType,
        address: &Address,
        old: Option<&SequenceDefinition>,
        options: &[SequenceOption],
    ) -> Result<SequenceDefinition> {
        let mut data_type = old.map_or(usual_type, |old| old.data_type);
        let (mut increment, mut cycles) = old.map_or((1, false), |old| (old.increment, old.cycles));
        // A bound that is only that of the type follows a new type.
        let (lowest, highest) = limits(data_type);
        let mut least = old.map(|old| old.least).filter(|&least| least != lowest);
        let mut greatest = old.map(|old| old.greatest).filter(|&greatest| greatest != highest);
        let (mut start, mut restart) = (old.map(|old| old.start), old.is_none().then_some(None));
        let mut owner = old.and_then(|old| old.owner.clone());
        for option in options {
            match option {
                SequenceOption::Type(name) => data_type = self.data_type(name)?,
                SequenceOption::Increment(step) => increment = *step,
                SequenceOption::Least(value) => least = *value,
                SequenceOption::Greatest(value) => greatest = *value,
                SequenceOption::Start(value) => start = Some(*value),
                SequenceOption::Restart(value) => restart = Some(*value),
                SequenceOption::Cycles(value) => cycles = *value,
                SequenceOption::OwnedBy(None) => owner = None,
                SequenceOption::OwnedBy(Some(name)) => {
                    let (table, position) = self.table_column(name)?;
                    if !table.address().sibling(&address.name.name).is(address) {
                        return name
                            .error("a sequence must be in the schema of the table that owns it");
                    }
                    let column = table.definition.columns[position].name.clone();
                    owner =
                        Some(SequenceOwner { table: table.definition.name.name.clone(), column });
                }
                SequenceOption::Name(_) | SequenceOption::Ignored => {}
            }
        }
        let (ascends, (lowest, highest)) = (increment > 0, limits(data_type));
        let least = least.unwrap_or(if ascends { 1 } else { lowest });
        let greatest = greatest.unwrap_or(if ascends { highest } else { -1 });
        let start = start.unwrap_or(if ascends { least } else { greatest });
        let counter = old.map(|old| old.counter.clone()).unwrap_or_default();
        let mut sequence = SequenceDefinition {
            data_type,
            start,
            increment,
            least,
            greatest,
            cycles,
            owner,
            counter,
        };
        // A copy, since the old bounds need not hold what the new ones give.
        let position = *sequence.position();
        let keeps_bounds = old.is_some_and(|old| (old.least, old.greatest) == (least, greatest));
        match restart {
            Some(value) => {
                sequence.restart(Position { value: value.unwrap_or(start), is_used: false })
            }
            None if !keeps_bounds => sequence.restart(position),
            None => {}
        }
        sequence.validate().map(|()| sequence)
    }

    /// Gives a column a sequence of its own, and a default that draws from it.
    pub(super) fn number_column(
        &mut self,
        database: DatabaseId,
        table: &CatalogName,
        column: &mut ColumnDefinition,
        generation: Generation,
        options: &[SequenceOption],
    ) -> Result<()> {
        if !column.data_type.is_integer() {
            return Err(Error::binding("an identity column must have an integer type"));
        }
        let beside = Address { database, name: table.clone() };
        let asked = options.iter().find_map(|option| match option {
            SequenceOption::Name(name) => Some(name.own().value.clone()),
            _ => None,
        });
        let stem = asked.unwrap_or(format!("{}_{}_seq", table.name, column.name));
        let address = self.free_name(ObjectKind::Sequence, &beside, &stem);
        let mut sequence = self.sequence_of(column.data_type, &address, None, options)?;
        sequence.owner =
            Some(SequenceOwner { table: table.name.clone(), column: column.name.clone() });
        column.default = Some(next_value_sql(&address.name, &table.schema));
        (column.generation, column.not_null) = (generation, true);
        self.put(address, Definition::Sequence(sequence));
        Ok(())
    }

    /// The sequences that a table owns, or only those of one column.
    pub(in crate::bind) fn owned_sequences(
        &self,
        table: &Address,
        column: Option<&str>,
    ) -> Vec<Address> {
        let is_owner = |owner: &SequenceOwner| {
            same_name(&owner.table, &table.name.name)
                && column.is_none_or(|column| same_name(column, &owner.column))
        };
        let objects = self.catalog.objects(table.database);
        let owned = objects.iter().filter(|object| {
            let owner = object.as_sequence().and_then(|sequence| sequence.owner.as_ref());
            owner.is_some_and(is_owner) && same_name(&object.name.schema, &table.name.schema)
        });
        owned.map(|object| table.sibling(&object.name.name)).collect()
    }

    pub(super) fn alter_sequence(
        &mut self,
        address: &Address,
        options: &[SequenceOption],
    ) -> Result<()> {
        let Some(old) = self.object_at(ObjectKind::Sequence, address) else { return Ok(()) };
        let new = self.sequence(address, old.object.as_sequence(), options)?;
        self.amend(ObjectKind::Sequence, address, |it| it.definition = Definition::Sequence(new));
        Ok(())
    }

    pub(super) fn amend_owner(
        &mut self,
        sequence: &Address,
        change: impl FnOnce(&mut SequenceOwner),
    ) {
        self.amend(ObjectKind::Sequence, sequence, |object| {
            if let Definition::Sequence(SequenceDefinition { owner: Some(owner), .. }) =
                &mut object.definition
            {
                change(owner);
            }
        });
    }
}
