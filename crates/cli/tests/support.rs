use std::io::Write;
use std::process::{Child, Command, Output, Stdio};

pub fn fuselane(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fuselane"));
    command.args(arguments);
    command
}

pub fn piped(command: &mut Command) -> Child {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

pub fn with_input(command: &mut Command, input: &[u8]) -> Output {
    let mut child = piped(command);
    child.stdin.take().unwrap().write_all(input).unwrap();
    child.wait_with_output().unwrap()
}

/// The standard output of a run that succeeded without a word on standard error.
pub fn printed(output: Output) -> String {
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap()
}

/// The standard error of a run that failed with status 1.
pub fn complaint(output: Output) -> String {
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

pub fn run(arguments: &[&str]) -> Output {
    fuselane(arguments).output().unwrap()
}
