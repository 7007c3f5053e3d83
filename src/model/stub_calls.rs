//! The calls of stubs and callbacks that a test expects.

use std::fmt;
use std::ops::Not;

use serde::{Deserialize, Serialize};

use super::value::Value;

/// The most arguments of one call that are checked. The macros of the exported tests take no more.
pub const MOST_ARGUMENTS: usize = 12;
/// The calls that a test spells out: about a page.
const MOST_LINES: usize = 64;
/// The longest round of calls that is folded, and the fewest lines that folding must save.
const LONGEST_ROUND: usize = 8;
const LEAST_SAVED: usize = 2;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct StubCalls {
    pub rounds: Vec<RepeatedCalls>,
    /// So many further calls follow.
    #[serde(skip_serializing_if = "is_zero")]
    pub more: u64,
    /// C leaves the order of some of the calls to the compiler.
    #[serde(skip_serializing_if = "Not::not")]
    pub any_order: bool,
}

/// Some calls that are made so many times over.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RepeatedCalls {
    pub times: usize,
    pub calls: Vec<StubCall>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StubCall {
    pub stub: String,
    pub arguments: Vec<Argument>,
    /// It is a write of its one argument to the register that `stub` names.
    #[serde(default, rename = "write", skip_serializing_if = "Not::not")]
    pub is_write: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Argument {
    Any,
    /// A pointer is given as what it points to, where that is asserted.
    Is(Value),
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl StubCalls {
    /// Folds repeats into rounds. `count` calls were made, and `calls` are the first of them.
    pub fn fold(calls: &[StubCall], count: u64) -> StubCalls {
        let (mut folded, mut rest, mut lines) = (StubCalls::default(), calls, 0);
        while !rest.is_empty() && lines < MOST_LINES {
            let times = |len: usize| rest.chunks(len).take_while(|it| *it == &rest[..len]).count();
            let rounds = (1..=LONGEST_ROUND.min(rest.len())).rev().map(|len| (len, times(len)));
            let saved = |&(len, times): &(usize, usize)| len * (times - 1);
            let best = rounds.max_by_key(saved).filter(|round| saved(round) >= LEAST_SAVED);
            let (len, times) = best.unwrap_or((1, 1));
            match folded.rounds.last_mut() {
                Some(last) if (last.times, times) == (1, 1) => last.calls.push(rest[0].clone()),
                _ => folded.rounds.push(RepeatedCalls { times, calls: rest[..len].to_vec() }),
            }
            (rest, lines) = (&rest[len * times..], lines + len);
        }
        StubCalls { more: count - (calls.len() - rest.len()) as u64, ..folded }
    }

    /// The calls that are spelt out, in order and with their repeats.
    pub fn unfolded(&self) -> impl Iterator<Item = &StubCall> {
        self.rounds.iter().flat_map(|round| (0..round.times).flat_map(|_| &round.calls))
    }
}

impl fmt::Display for StubCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |argument: &Argument| match argument {
            Argument::Any => "_".to_owned(),
            Argument::Is(value) => value.to_string(),
        };
        if let (true, [Argument::Is(Value::Int(value))]) = (self.is_write, &self.arguments[..]) {
            return write!(f, "{} = {value:#x}", self.stub);
        }
        write!(f, "{}({})", self.stub, Vec::from_iter(self.arguments.iter().map(show)).join(", "))
    }
}

/// `open("a"); 3 times (read(_, 1)); close(4)`.
impl fmt::Display for StubCalls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let round = |round: &RepeatedCalls| {
            let calls = Vec::from_iter(round.calls.iter().map(ToString::to_string)).join("; ");
            if round.times == 1 { calls } else { format!("{} times ({calls})", round.times) }
        };
        let more = (self.more > 0).then(|| format!("{} more", self.more));
        let parts = Vec::from_iter(self.rounds.iter().map(round).chain(more));
        f.write_str(&if parts.is_empty() { "none".to_owned() } else { parts.join("; ") })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn calls(names: impl Iterator<Item = impl ToString>) -> Vec<StubCall> {
        names
            .map(|name| StubCall { stub: name.to_string(), arguments: Vec::new(), is_write: false })
            .collect()
    }

    #[test]
    fn repeats_are_folded_where_that_saves_lines_and_unfold_as_they_were() {
        let all = calls("oaababababccccd".chars());
        let folded = StubCalls::fold(&all, all.len() as u64);
        assert_eq!(folded.to_string(), "o(); a(); 4 times (a(); b()); 4 times (c()); d()");
        assert!(folded.unfolded().eq(&all));
    }

    #[test]
    fn what_does_not_fit_a_page_is_counted() {
        let folded = StubCalls::fold(&calls(0..100), 250);
        assert_eq!((folded.unfolded().count(), folded.more), (MOST_LINES, 250 - MOST_LINES as u64));
    }
}
