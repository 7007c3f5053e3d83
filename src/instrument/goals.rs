//! Works out what must hold of a condition's operands for each of its branches to be taken.

use std::ops::RangeInclusive;

use super::branch_points::{BranchPoint, under_negations};
use super::ir::{IntPredicate, Node, Opcode, RealPredicate, ValueClass};
use super::program::{Goal, Operands};
use crate::frontend::conditions::CaseLabel;
use crate::model::comparison::Relation;
use crate::model::routine::Direction;

/// `goal` is what makes the condition true.
pub fn both_ways(goal: Goal) -> Vec<(Direction, Goal)> {
    vec![
        (Direction::True, goal),
        (Direction::False, Goal { relation: goal.relation.negated(), ..goal }),
    ]
}

/// Each arm of a `switch` aims at one value: the first of its label, or one that no label has.
pub fn of_cases(goal: Goal, cases: &[CaseLabel]) -> Vec<(Direction, Goal)> {
    let arm = |direction: Direction, value: i128| {
        let unused_bits = 64 - goal.bits.min(64);
        (
            direction,
            Goal {
                relation: Relation::Equal,
                case: Some(((value as i64) << unused_bits >> unused_bits) as u64),
                ..goal
            },
        )
    };
    let mut ranges: Vec<_> = cases.iter().map(|case| case.lo..=case.hi).collect();
    ranges.sort_by_key(|range| *range.start());
    let step_over = |value, range: &RangeInclusive<i128>| {
        if range.contains(&value) { range.end() + 1 } else { value }
    };
    let unlabelled = ranges.iter().fold(0, step_over);
    cases
        .iter()
        .map(|case| arm(Direction::Case(case.lo, case.hi), case.lo))
        .chain([arm(Direction::Default, unlabelled)])
        .collect()
}

/// What makes a condition true, and the values that it compares.
pub fn of_test<'m>(point: &BranchPoint<'m>) -> (Goal, Option<(Node<'m>, Node<'m>)>) {
    use {IntPredicate::*, RealPredicate::*, Relation::*};
    let (mut test, mut odd) = under_negations(point.value());
    // `__builtin_expect(a < b, 0)` and the like widen a comparison and test it again.
    while test.is(Opcode::LLVMICmp)
        && test.int_predicate() == LLVMIntNE
        && test.operand(1).int() == Some(0)
    {
        let mut inner = test.operand(0);
        while inner.is(Opcode::LLVMZExt) || inner.is(Opcode::LLVMSExt) {
            inner = inner.operand(0);
        }
        if inner.class() != ValueClass::Int(1) {
            break;
        }
        let (core, more) = under_negations(inner);
        (test, odd) = (core, odd != more);
    }
    let (relation, mut operands) = match test.opcode().filter(|_| test.is_instruction()) {
        Some(Opcode::LLVMICmp) => match test.int_predicate() {
            LLVMIntEQ => (Equal, Operands::Signed),
            LLVMIntNE => (NotEqual, Operands::Signed),
            LLVMIntSLT => (Less, Operands::Signed),
            LLVMIntSLE => (LessEqual, Operands::Signed),
            LLVMIntSGT => (Greater, Operands::Signed),
            LLVMIntSGE => (GreaterEqual, Operands::Signed),
            LLVMIntULT => (Less, Operands::Unsigned),
            LLVMIntULE => (LessEqual, Operands::Unsigned),
            LLVMIntUGT => (Greater, Operands::Unsigned),
            LLVMIntUGE => (GreaterEqual, Operands::Unsigned),
        },
        Some(Opcode::LLVMFCmp) => match test.real_predicate() {
            LLVMRealOEQ | LLVMRealUEQ => (Equal, Operands::Real),
            LLVMRealOLT | LLVMRealULT => (Less, Operands::Real),
            LLVMRealOLE | LLVMRealULE => (LessEqual, Operands::Real),
            LLVMRealOGT | LLVMRealUGT => (Greater, Operands::Real),
            LLVMRealOGE | LLVMRealUGE => (GreaterEqual, Operands::Real),
            _ => (NotEqual, Operands::Real),
        },
        _ => (NotEqual, if point.is_switch() { Operands::Signed } else { Operands::Unsigned }),
    };
    let compares =
        test.is_instruction() && (test.is(Opcode::LLVMICmp) || test.is(Opcode::LLVMFCmp));
    let compared = compares.then(|| (test.operand(0), test.operand(1)));
    let bits = match compared.map_or(test, |(left, _)| left).class() {
        ValueClass::Int(bits) | ValueClass::Float(bits) => bits.min(64),
        ValueClass::Pointer => {
            operands = Operands::Pointers;
            64
        }
        _ => 64,
    };
    // With nothing compared, the operand is the tested value itself.
    let flipped = (odd && compares) != point.inverted;
    (
        Goal {
            relation: if flipped { relation.negated() } else { relation },
            operands,
            bits,
            case: None,
        },
        compared,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instrument::testing::Sample;

    #[test]
    fn a_goal_is_the_comparison_that_makes_the_written_condition_true() {
        let sample = Sample::of(
            "void f(int i, unsigned long u, double d, char *p) {
             if (i < 1) {}
             if (!(u <= 2)) {}
             while (!(d > 3)) {}
             if (p) {}
         }",
        );
        let goals: Vec<_> = sample.program.branches.iter().map(|branch| branch.goal).collect();
        let describe =
            |pair: &[Goal]| (pair[0].relation, pair[1].relation, pair[0].operands, pair[0].bits);
        use {Operands::*, Relation::*};
        assert_eq!(
            goals.chunks(2).map(describe).collect::<Vec<_>>(),
            [
                (Less, GreaterEqual, Signed, 32),
                (Greater, LessEqual, Unsigned, 64),
                (LessEqual, Greater, Real, 64),
                (NotEqual, Equal, Pointers, 64),
            ]
        );
    }

    #[test]
    fn the_default_aims_at_a_value_that_no_label_has() {
        let goal =
            Goal { relation: Relation::NotEqual, operands: Operands::Signed, bits: 32, case: None };
        let cases = [CaseLabel { lo: 0, hi: 2 }, CaseLabel { lo: 0xffff_ffff, hi: 0xffff_ffff }];
        let values: Vec<_> = of_cases(goal, &cases).iter().map(|(_, goal)| goal.case).collect();
        // Operands are recorded widened by their sign.
        assert_eq!(values, [Some(0), Some(u64::MAX), Some(3)]);
    }
}
