//! Plans that arrive as HiRes text.

use std::sync::Arc;
use std::time::Instant;

use fuselane_hires::{Op, Plan, Tables};
use fuselane_resources::Share;
use fuselane_sql::{Catalog, OptionValue, find_table};
use fuselane_types::{Cancellation, Error, Field, FileArguments, Result, Table};

use super::{Outcome, Planned, Runner, Session};
use crate::HiresForm;
use crate::analysis::Analyst;
use crate::catalog::StatementCatalog;

impl Tables for StatementCatalog<'_> {
    fn table(&self, name: &str) -> Result<Option<Arc<dyn Table>>> {
        match find_table(name, self) {
            Ok(table) => Ok(Some(table.rows)),
            Err(error) if error.message().contains("is a view") => {
                Err(Error::binding(format!("\"{name}\" is a view, and a plan reads tables")))
            }
            Err(_) => self.system_table(name),
        }
    }

    fn files(&self, FileArguments { paths, options }: &FileArguments) -> Result<Arc<dyn Table>> {
        let option =
            |(name, text): &(String, String)| (name.clone(), OptionValue::Text(text.clone()));
        self.open(paths.clone(), None, &options.iter().map(option).collect::<Vec<_>>(), None)
    }
}

impl Session {
    /// The plan, the types of its labels, and what would run it.
    fn parse_hires(&mut self, text: &str, share: &Share) -> Result<(Plan, String, Runner)> {
        let (started, read) = (Instant::now(), self.stores.snapshots(&self.database)?);
        let mut runner = Runner::new(self.database.engine.clone(), &self.settings, share, started)?;
        let catalog = self.catalog(read.clone(), share);
        let (plan, types) = fuselane_hires::parse(text, &catalog)?;
        runner.plan_time = started.elapsed();
        self.stores.hold(read);
        Ok((plan, types, runner))
    }

    pub fn start_hires(&mut self, text: &str, cancellation: &Cancellation) -> Result<Outcome> {
        let (plan, _, runner) =
            self.as_statement(cancellation, |session, share| session.parse_hires(text, share))?;
        let Some(Op::Output { columns, .. }) = plan.nodes().last().map(|node| &node.op) else {
            return Err(Error::internal("a plan has no output"));
        };
        let fields =
            columns.iter().map(|(name, of, _)| Field { name: name.clone(), data_type: *of });
        Ok(Outcome::Rows(Box::new(Planned { fields: fields.collect(), plan, runner })))
    }

    pub fn translate_hires(
        &mut self,
        text: &str,
        form: HiresForm,
        cancellation: &Cancellation,
    ) -> Result<String> {
        let (plan, types, Runner { engine, options, machine, .. }) =
            self.as_statement(cancellation, |session, share| session.parse_hires(text, share))?;
        match form {
            HiresForm::Types => Ok(types),
            HiresForm::Hires => Ok(plan.to_string()),
            HiresForm::Lores => engine.explain_lores(&plan, &options),
            HiresForm::Cost => Analyst::new(machine).cost_text(&plan, &engine, &options),
            HiresForm::Cpp => engine.explain_cpp(&plan),
            HiresForm::Llvm => engine.explain_llvm(&plan, &options),
        }
    }
}
