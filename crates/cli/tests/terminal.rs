//! The shell, on a real pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{FromRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::Child;
use std::ptr::{null, null_mut};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use crate::support::fuselane;

const PROMPT: &str = "fuselane> ";

struct Shell {
    child: Child,
    keyboard: File,
    screen: Receiver<u8>,
}

impl Shell {
    fn start(environment: &[(&str, &str)]) -> Self {
        let (mut master, mut slave) = (0, 0);
        let size = libc::winsize { ws_row: 24, ws_col: 60, ws_xpixel: 0, ws_ypixel: 0 };
        // SAFETY: the pointers are to live values or null, and on success both descriptors are ours.
        let (keyboard, slave) = unsafe {
            assert_eq!(libc::openpty(&mut master, &mut slave, null_mut(), null(), &size), 0);
            (File::from_raw_fd(master), OwnedFd::from_raw_fd(slave))
        };
        let mut command = fuselane(&[]);
        command.env("TERM", "xterm").env("FUSELANE_HISTORY", "").env_remove("NO_COLOR");
        command.envs(environment.iter().copied());
        command.stdin(slave.try_clone().unwrap()).stdout(slave.try_clone().unwrap()).stderr(slave);
        // SAFETY: both calls are safe between fork and exec. They make Ctrl-C reach the child.
        unsafe {
            command.pre_exec(|| {
                match libc::setsid() < 0 || libc::ioctl(0, libc::TIOCSCTTY, 0) < 0 {
                    true => Err(std::io::Error::last_os_error()),
                    false => Ok(()),
                }
            });
        }
        let (sender, screen) = channel();
        let reader = std::io::BufReader::new(keyboard.try_clone().unwrap());
        std::thread::spawn(move || {
            reader.bytes().map_while(Result::ok).try_for_each(|b| sender.send(b))
        });
        let mut shell = Self { child: command.spawn().unwrap(), keyboard, screen };
        shell.press("", PROMPT);
        shell
    }

    /// Types, and returns what appears up to `awaited`.
    fn press(&mut self, keys: &str, awaited: &str) -> String {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        let mut seen = Vec::new();
        while !seen.ends_with(awaited.as_bytes()) {
            let byte = self.screen.recv_timeout(Duration::from_secs(60));
            let gave_up = |_| panic!("no {awaited:?} in {:?}", String::from_utf8_lossy(&seen));
            seen.push(byte.unwrap_or_else(gave_up));
        }
        String::from_utf8(seen).unwrap()
    }

