//! What tests say of how far an index goes: bounds on counters, and scans that end at a zero.

#![allow(non_upper_case_globals)]

use clang_sys::*;

use super::{Collector, LoopCounter};
use crate::contract::expr::{Binary, Expr};
use crate::contract::place::{plus, rewrite};
use crate::contract::tree::binary;
use crate::contract::usage::Holder;
use crate::frontend::libclang::Cursor;
use crate::frontend::terms::{is_zero, term, uncast};

impl<'t> Collector<'t> {
    pub(super) fn enter_loop(&mut self, test: Option<Cursor<'t>>) {
        self.loops += 1;
        if let Some(test) = test {
            self.note_counters(test);
            self.note_scan(test);
        }
    }

    /// Notes the pointers that a loop's test runs along until it meets a zero, if it counts nothing.
    /// Otherwise notes those that it reads first.
    pub(super) fn note_scan(&mut self, test: Cursor<'t>) {
        let (mut parts, mut pending) = (Vec::new(), vec![test.bare()]);
        while let Some(part) = pending.pop() {
            match (part.binary_operator(), &part.operands()[..]) {
                (CXBinaryOperator_LAnd, both) => pending.extend(both.iter().map(|p| p.bare())),
                _ => parts.push(part),
            }
        }
        let nodes = |part: &Cursor<'t>| part.descendants().into_iter().chain([*part]);
        let is_about_elements = |part: &Cursor<'t>| {
            nodes(part).any(|node| self.element_in(node).or_else(|| self.record_in(node)).is_some())
        };
        let is_counted = |part: &Cursor<'t>| {
            (CXBinaryOperator_LT..=CXBinaryOperator_GE).contains(&part.binary_operator())
                && !part.operands().iter().any(|side| self.element_in(uncast(*side)).is_some())
        };
        // The parts stand last first.
        if let Some(count) = parts.iter().rposition(|it| !is_about_elements(it) || is_counted(it)) {
            let earlier = parts[count + 1..].iter().flat_map(nodes);
            for holder in Vec::from_iter(earlier.filter_map(|node| self.element_in(node))) {
                self.use_of(holder).read_before_count = true;
            }
            return;
        }
        for mut part in parts {
            while let [left, right] = part.operands()[..] {
                part = match part.binary_operator() {
                    CXBinaryOperator_NE if is_zero(right) => uncast(left),
                    CXBinaryOperator_Assign => uncast(right),
                    _ => break,
                };
            }
            if let Some(holder) = self.element_in(part) {
                self.use_of(holder).runs_to_zero = true;
            } else if let Some(holder) = self.record_in(part) {
                self.use_of(holder).sentinel.get_or_insert(part.name());
            }
        }
    }

    /// The holder of `p` in `p->x` or `p[i].x`.
    fn record_in(&self, node: Cursor<'t>) -> Option<Holder> {
        let base = (node.kind() == CXCursor_MemberRefExpr).then(|| node.operands().pop())??;
        match base.ty().is_pointer_like() {
            true => Some(self.origins.of(base)?.holder),
            false => self.element_in(base.bare()),
        }
    }

    /// The holder of `p` in `*p` or `p[i]`.
    fn element_in(&self, node: Cursor<'t>) -> Option<Holder> {
        let is_element = node.kind() == CXCursor_ArraySubscriptExpr
            || (node.kind() == CXCursor_UnaryOperator
                && node.unary_operator() == CXUnaryOperator_Deref);
        let base = is_element.then(|| node.operands().first().copied())??;
        Some(self.origins.of(base)?.holder)
    }

    /// Notes the bounds that a loop's test gives. They hold only inside that loop, since one
    /// counter often serves several.
    fn note_counters(&mut self, test: Cursor<'t>) {
        let test = test.bare();
        let [left, right] = test.operands()[..] else { return };
        match test.binary_operator() {
            CXBinaryOperator_LAnd => {
                [right, left].into_iter().for_each(|side| self.note_counters(side))
            }
            operator @ (CXBinaryOperator_LT | CXBinaryOperator_LE) => {
                if let (Some(name @ Expr::Name(_)), Some(end)) = (term(left), term(right)) {
                    let highest = plus(end, if operator == CXBinaryOperator_LT { -1 } else { 0 });
                    self.loop_counters.push(LoopCounter { name, highest });
                }
            }
            _ => {}
        }
    }

    pub(super) fn at_highest_counters(&self, expr: &Expr) -> Expr {
        rewrite(expr, &|part| {
            let counter = self.loop_counters.iter().rfind(|counter| counter.name == *part)?;
            self.usage.assigned.contains_key(&part.to_string()).then(|| counter.highest.clone())
        })
    }

    pub(super) fn note_upper_bound(
        &mut self,
        operator: CXBinaryOperatorKind,
        left: Cursor<'t>,
        right: Cursor<'t>,
    ) {
        let (Some(left), Some(right)) = (term(left), term(right)) else { return };
        let mut note = |small: &Expr, large: &Expr| {
            // `i + 1 < n` bounds i as well.
            let small = match small {
                Expr::Binary(Binary::Add, name, _) => name,
                name => name,
            };
            let bound = binary(Binary::Subtract, large.clone(), Expr::Int(1));
            let inclusive = operator == CXBinaryOperator_LE;
            let bound = if inclusive { large.clone() } else { bound };
            self.usage.upper_bounds.entry(small.to_string()).or_default().push(bound);
        };
        // `if (i >= n) break;` bounds i just as `i < n` does, but `i > 0` is no upper bound.
        if !matches!(right, Expr::Int(..=1)) {
            note(&left, &right);
        }
        if matches!(operator, CXBinaryOperator_GT | CXBinaryOperator_GE) {
            note(&right, &left);
        }
    }
}
