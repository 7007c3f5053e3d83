//! Finds the segments of a function: the code between one condition and the next.

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::RangeInclusive;

use super::branch_points::{is_logical, under_negations};
use super::ir::{Node, Opcode, ValueClass};
use super::link::ORIGIN;
use super::steps::Probe;
use crate::frontend::conditions::CaseLabel;
use crate::frontend::unit::Renumbering;
use crate::model::routine::Segment;

/// The most instructions in all the segments of a function; so many take seconds to follow. Branches that
/// come to the same long code, as labels do that fall through, each have all of it.
const MOST_INSTRUCTIONS: usize = 10_000_000;

/// A phi, and the value that it gets.
type Incoming<'m> = (Node<'m>, Node<'m>);

pub struct Flow<'m> {
    /// The condition that is recorded before each anchor.
    anchors: HashMap<Node<'m>, usize>,
    /// For a jump from one block to another, each `&&` and `||` there with the value that it gets.
    logical: HashMap<(Node<'m>, Node<'m>), Vec<Incoming<'m>>>,
    /// For a block that only ends an `if` or a `?:` within others, the block that ends the outermost.
    outermost_ends: HashMap<Node<'m>, Node<'m>>,
    /// The lines of the function. Code from elsewhere, as from an `#include` in its body, has others.
    lines: RangeInclusive<u32>,
    renumbering: Renumbering,
    /// The instructions that were followed so far.
    followed: Cell<usize>,
}

impl<'m> Flow<'m> {
    pub fn new(
        function: Node<'m>,
        probes: &[Probe<'m>],
        lines: RangeInclusive<u32>,
        renumbering: Renumbering,
    ) -> Self {
        let (mut logical, mut outermost_ends) = (HashMap::<_, Vec<_>>::new(), HashMap::new());
        for block in function.blocks().into_iter().rev() {
            for phi in block.instructions().into_iter().take_while(|&phi| is_logical(phi)) {
                for (value, from) in phi.incoming() {
                    logical.entry((from, block)).or_default().push((phi, value));
                }
            }
            if let Some(outer) = enclosing_end(block) {
                outermost_ends.insert(block, *outermost_ends.get(&outer).unwrap_or(&outer));
            }
        }
        Flow {
            anchors: probes.iter().map(|probe| (probe.point.anchor, probe.condition)).collect(),
            logical,
            outermost_ends,
            lines,
            renumbering,
            followed: Cell::new(0),
        }
    }

    /// Whether [`MOST_INSTRUCTIONS`] was passed, so that some segments were cut short.
    pub fn is_exhausted(&self) -> bool {
        self.followed.get() > MOST_INSTRUCTIONS
    }

    fn line_of(&self, instruction: Node<'m>) -> u32 {
        let (line, column) = instruction.place();
        self.renumbering.line_in_file(line, column)
    }

    pub fn entry(&self, function: Node<'m>) -> Segment {
        self.follow(function.blocks().first().map(|block| block.opening()), HashMap::new())
    }

    /// What follows each branch of a condition, in their order.
    pub fn after(&self, probe: &Probe<'m>) -> Vec<Segment> {
        let point = &probe.point;
        let (anchor, successors) = (point.anchor, point.anchor.block().successors());
        let into = |successor: Option<&Node<'m>>, mut known| {
            let first = successor.map(|&block| self.enter(anchor.block(), block, &mut known));
            self.follow(first, known)
        };
        if point.is_switch() {
            let values = anchor.operands().into_iter().skip(1).filter_map(Node::int);
            let targets: HashMap<i64, _> = values.zip(&successors[1..]).collect();
            let unused_bits = match point.value().class() {
                ValueClass::Int(bits) => 64 - bits.min(64),
                _ => 0,
            };
            let target =
                |case: &CaseLabel| targets.get(&((case.lo as i64) << unused_bits >> unused_bits));
            let arms = probe.cases.iter().map(target).chain([None]);
            return arms
                .map(|arm| into(arm.copied().or(successors.first()), HashMap::new()))
                .collect();
        }
        let (core, odd) = under_negations(point.value());
        let segment = |value: bool| {
            let known = HashMap::from([(core, value != odd)]);
            match anchor.is(Opcode::LLVMSelect) {
                true => self.follow(anchor.next(), known),
                false => into(successors.get(usize::from(!value)).or(successors.first()), known),
            }
        };
        vec![segment(!point.inverted), segment(point.inverted)]
    }

