//! Finds the instructions that test a condition of the source, and pairs them with those conditions.
//!
//! At `-O0` clang gives a condition one of four forms:
//!
//! ```text
//! if (x)         br i1 %x, label %if.then, label %if.end
//! r = a && x     %r = phi i1 [ false, %entry ], [ %x, %land.rhs ]     no branch on x at all
//! x ? 1 : 2      %cond = select i1 %x, i32 1, i32 2
//! switch (x)     switch i32 %x, label %sw.default [ … ]
//! ```
//!
//! A branch on such a phi repeats a condition and is no step. Nor are the branches that clang adds
//! for checks, `va_arg` or complex numbers, whose blocks have other names.

use super::ir::{Class, Node, Opcode};
use crate::frontend::conditions::{Conditions, Expected};

const SOURCE_BLOCKS: [&str; 7] = ["if.", "land.", "lor.", "cond.", "for.", "while.", "do."];

#[derive(Clone, Copy, Debug)]
pub struct Decision<'c> {
    /// The branch, phi, select or switch, and which of its operands is tested.
    pub user: Node<'c>,
    pub operand: usize,
    /// The instruction before which the step is recorded.
    pub anchor: Node<'c>,
    /// An index into the function's written conditions.
    pub condition: Option<usize>,
    /// The operand is true when the condition is false.
    pub inverted: bool,
}

impl<'c> Decision<'c> {
    pub fn value(&self) -> Node<'c> {
        self.user.operand(self.operand)
    }

    pub fn is_switch(&self) -> bool {
        self.user.is(Opcode::LLVMSwitch)
    }

    pub fn place(&self) -> (u32, u32) {
        Some(self.value().place()).filter(|place| place.0 != 0).unwrap_or(self.anchor.place())
    }
}

/// The value under any negations, and whether their number is odd.
pub fn under_negations(mut value: Node<'_>) -> (Node<'_>, bool) {
    let mut odd = false;
    while value.is(Opcode::LLVMXor)
        && value.operand(1).int() == Some(-1)
        && value.class() == Class::Int(1)
    {
        (value, odd) = (value.operand(0), !odd);
    }
    (value, odd)
}

/// Whether a value is the result of `&&` or `||`.
pub fn is_logical(value: Node<'_>) -> bool {
    value.is(Opcode::LLVMPHI)
        && value.class() == Class::Int(1)
        && ["land.end", "lor.end"].iter().any(|name| value.block().name().starts_with(name))
}

/// Whether a block ends in a test that the source has.
pub fn ends_in_source_branch(block: Node<'_>) -> bool {
    let from_source =
        |target: &Node<'_>| SOURCE_BLOCKS.iter().any(|prefix| target.name().starts_with(prefix));
    block.terminator().branch_condition().is_some() && block.successors().iter().any(from_source)
}

pub fn find<'c>(function: Node<'c>, conditions: &Conditions) -> Vec<Decision<'c>> {
    let mut found = Vec::new();
    for block in function.blocks() {
        let end = block.terminator();
        let mut note = |user: Node<'c>, operand: usize, anchor| {
            let value = user.operand(operand);
            // `if (c ? 1 : 0)` branches on each constant.
            let constant_arm = user == end && block.name().starts_with("cond.");
            if !is_logical(under_negations(value).0) && (!value.is_constant() || constant_arm) {
                found.push(Decision { user, operand, anchor, condition: None, inverted: false });
            }
        };
        for instruction in block.instructions().into_iter().filter(|i| i.is(Opcode::LLVMSelect)) {
            let named = instruction
                .name()
                .strip_prefix("cond")
                .is_some_and(|n| n.chars().all(|c| c.is_ascii_digit()));
            if named && instruction.operand(0).class() == Class::Int(1) {
                note(instruction, 0, instruction);
            }
        }
        let successors = block.successors();
        if ends_in_source_branch(block) || is_source_switch(end, &successors) {
            note(end, 0, end);
        } else if let [next] = successors[..] {
            for phi in next.instructions().into_iter().take_while(|&i| is_logical(i)) {
                let own = phi.incoming().iter().position(|&(_, from)| from == block);
                own.into_iter().for_each(|operand| note(phi, operand, end));
            }
        }
    }
    pair(&mut found, conditions);
    found.retain(|decision| decision.condition.is_some() || !decision.value().is_constant());
    found
}

/// clang also uses `switch` to leave a scope that needs cleaning up, and for atomic orderings.
fn is_source_switch(end: Node<'_>, targets: &[Node<'_>]) -> bool {
    end.is(Opcode::LLVMSwitch)
        && !end.operand(0).name().starts_with("cleanup.dest")
        && targets.iter().any(|target| target.name().starts_with("sw."))
}

/// Aligns the two sequences, which differ only by dead code, preferring pairs at the same place.
fn pair(found: &mut [Decision<'_>], conditions: &Conditions) {
    let expected = &conditions.expected;
    let facts: Vec<_> =
        found.iter().map(|d| (d.is_switch(), d.value().is_constant(), d.place())).collect();
    let score = |index: usize, expected: &Expected| {
        let (written, (is_switch, constant, place)) =
            (&conditions.written[expected.condition], facts[index]);
        if is_switch != written.cases.is_some() || (constant && !expected.arm) {
            return 0u32;
        }
        if (written.span.0..=written.span.1).contains(&place) { 3 } else { 1 }
    };
    let mut pairs: Vec<(usize, usize)> = (0..found.len()).map(|index| (index, index)).collect();
    if found.len() != expected.len()
        || pairs.iter().any(|&(index, _)| score(index, &expected[index]) == 0)
    {
        pairs = best_alignment(found.len(), expected.len(), |i, j| score(i, &expected[j]));
    }
    for (index, other) in pairs {
        found[index].condition = Some(expected[other].condition);
        // Only where it branches does clang drop a `!`.
        found[index].inverted = expected[other].inverted && found[index].user.is(Opcode::LLVMBr);
    }
}

fn best_alignment(
    rows: usize,
    columns: usize,
    score: impl Fn(usize, usize) -> u32,
) -> Vec<(usize, usize)> {
    let mut best = vec![vec![0; columns + 1]; rows + 1];
    for i in (0..rows).rev() {
        for j in (0..columns).rev() {
            best[i][j] = (best[i + 1][j + 1] + score(i, j)).max(best[i + 1][j]).max(best[i][j + 1]);
        }
    }
    let (mut i, mut j, mut pairs) = (0, 0, Vec::new());
    while i < rows && j < columns {
        if score(i, j) > 0 && best[i][j] == best[i + 1][j + 1] + score(i, j) {
            pairs.push((i, j));
            (i, j) = (i + 1, j + 1);
        } else if best[i][j] == best[i + 1][j] {
            i += 1;
        } else {
            j += 1;
        }
    }
    pairs
}
