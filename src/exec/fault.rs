//! Where a run went wrong, and which kind of finding that makes.

use kpath_runtime::outcome::{Fault, GiveUp, Outcome};
use serde::{Deserialize, Serialize};

use super::machine::Machine;
use super::target::Target;
use crate::instrument::program::Site;
use crate::model::report::FindingKind;

/// An access more than this past its object has a wrong index, and not a wrong length.
pub const MOST_MISSING_BYTES: u64 = 1 << 16;

/// So many last steps of an endless run are searched for its loop. A turn of most loops is shorter.
const STEPS_OF_A_TURN: usize = 256;

/// A kind of fault at one place. There is one finding for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FaultKey {
    /// An index into the program's routines.
    pub routine: usize,
    pub line: u32,
    pub column: u32,
    pub kind: FindingKind,
    /// kpath only gave up on the run. Whether it would ever end is still to be seen.
    pub suspected: bool,
}

impl FaultKey {
    /// For a fault whose place is not known: the first line of the function under test.
    pub fn at_start_of(target: &Target<'_>, kind: FindingKind) -> FaultKey {
        let (routine, line) = (target.reach.routines[0], target.function.line);
        FaultKey { routine, line, column: 1, kind, suspected: false }
    }
}

/// The finding that a run would be, if it still did not end with its limit lifted.
pub fn suspicion(reason: GiveUp) -> Option<FindingKind> {
    match reason {
        GiveUp::Steps | GiveUp::Turns => Some(FindingKind::Timeout),
        GiveUp::Recursion => Some(FindingKind::StackOverflow),
        _ => None,
    }
}

/// The fault that the last run had, or is suspected of.
pub fn key_of(machine: &Machine<'_>, outcome: Outcome) -> Option<FaultKey> {
    let (target, program) = (machine.target, &machine.target.build.program);
    let kind = match outcome {
        Outcome::Fault(Fault::Oracle) => {
            return Some(FaultKey::at_start_of(target, FindingKind::Oracle));
        }
        // Each `ensures` clause has its own finding, so the column holds the clause's number.
        Outcome::Fault(Fault::Postcondition(clause)) => {
            let start = FaultKey::at_start_of(target, FindingKind::Postcondition);
            return Some(FaultKey { column: clause + 1, ..start });
        }
        Outcome::Fault(fault) => kind_of(machine, fault),
        // A loop that waits on a stub may only have run out of values.
        Outcome::GaveUp(GiveUp::Steps | GiveUp::Turns) if machine.runtime.stubs().ran_dry() => {
            return None;
        }
        Outcome::GaveUp(reason) => suspicion(reason)?,
        _ => return None,
    };
    let suspected = matches!(outcome, Outcome::GaveUp(_));
    let mut key = FaultKey { suspected, ..FaultKey::at_start_of(target, kind) };
    // Steps record no site, so after too many steps the last recorded site is stale.
    let named = last_site(machine)
        .filter(|site| site.line > 0 && outcome != Outcome::GaveUp(GiveUp::Steps))
        .and_then(|site| Some((site.routine?, site.line, site.column)));
    // Of the conditions that an endless loop goes through, the first in the source is its test.
    let recent = if kind == FindingKind::Timeout { STEPS_OF_A_TURN } else { 1 };
    let first = machine.steps().iter().rev().take(recent).min();
    let by_steps = first.and_then(|&step| program.branches.get(usize::from(step))).map(|branch| {
        let condition = &program.routines[branch.routine].routine.conditions[branch.condition];
        (branch.routine, condition.line, condition.column)
    });
    if let Some(place) = named.or(by_steps) {
        (key.routine, key.line, key.column) = place;
    }
    Some(key)
}

fn last_site<'a>(machine: &Machine<'a>) -> Option<&'a Site> {
    machine.target.build.program.sites.get(machine.runtime.site()?)
}

/// What the last run's [`Fault::Check`] means.
pub(super) fn failed_check(machine: &Machine<'_>) -> (FindingKind, &'static str) {
    last_site(machine).and_then(|site| site.check).unwrap_or((FindingKind::Crash, "a check fails"))
}

fn kind_of(machine: &Machine<'_>, fault: Fault) -> FindingKind {
    match fault {
        Fault::Check => failed_check(machine).0,
        Fault::OutOfBounds(_) => FindingKind::OutOfBounds,
        Fault::UseAfterFree(_) | Fault::ClosedStream => FindingKind::UseAfterFree,
        Fault::Null => FindingKind::NullDereference,
        Fault::DoubleFree => FindingKind::DoubleFree,
        Fault::Assertion => FindingKind::Assertion,
        Fault::Oracle => FindingKind::Oracle,
        Fault::Postcondition(_) => FindingKind::Postcondition,
        Fault::StackOverflow => FindingKind::StackOverflow,
        Fault::Stuck => FindingKind::Timeout,
        Fault::SystemCall(_) => FindingKind::Sandbox,
        Fault::WriteToConstant
        | Fault::Misaligned
        | Fault::Wild(_)
        | Fault::InvalidFree
        | Fault::Overlap
        | Fault::BadFormat
        | Fault::Abort
        | Fault::Signal(_) => FindingKind::Crash,
    }
}
