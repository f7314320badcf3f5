mod dumps;
mod fault_cases;
mod formats;
mod manual;
mod paths;
mod scripts;
mod subcommands;
mod support;
#[cfg(target_os = "linux")]
mod terminal;
