//! Turns a short `if` that only stores into selects. A random input mispredicts every other such branch.
//!
//! ```text
//! br %c, then, join                   %old = load %p
//! then: store %v, %p       becomes    store (select %c, %v, %old), %p
//! ```
//!
//! LLVM may not invent that store. A driver may: it has one thread, and if `%p` leads nowhere, it only gives up.

use crate::instrument::ir::{Editor, Node, Opcode};

/// A longer arm costs more than the mispredictions that it would save.
const MOST_INSTRUCTIONS: usize = 10;
/// Instructions that cannot trap.
const HARMLESS: [Opcode; 9] = [
    Opcode::LLVMGetElementPtr,
    Opcode::LLVMAdd,
    Opcode::LLVMSub,
    Opcode::LLVMAnd,
    Opcode::LLVMOr,
    Opcode::LLVMXor,
    Opcode::LLVMSExt,
    Opcode::LLVMZExt,
    Opcode::LLVMTrunc,
];

/// The branches are left with constant conditions, for `simplifycfg` to remove.
pub fn replace_branches<'m>(function: Node<'m>, editor: &Editor<'m>) {
    for block in function.blocks() {
        let (branch, successors) = (block.terminator(), block.successors());
        let (Some(condition), &[yes, no]) = (branch.branch_condition(), &successors[..]) else {
            continue;
        };
        let mut ways = [(yes, no, true), (no, yes, false)].into_iter();
        let Some((arm, join, truth)) = ways.find(|&(arm, join, _)| only_stores(arm, join)) else {
            continue;
        };
        let choose = |new: Node<'m>, old: Node<'m>| match truth {
            true => editor.select(condition, new, old),
            false => editor.select(condition, old, new),
        };
        for store in arm.instructions().into_iter().filter(|it| it.is(Opcode::LLVMStore)) {
            let old = editor.before(store).overwritten(store);
            old.copy_alias_class(store);
            store.set_operand(0, choose(store.operand(0), old));
        }
        editor.before(arm.terminator());
        for phi in join.instructions().into_iter().filter(|it| it.is(Opcode::LLVMPHI)) {
            let incoming = phi.incoming();
            let from = |source| incoming.iter().position(|&(_, from)| from == source);
            if let (Some(new), Some(old)) = (from(arm), from(block)) {
                phi.set_operand(new, choose(incoming[new].0, incoming[old].0));
            }
        }
        branch.set_operand(0, editor.int(1, truth.into()));
    }
}

/// Whether only one block leads to the `arm`, which stores something and goes on to the `join`.
fn only_stores<'m>(arm: Node<'m>, join: Node<'m>) -> bool {
    let mut body = arm.instructions();
    let is_store = |it: &Node<'m>| it.is(Opcode::LLVMStore) && it.is_plain_access();
    let is_harmless = |it: &Node<'m>| HARMLESS.iter().any(|&opcode| it.is(opcode));
    body.pop().is_some_and(|last| last.is(Opcode::LLVMBr))
        && arm.successors() == [join]
        && arm.users().len() == 1
        && body.len() <= MOST_INSTRUCTIONS
        && body.iter().any(is_store)
        && body.iter().all(|it| is_store(it) || is_harmless(it))
}
