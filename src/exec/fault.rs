//! What a fault means to the user, and where it is.

use kpath_runtime::ending::Access;
use kpath_runtime::layout::Owner;
use serde::{Deserialize, Serialize};

use super::machine::{Ending, Fault, Limit, Machine};
use crate::input::plan::ObjectInfo;
use crate::model::report::FindingKind;

/// A kind of trouble at one place. There is one finding for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Trouble {
    /// An index into the program's routines.
    pub routine: usize,
    pub line: u32,
    pub column: u32,
    pub kind: FindingKind,
    /// The run only reached a limit. Whether it would ever end is still to be seen.
    pub suspected: bool,
}

impl Trouble {
    /// At the function's own line.
    pub fn somewhere(machine: &Machine<'_>, kind: FindingKind) -> Trouble {
        Trouble {
            routine: machine.target.reach.routines[0],
            line: machine.target.function.line,
            column: 1,
            kind,
            suspected: false,
        }
    }
}

/// The trouble that the last run had, if its ending is one.
pub fn trouble(machine: &Machine<'_>, ending: Ending) -> Option<Trouble> {
    let program = &machine.target.build.program;
    let (kind, site) = match ending {
        Ending::Fault(Fault::Oracle, _) => {
            return Some(Trouble::somewhere(machine, FindingKind::Oracle));
        }
        Ending::Fault(fault, site) => (kind_of(machine, fault, site), site),
        // A loop that waits on a stub may only have run out of values.
        Ending::Limit(Limit::Steps | Limit::Fuel(_)) if machine.stubs_ran_dry() => return None,
        Ending::Limit(Limit::Steps) => (FindingKind::Timeout, u32::MAX),
        Ending::Limit(Limit::Fuel(site)) => (FindingKind::Timeout, site),
        Ending::Limit(Limit::Recursion(site)) => (FindingKind::StackOverflow, site),
        _ => return None,
    };
    let mut trouble = Trouble {
        suspected: matches!(ending, Ending::Limit(_)),
        ..Trouble::somewhere(machine, kind)
    };
    let named = program
        .sites
        .get(site as usize)
        .filter(|site| site.line > 0)
        .and_then(|site| Some((site.routine?, site.line, site.column)));
    // Of the conditions that an endless loop goes through, the first in the source is its own.
    let recent =
        machine.steps().iter().rev().take(if kind == FindingKind::Timeout { 256 } else { 1 });
    let by_steps =
        recent.min().and_then(|&step| program.branches.get(usize::from(step))).map(|branch| {
            let condition = &program.routines[branch.routine].routine.conditions[branch.condition];
            (branch.routine, condition.line, condition.column)
        });
    if let Some(place) = named.or(by_steps) {
        (trouble.routine, trouble.line, trouble.column) = place;
    }
    Some(trouble)
}

fn check_at(machine: &Machine<'_>, site: u32) -> (FindingKind, &'static str) {
    let site = machine.target.build.program.sites.get(site as usize);
    site.and_then(|site| site.check).unwrap_or((FindingKind::Crash, "a check fails"))
}

fn kind_of(machine: &Machine<'_>, fault: Fault, site: u32) -> FindingKind {
    match fault {
        Fault::Check => check_at(machine, site).0,
        Fault::OutOfBounds(_) => FindingKind::OutOfBounds,
        Fault::UseAfterFree(_) | Fault::ClosedStream => FindingKind::UseAfterFree,
        Fault::Null => FindingKind::NullDereference,
        Fault::DoubleFree => FindingKind::DoubleFree,
        Fault::Assertion => FindingKind::Assertion,
        Fault::Oracle => FindingKind::Oracle,
        Fault::StackOverflow => FindingKind::StackOverflow,
        Fault::Stuck => FindingKind::Timeout,
        Fault::SystemCall(_) => FindingKind::Sandbox,
        _ => FindingKind::Crash,
    }
}

