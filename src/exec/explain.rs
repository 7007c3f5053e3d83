//! Outcomes in words.

use kpath_runtime::layout::Owner;
use kpath_runtime::outcome::{Access, Endless, Fault, GiveUp, Outcome};

use super::fault::failed_check;
use super::machine::Machine;
use crate::model::settings::Limits;

/// One sentence on how the last run ended.
pub fn outcome(machine: &Machine<'_>, outcome: Outcome) -> String {
    let fault = match outcome {
        Outcome::Fault(fault) => fault,
        Outcome::Returned => return "it returns".to_owned(),
        Outcome::Exited(status) => return format!("it exits with status {status}"),
        Outcome::Endless(Endless::Halt) => return "it halts".to_owned(),
        Outcome::Endless(_) => return "it runs on in an endless loop".to_owned(),
        Outcome::AssumptionFailed => {
            return "an assumption of the program does not hold".to_owned();
        }
        Outcome::Capped => return "a loop reaches its cap".to_owned(),
        Outcome::GaveUp(reason) => {
            return format!("it {}", give_up(reason, machine.target.settings.limits_in_force()));
        }
    };
    let verb = |access: &Access| if access.write { "write" } else { "read" };
    let plural =
        |count: u64| if count == 1 { "1 byte".to_owned() } else { format!("{count} bytes") };
    match fault {
        Fault::OutOfBounds(access) => {
            let object = match (machine.input_object(&access), access.owner) {
                (Some(object), _) => format!("`{}`", machine.target.plan.objects[object].place),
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
            "the fixed address {address:#x} is used as memory; only a volatile access goes to a device"
        ),
        Fault::WriteToConstant => "a constant is written to".to_owned(),
        Fault::Null => "a null pointer is followed".to_owned(),
        Fault::Misaligned => "an address is not aligned for its type".to_owned(),
        Fault::Wild(_) => "a pointer that points to no object is followed".to_owned(),
        Fault::DoubleFree => "memory is freed twice".to_owned(),
        Fault::InvalidFree => "memory that was not allocated is freed".to_owned(),
        Fault::Overlap => "the source and the destination of a copy overlap".to_owned(),
        Fault::BadFormat => "a format does not match its arguments".to_owned(),
        Fault::ClosedStream => "a stream is used after it was closed".to_owned(),
        Fault::Assertion => "an assertion fails".to_owned(),
        Fault::Abort => "abort is called".to_owned(),
        Fault::Oracle => "the oracle rejects the result".to_owned(),
        Fault::Postcondition(clause) => {
            format!(
                "`ensures {}` does not hold",
                machine.target.postconditions.clauses[clause as usize].text
            )
        }
        Fault::StackOverflow => "the stack of 8 MiB overflows".to_owned(),
        Fault::Stuck => "it runs for seconds without reaching a condition".to_owned(),
        Fault::Check => failed_check(machine).1.to_owned(),
    }
}

/// The same after [`Machine::run_to_the_end`], which goes far past `--max-steps`.
pub fn final_outcome(machine: &Machine<'_>, ending: Outcome) -> String {
    match ending {
        Outcome::GaveUp(GiveUp::Steps | GiveUp::Turns) => {
            format!("it has not ended after {} steps", machine.target.settings.steps_of_a_hang())
        }
        _ => outcome(machine, ending),
    }
}

/// What a run did that kpath gave up on, with the flag that lifts the limit.
pub fn give_up(reason: GiveUp, limits: Limits) -> String {
    match reason {
        GiveUp::Steps | GiveUp::Turns => {
            format!("took more than {} steps (--max-steps)", limits.max_steps)
        }
        GiveUp::Recursion => {
            format!("recursed more than {} calls deep (--max-recursion)", limits.max_recursion)
        }
        GiveUp::Heap => format!("wanted more than {} MiB of memory (--max-heap)", limits.max_heap),
        GiveUp::StubValues => {
            "wanted more objects from a stub than it has ready (--max-len)".to_owned()
        }
        GiveUp::WideField => "asked printf for a field of thousands of characters".to_owned(),
        GiveUp::UncheckedFormat => {
            "passed a format from the input to vprintf or its like, which cannot be checked"
                .to_owned()
        }
        GiveUp::ArgumentNotPassed => {
            "took an argument with va_arg that kpath did not pass".to_owned()
        }
        GiveUp::UncompiledPattern => {
            "passed regexec a pattern from the input, which no regcomp has compiled".to_owned()
        }
        GiveUp::NullForNoBytes => {
            "passed fwrite null for no bytes, which only some compilers allow".to_owned()
        }
        GiveUp::Registers => "used hundreds of registers, or one in sizes that overlap".to_owned(),
        GiveUp::Wait => {
            "waited for a volatile variable that only an interrupt or another task could change"
                .to_owned()
        }
        GiveUp::NotACharacter => {
            "passed isalpha or its like a number that is no character".to_owned()
        }
    }
}
