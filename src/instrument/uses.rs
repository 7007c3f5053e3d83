//! What the code does with a variable: reads it, writes it, or lets its address escape.

use super::ir::{Node, Opcode};

/// How the memory at an address is used.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uses {
    pub read: bool,
    pub written: bool,
    /// The address itself is kept or passed on.
    pub escapes: bool,
}

/// Calls `note` with each use of an object, and the instruction or constant that makes it.
pub fn for_each_use<'m>(address: Node<'m>, note: &mut impl FnMut(Node<'m>, Uses)) {
    let (read, written) =
        (Uses { read: true, ..Uses::default() }, Uses { written: true, ..Uses::default() });
    let escapes = Uses { read: true, written: true, escapes: true };
    for user in address.users() {
        let callee = user.callee_name().unwrap_or_default();
        let uses = match user.opcode() {
            Some(Opcode::LLVMLoad) => read,
            Some(Opcode::LLVMStore) if user.operand(0) != address => written,
            Some(Opcode::LLVMICmp) => Uses::default(),
            Some(Opcode::LLVMGetElementPtr) => {
                for_each_use(user, note);
                continue;
            }
            // clang's check of pointer arithmetic looks at the address, and does nothing with it.
            Some(Opcode::LLVMPtrToInt) if only_serves_checks(user) => Uses::default(),
            Some(Opcode::LLVMCall) if callee.starts_with("llvm.mem") => {
                if user.operand(0) == address { written } else { read }
            }
            Some(Opcode::LLVMCall)
                if callee.starts_with("llvm.va_") || callee.starts_with("kpath.") =>
            {
                written
            }
            Some(Opcode::LLVMCall) => {
                let mut passed = user
                    .arguments()
                    .into_iter()
                    .enumerate()
                    .filter(|&(_, argument)| argument == address);
                if passed.all(|(index, _)| user.passes_struct(index)) {
                    Uses { escapes: false, ..escapes }
                } else {
                    escapes
                }
            }
            _ => escapes,
        };
        note(user, uses);
    }
}

/// Whether it is used with an index that is no constant.
pub fn is_indexed(address: Node<'_>) -> bool {
    let mut elements = address.users().into_iter().filter(|it| it.is(Opcode::LLVMGetElementPtr));
    elements.any(|it| !it.operands()[1..].iter().all(|index| index.is_constant()) || is_indexed(it))
}

/// Whether a value is part of one of clang's checks, or a constant that only those use.
fn only_serves_checks(value: Node<'_>) -> bool {
    value.is_sanitizer_code()
        || (value.opcode().is_some()
            && value.is_constant()
            && value
                .users()
                .into_iter()
                .all(|user| user.opcode().is_some() && only_serves_checks(user)))
}

pub fn uses_of(address: Node<'_>) -> Uses {
    let mut combined = Uses::default();
    for_each_use(address, &mut |_, uses| {
        combined = Uses {
            read: combined.read || uses.read,
            written: combined.written || uses.written,
            escapes: combined.escapes || uses.escapes,
        };
    });
    combined
}
