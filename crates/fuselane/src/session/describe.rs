//! What a statement takes and gives, found without running it.

use fuselane_functions::Planning;
use fuselane_sql::{ParsedStatement, Statement, Typing, describe, describe_as};
use fuselane_types::{Cancellation, DataType, Field, Result};

use super::Session;
use super::run::output_fields;
use crate::{Column, Description, system};

impl Session {
    pub fn describe(
        &mut self,
        parsed: &ParsedStatement,
        typing: Typing,
        cancellation: &Cancellation,
    ) -> Result<Description> {
        self.as_statement(cancellation, |session, share| {
            let _limits = Planning::begin(cancellation, session.settings.spare_bytes());
            let databases = session.stores.snapshots(&session.database)?;
            let mut catalog = session.catalog(databases, share);
            catalog.streams.input = Some([].into());
            let described = describe_as(parsed, &catalog, typing)?;
            let statement = match described.statement {
                Statement::Execute { name, .. } => {
                    describe(session.find_prepared(&name)?, &catalog)?.statement
                }
                other => other,
            };
            let fields = match statement {
                Statement::Query(query) => output_fields(&query),
                _ if let Some(listing) = system::listing(&catalog, &statement)? => listing.fields,
                Statement::CopyTo { rows, path: None, .. } => output_fields(&rows),
                Statement::Write(_) if parsed.copies_in().is_some() => catalog.copied.take(),
                Statement::Write(write) => {
                    let all = output_fields(&write.rows);
                    let returned = write.routes.returned.iter().flat_map(|route| &route.outputs);
                    returned.map(|&at| all[at].clone()).collect()
                }
                Statement::Explain { .. } => {
                    vec![Field { name: "plan".into(), data_type: DataType::Text }]
                }
                _ => Vec::new(),
            };
            let parameter =
                |(data_type, number)| Column::new(Field { name: format!("${number}"), data_type });
            Ok(Description {
                parameters: described.parameters.into_iter().zip(1..).map(parameter).collect(),
                columns: fields.into_iter().map(Column::new).collect(),
            })
        })
    }
}
