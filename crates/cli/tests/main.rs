mod formats;
mod manual;
mod scripts;
mod subcommands;
mod support;
#[cfg(target_os = "linux")]
mod terminal;
