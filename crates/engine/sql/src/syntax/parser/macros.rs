//! What follows a macro's name: its forms, each with parameters and a body.

use fuselane_types::Result;

use super::Parser;
use crate::syntax::place::Located;
use crate::syntax::tree::*;

impl Parser<'_> {
    pub fn macro_forms(&mut self) -> Result<Vec<Macro>> {
        let place = self.here();
        let forms = self.list(Self::macro_form)?;
        let gives_rows = |form: &Macro| matches!(form.body, MacroBody::Rows(_));
        if forms.iter().any(|form| gives_rows(form) != gives_rows(&forms[0])) {
            return place.error("the forms of a macro must all give values, or all give tables");
        }
        for (position, form) in forms.iter().enumerate() {
            if forms[..position].iter().any(|earlier| types(earlier).eq(types(form))) {
                return place.error("two forms of the macro take the same arguments");
            }
        }
        Ok(forms)
    }

    fn macro_form(&mut self) -> Result<Macro> {
        let parameters = self.enclosed_list(["(", ")"], Self::macro_parameter)?;
        for (position, MacroParameter { name, default, .. }) in parameters.iter().enumerate() {
            let earlier = &parameters[..position];
            if earlier.iter().any(|other| other.name.value.eq_ignore_ascii_case(&name.value)) {
                return name.error(format!("parameter \"{}\" is named twice", name.value));
            }
            if default.is_none() && earlier.last().is_some_and(|last| last.default.is_some()) {
                return name.error("a parameter without a default cannot follow one that has one");
            }
        }
        self.refuse_as("RETURNS", "a function in a language (write AS and an expression)")?;
        self.expect("AS")?;
        let body = match self.eat("TABLE") {
            true => MacroBody::Rows(self.query()?),
            false => MacroBody::Value(self.expression()?),
        };
        if self.parameter_counts() != [0; 3] {
            return self.last().error("a macro cannot use the parameters of a statement");
        }
        Ok(Macro { parameters, body })
    }

    fn macro_parameter(&mut self) -> Result<MacroParameter> {
        const ASSIGNMENTS: [&str; 4] = [":=", "=>", "=", "DEFAULT"];
        let name = self.name()?;
        let has_type = self.sees_name() && !ASSIGNMENTS.contains(&self.peek());
        let data_type = has_type.then(|| self.type_name()).transpose()?;
        let default = self.eat_any(&ASSIGNMENTS).then(|| self.expression()).transpose()?;
        Ok(MacroParameter { name, data_type, default })
    }
}

fn types(form: &Macro) -> impl Iterator<Item = Option<String>> {
    form.parameters.iter().map(|parameter| parameter.data_type.as_ref().map(TypeName::to_string))
}
