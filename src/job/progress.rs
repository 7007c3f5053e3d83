//! One bar on the terminal that shows how far a job of several functions has come.

use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

use crate::exec::job_state;

/// A shorter job would only make the bar flicker.
const FIRST: Duration = Duration::from_millis(500);
const BAR_WIDTH: usize = 24;
/// Back to the start of the line, and clear it.
const CLEAR: &str = "\r\x1b[K";

pub struct Bar {
    started: Instant,
    total: usize,
    /// How many searches had ended before this bar was made.
    ended: usize,
    is_wanted: bool,
}

impl Bar {
    /// A single search shows its own progress, and the log has no room for a bar.
    pub fn new(total: usize) -> Bar {
        let is_wanted =
            total > 1 && std::io::stderr().is_terminal() && !log::log_enabled!(log::Level::Info);
        job_state::set_has_bar(is_wanted);
        Bar { started: Instant::now(), total, ended: job_state::searches_ended(), is_wanted }
    }

    pub fn draw(&self) {
        if self.is_wanted && self.started.elapsed() >= FIRST {
            let done = (job_state::searches_ended() - self.ended).min(self.total);
            let _ = write!(
                std::io::stderr(),
                "{CLEAR}{}",
                line(done, self.total, self.started.elapsed())
            );
        }
    }
}

fn line(done: usize, total: usize, elapsed: Duration) -> String {
    let bar = "#".repeat(BAR_WIDTH * done / total);
    format!("[{bar:BAR_WIDTH$}] {done}/{total} functions, {} s", elapsed.as_secs())
}

impl Drop for Bar {
    fn drop(&mut self) {
        if self.is_wanted && self.started.elapsed() >= FIRST {
            let _ = std::io::stderr().write_all(CLEAR.as_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bar_fills_in_proportion() {
        assert_eq!(
            line(1, 4, Duration::from_secs(7)),
            "[######                  ] 1/4 functions, 7 s"
        );
    }
}
