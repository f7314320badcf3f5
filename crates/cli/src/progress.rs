//! Signs of life on standard error, shown only on a terminal.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

const QUIET_TIME: Duration = Duration::from_millis(700);
const TICK: Duration = Duration::from_millis(100);

pub fn bar(steps: usize) -> ProgressBar {
    let template = "{msg:24} [{bar:36}] {percent:>3}%  {elapsed}";
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = ProgressBar::new(steps as u64).with_style(style.progress_chars("=> "));
    bar.enable_steady_tick(TICK);
    bar
}

/// Shows how long a slow statement has run, until it is dropped.
pub struct Spinner(Option<(Sender<()>, JoinHandle<()>)>);

impl Spinner {
    pub fn start() -> Self {
        if !io::stderr().is_terminal() {
            return Self(None);
        }
        let (stop, stopped) = mpsc::channel();
        let start = Instant::now();
        let thread = thread::spawn(move || {
            let still_running = |wait| stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
            if still_running(QUIET_TIME) {
                let spinner = ProgressBar::new_spinner();
                while still_running(TICK) {
                    let seconds = start.elapsed().as_secs_f64();
                    spinner.set_message(format!("{seconds:.1} s (Ctrl-C cancels)"));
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
