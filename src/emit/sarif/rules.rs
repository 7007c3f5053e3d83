//! What a code scanning service shows of each kind of finding.

use serde_json::{Value, json};

use crate::model::report::FindingKind;

const HOW_TO_REPRODUCE: &str = "The result has the input. Run `make findings` in kpath's output \
    folder to reproduce it. If no caller can give such an input, rule it out with --require.";

struct Rule {
    title: &'static str,
    description: &'static str,
    remedy: &'static str,
    /// Its number in the Common Weakness Enumeration.
    weakness: Option<u32>,
}

pub fn rule(kind: FindingKind) -> Value {
    let Rule { title, description, remedy, weakness } = of(kind);
    let tags: Vec<_> = weakness.iter().map(|id| format!("external/cwe/cwe-{id}")).collect();
    json!({
        "id": kind.name(),
        "shortDescription": { "text": title },
        "fullDescription": { "text": description },
        "help": { "text": format!("{remedy} {HOW_TO_REPRODUCE}") },
        "properties": { "tags": tags },
    })
}

fn of(kind: FindingKind) -> Rule {
    match kind {
        FindingKind::OutOfBounds => Rule {
            title: "Memory is used outside the bounds of an object",
            description: "A read or write lies outside the object that its pointer was derived from.",
            remedy: "Check the index or length against the size of the object.",
            weakness: Some(119),
        },
        FindingKind::NullDereference => Rule {
            title: "A null pointer is followed",
            description: "Memory is read or written, or a function is called, through a null pointer.",
            remedy: "Test the pointer first, also where it comes from an allocation.",
            weakness: Some(476),
        },
        FindingKind::UseAfterFree => Rule {
            title: "An object is used after its life has ended",
            description: "A pointer is followed to memory that was freed, or to a local of a call that has returned.",
            remedy: "Keep the object alive until its last use.",
            weakness: Some(416),
        },
        FindingKind::DoubleFree => Rule {
            title: "Memory is freed twice",
            description: "Memory that was already freed is handed to the allocator again.",
            remedy: "Give each allocation one owner, and clear the pointer when it is freed.",
            weakness: Some(415),
        },
        FindingKind::DivisionByZero => Rule {
            title: "A number is divided by zero",
            description: "The right operand of an integer division or remainder is zero, which C leaves undefined.",
            remedy: "Test the divisor first.",
            weakness: Some(369),
        },
        FindingKind::SignedOverflow => Rule {
            title: "Signed arithmetic overflows",
            description: "A result does not fit its signed type, which C leaves undefined.",
            remedy: "Check the operands first, or compute in a wider or an unsigned type.",
            weakness: Some(190),
        },
        FindingKind::InvalidShift => Rule {
            title: "A shift has no defined result",
            description: "The count of a shift is negative or too large, or a signed value is shifted left out of its range.",
            remedy: "Keep the count below the width of the type, and shift unsigned values.",
            weakness: Some(1335),
        },
        FindingKind::Assertion => Rule {
            title: "An assertion fails",
            description: "An input reaches an assertion whose condition is false.",
            remedy: "Correct the code or the assertion.",
            weakness: Some(617),
        },
        FindingKind::StackOverflow => Rule {
            title: "The stack overflows",
            description: "Recursion or large locals use up the stack.",
            remedy: "Bound the depth of the recursion and the sizes of local arrays.",
            weakness: Some(674),
        },
        FindingKind::Timeout => Rule {
            title: "The call does not end",
            description: "The call was still running far beyond the limit on a run.",
            remedy: "Check that each loop comes nearer to its end on every turn.",
            weakness: Some(835),
        },
        FindingKind::Crash => Rule {
            title: "The call crashes",
            description: "The call is ended by a signal, or by undefined behaviour that has no rule of its own.",
            remedy: "The message says what went wrong at that place.",
            weakness: None,
        },
        FindingKind::Leak => Rule {
            title: "Memory is leaked",
            description: "After the call, nothing points to memory that was allocated and not freed.",
            remedy: "Free it on every path, and before its last pointer is overwritten.",
            weakness: Some(401),
        },
        FindingKind::Oracle => Rule {
            title: "The oracle rejects a result",
            description: "The function given with --oracle finds the result of the call wrong.",
            remedy: "Correct the code or the oracle.",
            weakness: None,
        },
        FindingKind::Postcondition => Rule {
            title: "A postcondition does not hold",
            description: "After the call, an ACSL ensures clause of the function is false.",
            remedy: "Correct the code or the clause.",
            weakness: None,
        },
        FindingKind::Sandbox => Rule {
            title: "The call makes a system call that the sandbox forbids",
            description: "The code asks the kernel for something itself, and kpath stopped it there.",
            remedy: "Make the system call through a function that can have a stub.",
            weakness: None,
        },
    }
}
