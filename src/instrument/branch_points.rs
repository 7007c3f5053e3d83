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

use super::ir::{Node, Opcode, ValueClass};
use crate::frontend::conditions::{Conditions, ExpectedTest, Part};

/// How clang's names begin for the blocks of C's statements and operators.
const SOURCE_BLOCKS: [&str; 7] = ["if.", "land.", "lor.", "cond.", "for.", "while.", "do."];
/// The scores for pairing a branch point with a condition. One pair at the right place outweighs two
/// that only keep the order.
const AT_SAME_PLACE: u32 = 3;
const IN_ORDER_ONLY: u32 = 1;
/// How far apart the positions of a pair may be, beyond the difference in the two lists' lengths.
/// Nearly all that is left unpaired is dead code, which is on one side only.
const MOST_DRIFT: usize = 64;

/// An instruction that tests a condition.
#[derive(Clone, Copy, Debug)]
pub struct BranchPoint<'m> {
    /// The branch, phi, select or switch, and which of its operands is tested.
    pub user: Node<'m>,
    pub operand: usize,
    /// The instruction before which the step is recorded.
    pub anchor: Node<'m>,
    /// An index into the function's written conditions; missing if none could be paired with it.
    pub condition: Option<usize>,
    /// The operand is true when the condition is false.
    pub inverted: bool,
}

impl<'m> BranchPoint<'m> {
    pub fn value(&self) -> Node<'m> {
        self.user.operand(self.operand)
    }

    pub fn is_switch(&self) -> bool {
        self.user.is(Opcode::LLVMSwitch)
    }

    pub fn place(&self) -> (u32, u32) {
        Some(self.value().place()).filter(|&(line, _)| line != 0).unwrap_or(self.anchor.place())
    }
}

/// The value under any negations, and whether their number is odd.
pub fn under_negations(mut value: Node<'_>) -> (Node<'_>, bool) {
    let mut odd = false;
    while value.is(Opcode::LLVMXor)
        && value.operand(1).int() == Some(-1)
        && value.class() == ValueClass::Int(1)
    {
        (value, odd) = (value.operand(0), !odd);
    }
    (value, odd)
}

/// Whether a value is the result of `&&` or `||`.
pub fn is_logical(value: Node<'_>) -> bool {
    value.is(Opcode::LLVMPHI)
        && value.class() == ValueClass::Int(1)
        && ["land.end", "lor.end"].iter().any(|name| value.block().name().starts_with(name))
}

/// Whether a block ends in a test that the source has.
pub fn ends_in_source_branch(block: Node<'_>) -> bool {
    let from_source = |successor: &Node<'_>| {
        SOURCE_BLOCKS.iter().any(|prefix| successor.name().starts_with(prefix))
    };
    block.terminator().branch_condition().is_some() && block.successors().iter().any(from_source)
}

pub fn find<'m>(function: Node<'m>, conditions: &Conditions) -> Vec<BranchPoint<'m>> {
    let mut found = Vec::new();
    for block in function.blocks() {
        let end = block.terminator();
        let mut note = |user: Node<'m>, operand: usize, anchor| {
            let value = user.operand(operand);
            // `if (c ? 1 : 0)` branches on each constant. Any other finds no condition to pair with.
            let may_be_arm = user == end && end.is(Opcode::LLVMBr);
            if !is_logical(under_negations(value).0) && (!value.is_constant() || may_be_arm) {
                found.push(BranchPoint { user, operand, anchor, condition: None, inverted: false });
            }
        };
        for instruction in block.instructions().into_iter().filter(|i| i.is(Opcode::LLVMSelect)) {
            let named = instruction
                .name()
                .strip_prefix("cond")
                .is_some_and(|n| n.chars().all(|c| c.is_ascii_digit()));
            if named && instruction.operand(0).class() == ValueClass::Int(1) {
                note(instruction, 0, instruction);
            }
        }
        let successors = block.successors();
        if ends_in_source_branch(block) || is_source_switch(end, &successors) {
            note(end, 0, end);
        } else if let [next] = successors[..] {
            for phi in next.instructions().into_iter().take_while(|&i| is_logical(i)) {
                let from_here = phi.incoming().iter().position(|&(_, from)| from == block);
                from_here.into_iter().for_each(|operand| note(phi, operand, end));
            }
        }
    }
    pair(&mut found, conditions);
    found.retain(|point| point.condition.is_some() || !point.value().is_constant());
    let jumps = function.blocks().into_iter().map(Node::terminator).filter(|&it| is_asm_goto(it));
    found.extend(jumps.map(|user| BranchPoint {
        user,
        operand: 0,
        anchor: user,
        condition: None,
        inverted: false,
    }));
    found
}

/// Whether it is the `switch` that `link::assembly` puts in place of that statement.
pub fn is_asm_goto(end: Node<'_>) -> bool {
    end.is(Opcode::LLVMSwitch) && end.block().successors()[0].name().starts_with("asm.fallthrough")
}

/// clang also uses `switch` to leave a scope that needs cleaning up, and for atomic orderings.
fn is_source_switch(end: Node<'_>, successors: &[Node<'_>]) -> bool {
    end.is(Opcode::LLVMSwitch)
        && !end.operand(0).name().starts_with("cleanup.dest")
        && successors.iter().any(|successor| successor.name().starts_with("sw."))
}

