//! The interactive shell.

mod editing;
mod names;

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{ColorMode, CompletionType, Config, Editor};

use self::editing::SqlHelper;
use crate::failure::{Failure, Outcome, note, report, wants_color};
use crate::runner::Runner;
use crate::script::Script;

const HISTORY_ENTRIES: usize = 2000;

pub fn run(mut runner: Runner) -> Outcome {
    let (canceller, interrupted) =
        (runner.console.connection.canceller(), runner.interrupted.clone());
    let interrupt = move || {
        interrupted.store(true, Relaxed);
        canceller.cancel();
    };
    ctrlc::set_handler(interrupt).map_err(Failure::error)?;
    let mut editor = editor(&runner).map_err(Failure::error)?;
    let history = history_path();
    // A shell without a readable or writable history is still a shell.
    let _ = history.as_ref().map(|path| editor.load_history(path));
    let version = env!("CARGO_PKG_VERSION");
    note(&format!("Fuselane {version}. End a statement with ; and see .help for commands."));

    let (mut script, mut entry) = (Script::default(), String::new());
    loop {
        let prompt = if entry.is_empty() { "fuselane> " } else { "     ...> " };
        editor.helper_mut().into_iter().for_each(|helper| helper.earlier.clone_from(&entry));
        let typed = editor.readline(prompt);
        runner.interrupted.store(false, Relaxed);
        let outcome = match typed {
            Ok(line) => {
                let line = line + "\n";
                script.push(line.as_bytes());
                entry += &line;
                runner.run_complete(&mut script, false)
            }
            Err(ReadlineError::Interrupted) => {
                script = Script::default();
                Ok(())
            }
            Err(ReadlineError::Eof) => return runner.run_complete(&mut script, true),
            Err(error) => return Err(Failure::error(error)),
        };
        if outcome.is_ok() && script.is_pending() {
            continue;
        }
        if !fuselane::may_hold_secret(&entry) {
            let _ = editor.add_history_entry(entry.trim());
            let _ = history.as_ref().map(|path| editor.append_history(path));
        }
        (script, entry) = Default::default();
        match outcome {
            Err(Failure::Error(message)) => report(&message),
            other => other?,
        }
    }
}

fn editor(runner: &Runner) -> rustyline::Result<Editor<SqlHelper, FileHistory>> {
    let color = wants_color(&std::io::stdout());
    let config = Config::builder()
        .completion_type(CompletionType::List)
        .color_mode(if color { ColorMode::Enabled } else { ColorMode::Disabled })
        .max_history_size(HISTORY_ENTRIES)?;
    let mut editor = Editor::with_config(config.build())?;
    editor.set_helper(Some(SqlHelper::new(runner.console.connection.clone())));
    Ok(editor)
}

fn history_path() -> Option<PathBuf> {
    match std::env::var_os("FUSELANE_HISTORY") {
        Some(path) => (!path.is_empty()).then(|| path.into()),
        None => {
            Some(std::env::home_dir().filter(|home| home.is_absolute())?.join(".fuselane_history"))
        }
    }
}
