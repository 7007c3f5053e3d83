//! Gathers the decisions of a function. Expressions are known by their identities.

use std::collections::{HashMap, HashSet};

use crate::model::routine::{Decision, DecisionOperand, Next};

#[derive(Default)]
pub struct Decisions {
    /// Each `&&` and `||` that is part of one.
    operators: HashSet<usize>,
    /// The index of each written condition.
    conditions: HashMap<usize, usize>,
    /// Those of the decision under way, from the last to the first.
    operands: Vec<DecisionOperand>,
    ended: Vec<Decision>,
}

impl Decisions {
    pub fn note_condition(&mut self, expression: usize, index: usize) {
        self.conditions.insert(expression, index);
    }

    /// Returns false if the operator is part of a decision already.
    pub fn begin(&mut self, operator: usize) -> bool {
        self.operators.insert(operator)
    }

    pub fn add(&mut self, expression: usize, if_true: Next, if_false: Next) -> Next {
        self.operands.push(DecisionOperand { condition: expression, if_true, if_false });
        Next::Operand(self.operands.len() - 1)
    }

    /// Puts the operands in order, without those that a constant cuts off.
    pub fn end(&mut self, entry: Next) {
        let all = std::mem::take(&mut self.operands);
        let (mut is_reached, mut positions) = (vec![false; all.len()], vec![0; all.len()]);
        let reach = |next: Next, is_reached: &mut [bool]| {
            if let Next::Operand(at) = next {
                is_reached[at] = true;
            }
        };
        reach(entry, &mut is_reached);
        let mut operands = Vec::new();
        for (at, operand) in all.into_iter().enumerate().rev() {
            if is_reached[at] {
                reach(operand.if_true, &mut is_reached);
                reach(operand.if_false, &mut is_reached);
                positions[at] = operands.len();
                operands.push(operand);
            }
        }
        for next in operands.iter_mut().flat_map(|it| [&mut it.if_true, &mut it.if_false]) {
            if let Next::Operand(at) = next {
                *at = positions[*at];
            }
        }
        self.ended.extend((!operands.is_empty()).then_some(Decision { operands }));
    }

    pub fn finish(self) -> Vec<Decision> {
        let index = |expression| self.conditions.get(&expression).copied();
        self.ended.iter().filter_map(|decision| decision.renumbered(index)).collect()
    }
}