/// Aligns the two sequences, which differ only by dead code, preferring pairs at the same place.
fn pair(found: &mut [BranchPoint<'_>], conditions: &Conditions) {
    let expected = &conditions.expected;
    let facts: Vec<_> =
        found.iter().map(|d| (d.is_switch(), d.value().is_constant(), d.place())).collect();
    let score = |index: usize, expected: &ExpectedTest| {
        let (written, (is_switch, constant, place)) =
            (&conditions.written[expected.condition], facts[index]);
        let fits = match expected.part {
            Part::Whole => !constant,
            Part::Arm => true,
            Part::Selector => constant,
        };
        if is_switch != written.cases.is_some() || !fits {
            return 0u32;
        }
        if (written.span.0..=written.span.1).contains(&place) {
            AT_SAME_PLACE
        } else {
            IN_ORDER_ONLY
        }
    };
    let mut pairs: Vec<(usize, usize)> = (0..found.len()).map(|index| (index, index)).collect();
    if found.len() != expected.len()
        || pairs.iter().any(|&(index, _)| score(index, &expected[index]) == 0)
    {
        pairs = best_alignment(found.len(), expected.len(), |i, j| score(i, &expected[j]));
    }
    for (index, other) in pairs.into_iter().filter(|it| expected[it.1].part != Part::Selector) {
        found[index].condition = Some(expected[other].condition);
        // Only where it branches does clang drop a `!`.
        found[index].inverted = expected[other].inverted && found[index].user.is(Opcode::LLVMBr);
    }
}

/// The pairs of a row and a column, both rising, with the highest total score. A score of zero
/// forbids a pair.
fn best_alignment(
    rows: usize,
    columns: usize,
    score: impl Fn(usize, usize) -> u32,
) -> Vec<(usize, usize)> {
    let band = |i: usize| {
        let last = i + columns.saturating_sub(rows) + MOST_DRIFT;
        i.saturating_sub(rows.saturating_sub(columns) + MOST_DRIFT)..columns.min(last + 1)
    };
    let mut totals: Vec<Vec<u32>> = (0..=rows).map(|i| vec![0; band(i).len()]).collect();
    let best = |totals: &[Vec<u32>], i: usize, j: usize| {
        j.checked_sub(band(i).start).and_then(|at| totals[i].get(at)).copied().unwrap_or(0)
    };
    for i in (0..rows).rev() {
        for j in band(i).rev() {
            let unpaired = best(&totals, i + 1, j).max(best(&totals, i, j + 1));
            totals[i][j - band(i).start] = unpaired.max(best(&totals, i + 1, j + 1) + score(i, j));
        }
    }
    let best = |i, j| best(&totals, i, j);
    let (mut i, mut j, mut pairs) = (0, 0, Vec::new());
    while i < rows && j < columns {
        if score(i, j) > 0 && best(i, j) == best(i + 1, j + 1) + score(i, j) {
            pairs.push((i, j));
            (i, j) = (i + 1, j + 1);
        } else if best(i, j) == best(i + 1, j) {
            i += 1;
        } else {
            j += 1;
        }
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instrument::testing::Sample;

    fn texts<'s>(sample: &'s Sample, function: &str) -> Vec<&'s str> {
        sample.routine(function).conditions.iter().map(|condition| &*condition.text).collect()
    }

    #[test]
    fn each_of_the_four_forms_is_one_step() {
        let sample = Sample::of(
            "int branch(int a) { if (a > 1) return 2; return 3; }
         int phi(int a, int b) { return a > 1 && b > 2; }
         int choice(int a) { return a > 1 ? 2 : 3; }
         int cases(int a) { switch (a + 1) { case 1: return 2; } return 3; }
         void loop(int a, int b) { while (a > 1 && b > 2) a--; }",
        );
        for (function, conditions) in [
            ("branch", &["a > 1"][..]),
            ("phi", &["a > 1", "b > 2"]),
            ("choice", &["a > 1"]),
            ("cases", &["a + 1"]),
            ("loop", &["a > 1", "b > 2"]),
        ] {
            assert_eq!(texts(&sample, function), conditions);
            assert_eq!(sample.calls(function, "kpath.step"), conditions.len(), "{function}");
        }
    }

    #[test]
    fn clangs_branches_and_dead_code_are_no_conditions() {
        let sample = Sample::of(
            "#include <stdarg.h>
         int checked(int n, ...) { va_list v; va_start(v, n); return va_arg(v, int) << n; }
         int dead(int a, int b) {
             goto live;
             if (a) return 1;
         live:
             if (b) return 2;
             return 3;
         }",
        );
        assert!(texts(&sample, "checked").is_empty());
        assert_eq!(texts(&sample, "dead"), ["b"]);
    }

    #[test]
    fn alignment_keeps_the_order_and_takes_the_highest_total() {
        let scores = [[1, 3, 0], [3, 0, 1]];
        assert_eq!(best_alignment(2, 3, |row, column| scores[row][column]), [(0, 1), (1, 2)]);
        assert!(best_alignment(2, 2, |_, _| 0).is_empty());
    }

    #[test]
    fn the_work_of_an_alignment_grows_with_the_length_and_not_its_square() {
        let work = |rows: usize| {
            let asked = std::cell::Cell::new(0);
            let score = |row, column| {
                asked.set(asked.get() + 1);
                u32::from(column == row + 1)
            };
            assert_eq!(best_alignment(rows, rows + 1, score).len(), rows);
            asked.get()
        };
        assert!(work(5_000) < 11 * work(500));
    }
}