    /// Goes from one block into the next: notes what that settles of its `&&` and `||`, and returns
    /// the first instruction that matters.
    fn enter(
        &self,
        from: Node<'m>,
        block: Node<'m>,
        known: &mut HashMap<Node<'m>, bool>,
    ) -> Node<'m> {
        for &(phi, value) in self.logical.get(&(from, block)).into_iter().flatten() {
            known.extend(truth(value, known).map(|truth| (phi, truth)));
        }
        self.outermost_ends.get(&block).unwrap_or(&block).opening()
    }

    /// The segment that begins at an instruction. `known` holds the truth values that the way there
    /// has settled, by which a jump on the result of `&&` or `||` is followed.
    fn follow(&self, mut at: Option<Node<'m>>, mut known: HashMap<Node<'m>, bool>) -> Segment {
        let (mut lines, mut calls, mut seen) = (BTreeSet::new(), Vec::new(), HashSet::new());
        let mut next = None;
        while let Some(instruction) = at.filter(|_| !self.is_exhausted()) {
            self.followed.set(self.followed.get() + 1);
            let block = instruction.block();
            // A jump's line counts only if the source has the jump, as `break`, `continue`, `goto`
            // or `return`. A jump that is all of an arm is such a statement.
            let is_whole_arm = || {
                block.opening() == instruction
                    && ["if.then", "if.else", "sw."].iter().any(|n| block.name().starts_with(n))
            };
            // So is a jump that leaves for somewhere other than the end of its `if` or `switch`. The jump
            // that merely ends an arm may have the line of the `else`.
            let leaves = || {
                let joins = ["if.", "cond.", "land.", "lor.", "do.cond", "sw.bb", "sw.default"];
                match block.successors()[..] {
                    [] => true,
                    [only] if joins.iter().any(|n| only.name().starts_with(n)) => false,
                    [_] => lines.last().is_some_and(|&last| last < self.line_of(instruction)),
                    _ => false,
                }
            };
            if instruction != block.terminator() || is_whole_arm() || leaves() {
                lines.insert(self.line_of(instruction));
            }
            next = self.anchors.get(&instruction).copied();
            if next.is_some() {
                break;
            }
            let callee = instruction
                .callee()
                .filter(|callee| callee.is_function() && callee.tagged(ORIGIN).is_some());
            calls.extend(
                callee.and_then(|callee| callee.name().split('.').next().map(str::to_owned)),
            );
            at = instruction.next().or_else(|| {
                let successors = block.successors();
                let successor = match instruction
                    .branch_condition()
                    .and_then(|condition| truth(condition, &known))
                {
                    Some(value) => successors.get(usize::from(!value)),
                    None => successors
                        .iter()
                        .find(|successor| !successor.name().starts_with("handler.")),
                };
                successor
                    .filter(|&&successor| seen.insert(successor))
                    .map(|&successor| self.enter(block, successor, &mut known))
            });
        }
        calls.sort();
        calls.dedup();
        Segment {
            next,
            lines: lines.into_iter().filter(|line| self.lines.contains(line)).collect(),
            calls,
        }
    }
}

fn truth<'m>(value: Node<'m>, known: &HashMap<Node<'m>, bool>) -> Option<bool> {
    let (core, odd) = under_negations(value);
    core.int()
        .map(|constant| constant != 0)
        .or_else(|| known.get(&core).copied())
        .map(|truth| truth != odd)
}

/// If a block does nothing but end an `if` or a `?:` and go on to the end of another: that end. A
/// chain of `else if`s has as many such blocks as arms.
fn enclosing_end(block: Node<'_>) -> Option<Node<'_>> {
    let is_end =
        |block: Node<'_>| ["if.end", "cond.end"].iter().any(|n| block.name().starts_with(n));
    let [next] = block.successors()[..] else { return None };
    (block.opening() == block.terminator() && is_end(block) && is_end(next)).then_some(next)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instrument::testing::Sample;

    /// What follows each branch of each condition of `f`.
    fn segments(sample: &Sample) -> Vec<Vec<Segment>> {
        let conditions = sample.routine("f").conditions.iter();
        conditions.map(|c| c.branches.iter().map(|branch| branch.then.clone()).collect()).collect()
    }

    #[test]
    fn each_branch_leads_to_the_condition_that_c_evaluates_next() {
        let sample = Sample::of("void f(int a, int b, int c) { while (a && !b) if (!c) break; }");
        let next: Vec<Vec<_>> = segments(&sample)
            .iter()
            .map(|both| both.iter().map(|then| then.next).collect())
            .collect();
        assert_eq!(sample.routine("f").entry.next, Some(0));
        assert_eq!(next, [[Some(1), None], [Some(2), None], [None, Some(0)]]);
    }

    #[test]
    fn a_segment_has_the_lines_and_calls_of_its_arm_only() {
        let sample = Sample::of(
            "void g(void) {} void undefined(void);
         void f(int a) {
             if (a)
                 g();
             else
                 undefined();
         }",
        );
        let [yes, no] = &segments(&sample)[0][..] else { panic!() };
        assert_eq!((&yes.lines[..], &no.lines[..]), (&[4, 7][..], &[6, 7][..]));
        assert_eq!((&yes.calls[..], &no.calls[..]), (&["g".to_owned()][..], &[][..]));
    }

    #[test]
    fn a_case_falls_through_until_a_break() {
        let sample = Sample::of(
            "void x(void) {} void y(void) {} void z(void) {}
         void f(int a) { switch (a) { case 5: x(); case -1: y(); break; default: z(); } }",
        );
        let calls: Vec<_> = segments(&sample)[0].iter().map(|then| then.calls.concat()).collect();
        assert_eq!(calls, ["xy", "y", "z"]);
    }
}
