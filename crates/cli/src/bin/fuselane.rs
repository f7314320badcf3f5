//! The `fuselane` command.

fn main() -> std::process::ExitCode {
    fuselane_cli::main(std::env::args_os()).into()
}
