//! Visits blocks and switches, keeping track of the tests of tags that hold at each place.

#![allow(non_upper_case_globals)]

use clang_sys::*;

use super::{Collector, ValueUse, tags};
use crate::contract::usage::Guard;
use crate::frontend::libclang::Cursor;

/// Only the innermost tests of tags are kept for each use, so that long chains take linear time.
const MOST_GUARDS: usize = 16;

impl<'t> Collector<'t> {
    pub(super) fn visit_where(&mut self, guards: Vec<Guard>, node: Cursor<'t>, role: ValueUse) {
        let enclosing = self.guards.len();
        self.guards.extend(guards);
        self.visit(node, role);
        self.guards.truncate(enclosing);
    }

    pub(super) fn innermost_guards(&self) -> Vec<Guard> {
        self.guards[self.guards.len().saturating_sub(MOST_GUARDS)..].to_vec()
    }

    /// After `if (test) return;`, the test is false.
    pub(super) fn block(&mut self, statements: &[Cursor<'t>]) {
        let enclosing = self.guards.len();
        for &statement in statements {
            self.visit(statement, ValueUse::Read);
            if let (CXCursor_IfStmt, &[test, arm]) = (statement.kind(), &statement.children()[..])
                && tags::leaves(arm)
            {
                self.guards.extend(tags::guards_of(test, false, &self.usage));
            }
        }
        self.guards.truncate(enclosing);
    }

    pub(super) fn switch(&mut self, subject: Cursor<'t>, body: Cursor<'t>) {
        self.visit(subject, ValueUse::Read);
        let tag = tags::tag_in(subject, &self.usage);
        let Some(tag) = tag.filter(|_| body.kind() == CXCursor_CompoundStmt) else {
            return self.visit(body, ValueUse::Read);
        };
        let statements = body.children();
        let labels: Vec<_> = statements.iter().copied().map(tags::labels_of).collect();
        let enclosing = self.guards.len();
        for (index, (statement, (values, is_default))) in
            statements.into_iter().zip(&labels).enumerate()
        {
            if *is_default || !values.is_empty() {
                let others = labels.iter().enumerate().filter(|(other, _)| *other != index);
                let values = match is_default {
                    true => others.flat_map(|(_, (values, _))| values).copied().collect(),
                    false => values.clone(),
                };
                self.guards.truncate(enclosing);
                self.guards.push(Guard { tag: tag.clone(), values, is_among: !is_default });
            }
            self.visit(statement, ValueUse::Read);
        }
        self.guards.truncate(enclosing);
    }

    pub(super) fn note_member(&mut self, member: Cursor<'t>, role: ValueUse) {
        self.usage.members.insert(member.name());
        self.usage.read_members.extend((role != ValueUse::Written).then(|| member.name()));
        if tags::is_in_union(member) {
            let guards = self.innermost_guards();
            self.usage.union_members.entry(member.name()).or_default().extend(guards);
        }
    }
}
