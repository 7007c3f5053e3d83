//! One line on the terminal that shows how a long search is going.

use std::io::{IsTerminal, Write};

use super::corpus::Corpus;
use crate::exec::job_state::has_bar;

/// A shorter search would only make the line flicker.
const FIRST_SECONDS: f64 = 0.5;
const EVERY_SECONDS: f64 = 0.2;
/// Back to the start of the line, and clear it.
const CLEAR: &str = "\r\x1b[K";

pub struct Progress {
    /// When to show it next; never, unless standard error is a terminal with no log or bar on it.
    due: f64,
    shown: bool,
}

impl Progress {
    pub fn new() -> Progress {
        let is_wanted =
            std::io::stderr().is_terminal() && !log::log_enabled!(log::Level::Info) && !has_bar();
        Progress { due: if is_wanted { FIRST_SECONDS } else { f64::INFINITY }, shown: false }
    }

    pub fn update(&mut self, corpus: &Corpus<'_>, seconds: f64) {
        if seconds < self.due {
            return;
        }
        (self.due, self.shown) = (seconds + EVERY_SECONDS, true);
        let (name, total) = (corpus.problem.name, corpus.problem.reachable.len());
        let (paths, covered) = (corpus.known.count, corpus.covered());
        let millions = corpus.runs as f64 / 1e6;
        let line = format!(
            "{CLEAR}{name:.24}: {paths} paths, {covered}/{total} branches, {millions:.1}M runs, {seconds:.0} s"
        );
        let _ = std::io::stderr().write_all(line.as_bytes());
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.shown {
            let _ = std::io::stderr().write_all(CLEAR.as_bytes());
        }
    }
}