    /// Types a line, and returns what it prints before the next prompt.
    fn enter(&mut self, line: &str) -> String {
        self.press(&format!("{line}\r"), "\x1b[?2004l");
        self.press("", "> ")
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn statements_span_lines_and_errors_keep_the_shell() {
    let mut shell = Shell::start(&[("NO_COLOR", "1")]);
    assert!(shell.enter("SELECT 6 *").ends_with("...> "));
    assert!(shell.enter("7 AS answer;").contains("│      42 │"));
    assert!(shell.enter("SELECT nothing;").contains("^^^^^^^"));
    shell.enter("SELECT 'abandoned");
    shell.press("\x03", PROMPT);
    assert!(shell.enter("SELECT 1;").contains("1 row, 1 column"));
    shell.keyboard.write_all(b"\x04").unwrap();
    assert!(shell.child.wait().unwrap().success());
}

#[test]
fn a_long_or_wide_result_is_shortened_to_the_screen() {
    let mut shell = Shell::start(&[("NO_COLOR", "1")]);
    let table = shell.enter("SELECT range, repeat('x', 200) AS t FROM range(100000);");
    assert!(table.contains("99999 │") && table.contains("100000 rows (40 shown)"), "{table}");
    let mut rows = table.lines().filter(|line| line.contains('│'));
    assert!(rows.all(|line| line.trim_end().chars().count() <= 60), "{table}");
    assert!(!table.contains("\x1b[2m"));
}

#[test]
fn tab_completes_and_keywords_are_coloured() {
    let mut shell = Shell::start(&[]);
    shell.enter("CREATE TABLE shipments AS SELECT 4711 AS weight;");
    shell.press("SELECT", "\x1b[1;34mSELECT");
    shell.press(" greatest_c\t", "greatest_common_divisor(");
    shell.press("0, weig\t", "weight");
    shell.press(") FROM shipm\t", "shipments");
    assert!(shell.enter(";").contains("4711"));
}

#[test]
fn completion_knows_the_tables_of_the_statement() {
    let mut shell = Shell::start(&[("NO_COLOR", "1")]);
    shell.enter("CREATE TABLE ships AS SELECT 7 AS weight, 8 AS shipper;");
    shell.enter("CREATE TABLE docks AS SELECT 9 AS weighbridge, 5 AS shipyard;");
    shell.press("FROM docks d, shi\t", "ps");
    shell.enter(" AS s");
    shell.press("SELECT s.wei\t", "ght");
    shell.press(" * d.w\t", "weighbridge");
    assert!(shell.enter(";").contains(" 63 "));
    // Ctrl-A and Alt-F go back into the line.
    shell.press("SELECT ship FROM docks;\x01\x1bf\x1bf\t", "shipyard");
    assert!(shell.enter("").contains(" 5 "));
}

#[test]
fn the_habits_of_other_shells_work() {
    let mut shell = Shell::start(&[("NO_COLOR", "1")]);
    assert!(shell.enter("help").contains(".maxrows"));
    assert!(!shell.enter("CREATE TABLE t (n INTEGER, label TEXT);").contains("changed"));
    assert!(shell.enter("INSERT INTO t (n) FROM range(100);").contains("100 rows changed"));
    assert!(shell.enter("DELETE FROM t WHERE n < 0;").contains("0 rows changed"));
    assert!(shell.enter(r"\dt").contains("t\r\n"));
    assert!(shell.enter(r"\d t").contains("label"));
    shell.enter(".maxrows 3");
    assert!(shell.enter("FROM t;").contains("100 rows (3 shown)"));
    shell.enter(".maxrows all");
    assert!(shell.enter("FROM t;").contains("100 rows, 2 columns"));
    shell.enter(".mode line");
    let lines = shell.enter("FROM t LIMIT 2;");
    assert!(lines.contains("    n = 0\r\nlabel = NULL\r\n\r\n    n = 1\r\n"), "{lines}");
}

#[test]
fn control_c_cancels_the_query_and_keeps_the_shell() {
    let mut shell = Shell::start(&[]);
    let endless = "SELECT max(a.range * b.range % 977) FROM range(9999999) a, range(999999) b;\r";
    shell.press(endless, "Ctrl-C cancels");
    shell.press("\x03", "was cancelled");
    shell.press("", PROMPT);
    assert!(shell.enter("SELECT 40 + 2;").contains("42"));
}

#[test]
fn control_c_stops_a_script_between_its_statements() {
    let script = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&script, ".help\n".repeat(100_000) + "CREATE TABLE last (x INTEGER);").unwrap();
    let mut shell = Shell::start(&[]);
    shell.press(&format!(".read {}\r", script.path().display()), "list these commands");
    shell.press("\x03", "was cancelled");
    shell.press("", PROMPT);
    assert!(shell.enter("FROM last;").contains("does not exist"));
}

#[test]
fn a_long_query_shows_a_bar() {
    let mut shell = Shell::start(&[]);
    let query = "SELECT max(md5(range::VARCHAR)) FROM range(2000000000);\r";
    assert!(shell.press(query, "%  ").contains("    ] "));
    shell.press("\x03", "was cancelled");
}

#[test]
fn history_outlives_the_shell() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("history");
    let environment = [("FUSELANE_HISTORY", path.to_str().unwrap())];
    Shell::start(&environment).enter("SELECT 1234 + 1;");
    assert!(Shell::start(&environment).enter("\x1b[A").contains("1235"));
}