/// The input object that the last run overran.
pub fn overrun_input<'a>(machine: &Machine<'a>, access: &Access) -> Option<&'a ObjectInfo> {
    let id = machine
        .placer
        .objects
        .iter()
        .position(|&start| start == access.object && access.owner == Owner::Input)?;
    Some(&machine.target.plan.objects[id])
}

/// One sentence on how the last run ended.
pub fn explain(machine: &Machine<'_>, ending: Ending) -> String {
    let fault = match ending {
        Ending::Fault(Fault::Check, site) => return check_at(machine, site).1.to_owned(),
        Ending::Fault(fault, _) => fault,
        Ending::Returned => return "it returns".to_owned(),
        Ending::Exited(status) => return format!("it exits with status {status}"),
        Ending::Rejected => return "an assumption of the program does not hold".to_owned(),
        Ending::Abandoned => return "a loop reaches its cap".to_owned(),
        Ending::Limit(limit) => return format!("it {}", beyond(machine, limit)),
    };
    let verb = |access: &Access| if access.write { "write" } else { "read" };
    let plural =
        |count: u64| if count == 1 { "1 byte".to_owned() } else { format!("{count} bytes") };
    match fault {
        Fault::OutOfBounds(access) => {
            let object = match (overrun_input(machine, &access), access.owner) {
                (Some(object), _) => format!("`{}`", object.place),
                (_, Owner::Heap) => "an allocation".to_owned(),
                (_, Owner::Stack) => "a local variable".to_owned(),
                (_, Owner::Input) => "an input".to_owned(),
                _ => "a global variable".to_owned(),
            };
            format!(
                "{} of {} at offset {} of {object}, which has {}",
                verb(&access),
                plural(access.size),
                access.offset,
                plural(access.object_size)
            )
        }
        Fault::UseAfterFree(access) if access.owner == Owner::Returned => {
            format!("{} of a local variable of a call that has returned", verb(&access))
        }
        Fault::UseAfterFree(access) => format!("{} of memory that was freed", verb(&access)),
        Fault::SystemCall(number) => {
            format!("it makes system call {number}, which the sandbox stopped")
        }
        Fault::Signal(signal) => format!("it is killed by signal {signal}"),
        Fault::Wild(address) if address.to_le_bytes()[2..] == [machine.mode.fill; 6] => {
            "a pointer is used before it is set".to_owned()
        }
        Fault::Wild(address @ ..0x1_0000_0000) => format!(
            "the fixed address {address:#x} is used; put a device's registers behind a pointer or a function"
        ),
        other => match other {
            Fault::WriteToConstant => "a constant is written to",
            Fault::Null => "a null pointer is followed",
            Fault::Misaligned => "an address is not aligned for its type",
            Fault::Wild(_) => "a pointer that points to no object is followed",
            Fault::DoubleFree => "memory is freed twice",
            Fault::InvalidFree => "memory that was not allocated is freed",
            Fault::Overlap => "the source and the destination of a copy overlap",
            Fault::BadFormat => "a format does not match its arguments",
            Fault::ClosedStream => "a stream is used after it was closed",
            Fault::Assertion => "an assertion fails",
            Fault::Abort => "abort is called",
            Fault::Oracle => "the oracle rejects the result",
            Fault::StackOverflow => "the stack of 8 MiB overflows",
            _ => "it runs for seconds without reaching a condition",
        }
        .to_owned(),
    }
}

/// What a run that reaches a limit does, with the flag that lifts the limit.
pub fn beyond(machine: &Machine<'_>, limit: Limit) -> String {
    let limits = machine.target.settings.limits;
    match limit {
        Limit::Steps | Limit::Fuel(_) => {
            format!("took more than {} steps (--max-steps)", limits.max_steps)
        }
        Limit::Recursion(_) => {
            format!("recursed more than {} calls deep (--max-recursion)", limits.max_recursion)
        }
        Limit::Heap => format!("wanted more than {} MiB of memory (--max-heap)", limits.max_heap),
        Limit::StubValues => {
            "wanted more objects from a stub than it has ready (--max-len)".to_owned()
        }
    }
}
