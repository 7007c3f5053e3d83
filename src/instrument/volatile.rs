//! Finds the values that an interrupt or a device can change while a loop waits for them.

use std::collections::HashSet;

use super::ir::{Node, Opcode};

/// The reads of volatile memory other than locals, and all that is computed from them, through locals and
/// results too. Locals must still be in memory.
pub fn values<'m>(functions: &[Node<'m>]) -> HashSet<Node<'m>> {
    let instructions = functions.iter().flat_map(|function| function.all_instructions());
    let mut open = Vec::from_iter(instructions.filter(|&it| is_read(it)));
    let mut found = HashSet::from_iter(open.iter().copied());
    while let Some(value) = open.pop() {
        let next = match value.opcode() {
            // Such a copy stays as it is, however long the loop waits.
            Some(Opcode::LLVMStore) if precedes_a_loop(value) => continue,
            Some(Opcode::LLVMStore) if value.operand(1).is(Opcode::LLVMAlloca) => {
                value.operand(1).users().into_iter().filter(|it| it.is(Opcode::LLVMLoad)).collect()
            }
            Some(Opcode::LLVMRet) => Vec::from_iter(value.function().calls()),
            _ => value.users(),
        };
        open.extend(next.into_iter().filter(|&it| found.insert(it)));
    }
    found
}

/// Whether an instruction is in the first block of a function that has a loop.
fn precedes_a_loop(instruction: Node<'_>) -> bool {
    let blocks = instruction.function().blocks();
    let is_of_loop =
        |it: &Node<'_>| ["for.", "while.", "do."].iter().any(|name| it.name().starts_with(name));
    blocks[0] == instruction.block() && blocks.iter().any(is_of_loop)
}

pub fn is_read(instruction: Node<'_>) -> bool {
    instruction.is(Opcode::LLVMLoad)
        && instruction.is_volatile()
        && !instruction.operand(0).base().is(Opcode::LLVMAlloca)
}
