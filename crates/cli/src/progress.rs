//! Signs of life on standard error, shown only on a terminal.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use fuselane::Connection;
use indicatif::{DecimalBytes, ProgressBar, ProgressStyle};

const QUIET_TIME: Duration = Duration::from_millis(700);
const TICK: Duration = Duration::from_millis(100);

pub fn bar(steps: usize) -> ProgressBar {
    let template = "{msg:24} [{bar:36}] {percent:>3}%  {elapsed}";
    let bar = ProgressBar::new(steps as u64).with_style(style(template));
    bar.enable_steady_tick(TICK);
    bar
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is valid").progress_chars("=> ")
}

/// Shows how long a slow statement has run and, once that is known, how far it has come, until it
/// is dropped.
pub struct Spinner(Option<(Sender<()>, JoinHandle<()>)>);

impl Spinner {
    pub fn start(connection: &Connection) -> Self {
        if !io::stderr().is_terminal() {
            return Self(None);
        }
        let (stop, stopped) = mpsc::channel();
        let (start, connection) = (Instant::now(), connection.clone());
        let thread = thread::spawn(move || {
            let still_running = |wait| stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
            if still_running(QUIET_TIME) {
                let spinner = ProgressBar::new(100).with_style(style("{spinner} {msg}"));
                while still_running(TICK) {
                    let seconds = start.elapsed().as_secs_f64();
                    let spilled = match connection.spilled_bytes() {
                        0 => String::new(),
                        bytes => format!(", {} spilled", DecimalBytes(bytes)),
                    };
                    spinner.set_message(format!("{seconds:.1} s{spilled} (Ctrl-C cancels)"));
                    if let Some(fraction) = connection.progress() {
                        spinner.set_position(((fraction * 100.0) as u64).min(99));
                        spinner.set_style(style("[{bar:24}] {percent:>2}%  {msg}"));
                    }
                    spinner.tick();
                }
                spinner.finish_and_clear();
            }
        });
        Self(Some((stop, thread)))
    }
}

impl Drop for Spinner {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
