//! All that one run has done which a test could check.

use std::cell::OnceCell;
use std::collections::HashMap;

use kpath_runtime::Mode;
use kpath_runtime::outcome::{Endless, Outcome};

use super::entry::OutputEntry;
use super::reader::{Reader, Reading};
use super::{line_numbers, stub_calls};
use crate::exec::machine::Machine;
use crate::input::walk::Input;
use crate::model::cost::{self, Work};
use crate::model::expression::mentioned;
use crate::model::value::{ENDINGS, EXIT, HALTS, RETURN, RUNS_ON, STDOUT, Value, key_with_names};

pub struct Outputs(pub(super) Vec<OutputEntry>);

/// How a test that was made from one run would fail on a different run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    AsItIs,
    /// If it also checked the entry at this position, which its call leaves as it was.
    WithCheck(usize),
}

pub(super) type ByIdentity<'a> = HashMap<(&'a str, bool), &'a Value>;

pub(super) fn by_identity(entries: &[OutputEntry]) -> ByIdentity<'_> {
    entries.iter().map(|entry| (entry.identity(), &entry.value)).collect()
}

/// Finds entries by their identities. Two runs mostly have theirs in the same order.
struct OutputLookup<'a> {
    entries: &'a [OutputEntry],
    all: OnceCell<ByIdentity<'a>>,
}

impl<'a> OutputLookup<'a> {
    fn new(entries: &'a [OutputEntry]) -> Self {
        OutputLookup { entries, all: OnceCell::new() }
    }

    fn value(&self, like: &OutputEntry, likely: usize) -> Option<&'a Value> {
        match self.entries.get(likely).filter(|it| it.identity() == like.identity()) {
            Some(entry) => Some(&entry.value),
            None => {
                self.all.get_or_init(|| by_identity(self.entries)).get(&like.identity()).copied()
            }
        }
    }
}

/// All that can be seen after the call, with what it has left as it was marked optional.
fn changes(machine: &Machine<'_>, input: &Input, before: &Reading) -> Vec<OutputEntry> {
    let mut after = Reader::new(machine, input, Some(before)).read().entries;
    let added = after.len().saturating_sub(before.entries.len());
    let before = OutputLookup::new(&before.entries);
    for (at, entry) in after.iter_mut().enumerate().filter(|(_, it)| it.key != RETURN) {
        entry.is_optional =
            !entry.always && before.value(entry, at.wrapping_sub(added)) == Some(&entry.value);
    }
    after.retain(|entry| !entry.is_optional || entry.replaces.is_none());
    after
}

impl Outputs {
    /// The outputs of one run in which unset memory is zero, as it often is in a native build. Some may
    /// not repeat.
    pub fn of_one_run(machine: &mut Machine<'_>, input: &Input) -> Result<Outputs, Outcome> {
        Outputs::of(machine, input, &Mode { fill: 0, ..machine.mode })
    }

    pub(super) fn of(
        machine: &mut Machine<'_>,
        input: &Input,
        mode: &Mode,
    ) -> Result<Outputs, Outcome> {
        machine.prepare(input, mode)?;
        machine.fill_result(mode.fill);
        let before = Reader::new(machine, input, None).read();
        if mode.choices.fill_step != 0 {
            // The initializers of a test need not clear the padding.
            for (nth, (record, bits)) in (0u64..).zip(&before.padding) {
                let junk = (2 * nth + 1).to_le_bytes()[0];
                for bit in bits.clone() {
                    let byte = &mut machine.runtime.arena_mut().bytes_mut(record + bit / 8, 1)[0];
                    *byte |= (junk >> ((bit - bits.start) % 8) & 1) << (bit % 8);
                }
            }
        }
        let params = stub_calls::pointer_params(machine);
        machine.runtime.open_call_log();
        let outcome = machine.call();
        let log = machine.runtime.close_call_log();
        let mut entries = match outcome {
            Outcome::Returned if !machine.settle() => return Err(Outcome::AssumptionFailed),
            Outcome::Returned => changes(machine, input, &before),
            Outcome::Exited(status) => {
                vec![OutputEntry::new(EXIT.to_owned(), Value::Int(status.into()))]
            }
            Outcome::Endless(Endless::Halt) => {
                vec![OutputEntry::new(HALTS.to_owned(), Value::Int(1))]
            }
            Outcome::Endless(at) => {
                let reads = Value::Int(machine.runtime.task().reads.into());
                let mut entries = vec![OutputEntry::new(RUNS_ON.to_owned(), reads)];
                // Elsewhere than at a call, a compiler may still have variables in registers.
                if at == Endless::AtCall {
                    let is_of_result = |it: &OutputEntry| mentioned(&it.key).any(|it| it == RETURN);
                    entries.extend(
                        changes(machine, input, &before).into_iter().filter(|it| !is_of_result(it)),
                    );
                }
                entries
            }
            other => return Err(other),
        };
        let printed = machine.printed().to_vec();
        let is_optional = printed.is_empty();
        entries.push(OutputEntry {
            is_optional,
            ..OutputEntry::new(STDOUT.to_owned(), Value::Text(printed))
        });
        if outcome == Outcome::Returned {
            let getter =
                |(key, value)| OutputEntry { may_be_unset: true, ..OutputEntry::new(key, value) };
            entries.extend(machine.call_getters().into_iter().map(getter));
        }
        entries.extend(stub_calls::entries(machine, &log, &params));
        if !machine.line_numbers().is_empty() {
            entries.retain(|entry| !line_numbers::shows_one(entry, machine.line_numbers()));
        }
        Ok(Outputs(entries))
    }

    /// Whether the call does not return.
    pub(super) fn exits(&self) -> bool {
        self.0.first().is_some_and(|entry| ENDINGS.contains(&&*entry.key))
    }

    /// What reading them has cost.
    pub fn work(&self) -> Work {
        let len = |entry: &OutputEntry| {
            if let Value::List(items) = &entry.value { items.len() } else { 0 }
        };
        cost::read_outputs(self.0.len(), self.0.iter().map(len).sum())
    }

    /// The positions of the entries whose checks fail on another run.
    pub fn failing<'a>(&'a self, other: &'a Outputs) -> impl Iterator<Item = usize> + 'a {
        let theirs = OutputLookup::new(&other.0);
        let fails = move |&at: &usize| {
            theirs.value(&self.0[at], at).is_some_and(|it| self.0[at].rejects(it))
        };
        (0..self.0.len()).filter(fails)
    }

    pub fn notice(&self, other: &Outputs) -> Option<Notice> {
        if self.exits() != other.exits() {
            return Some(Notice::AsItIs);
        }
        let mut notice = None;
        for at in self.failing(other) {
            match self.0[at].is_optional {
                true => notice = notice.or(Some(Notice::WithCheck(at))),
                false => return Some(Notice::AsItIs),
            }
        }
        notice
    }

    /// For a run of a function whose parameters have other names.
    pub fn rename(&mut self, names: &HashMap<String, String>) {
        for entry in &mut self.0 {
            entry.value.rename(names);
            if entry.of_call.is_none() {
                entry.key = key_with_names(&entry.key, names);
            }
        }
    }
}
