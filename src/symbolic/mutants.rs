//! The inputs on which a mutant computes something else than the original.

use kpath_runtime::mutation::{Mutation, Numbers, Operator};

use super::decisions::Kind;
use super::state::State;
use crate::smt::operators::{Binary, Compare};
use crate::smt::terms::{Terms, Value};

impl State<'_, '_> {
    pub fn note_infections(&mut self, site: u32, original: Value, operands: [Value; 2]) {
        let mutations = &self.machine.target.build.program.mutations;
        for &mutant in self.mutants.get(&site).into_iter().flatten() {
            let Some(result) = result(self.terms, &mutations[mutant as usize], operands) else {
                continue;
            };
            let original = self.terms.extract(original, 0, result.width);
            let is_same = self.terms.equal(result, original);
            if is_same.term.is_some() && is_same.bits == 1 {
                self.note(Kind::Infects { mutant }, is_same, 1);
            }
        }
    }
}

/// As the runtime computes it, for integers.
fn result(terms: &mut Terms, mutation: &Mutation, operands: [Value; 2]) -> Option<Value> {
    let (width, is_signed) = match mutation.numbers {
        Numbers::Signed(width) => (width, true),
        Numbers::Unsigned(width) => (width, false),
        Numbers::Real(_) => return None,
    };
    let [a, b] = [0, 1].map(|at| {
        let operand = terms.extract(operands[at], 0, width);
        terms.binary(Binary::Add, operand, operand.like(mutation.offsets[at] as u128))
    });
    let by_sign = |signed, unsigned| if is_signed { signed } else { unsigned };
    let less = if is_signed { Compare::SignedLess } else { Compare::Less };
    let mut relation = |operator, a, b, is_negated| {
        let holds = terms.compare(operator, a, b);
        Some(terms.binary(Binary::Xor, holds, Value::truth(is_negated)))
    };
    let (operator, a, b) = match mutation.operator {
        Operator::Less => return relation(less, a, b, false),
        Operator::LessEqual => return relation(less, b, a, true),
        Operator::Greater => return relation(less, b, a, false),
        Operator::GreaterEqual => return relation(less, a, b, true),
        Operator::Equal => return relation(Compare::Equal, a, b, false),
        Operator::NotEqual => return relation(Compare::Equal, a, b, true),
        Operator::Always(truth) => return Some(Value::truth(truth)),
        Operator::Left => return Some(a),
        Operator::Right => return Some(b),
        Operator::Negate => (Binary::Subtract, a.like(0), a),
        Operator::Add => (Binary::Add, a, b),
        Operator::Subtract => (Binary::Subtract, a, b),
        Operator::Multiply => (Binary::Multiply, a, b),
        Operator::Divide => (by_sign(Binary::SignedDivide, Binary::Divide), a, b),
        Operator::Remainder => (by_sign(Binary::SignedRemainder, Binary::Remainder), a, b),
        Operator::ShiftLeft => (Binary::ShiftLeft, a, b),
        Operator::ShiftRight => (by_sign(Binary::SignedShiftRight, Binary::ShiftRight), a, b),
        Operator::And => (Binary::And, a, b),
        Operator::Or => (Binary::Or, a, b),
        Operator::Xor => (Binary::Xor, a, b),
    };
    Some(terms.binary(operator, a, b))
}
