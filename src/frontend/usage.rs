//! Collects, from a function's syntax tree, the evidence for guessing its contract.

#![allow(non_upper_case_globals)]

use std::collections::HashMap;

use clang_sys::*;

use super::conditions::test_of_for;
use super::libclang::{Cursor, Type};
use crate::contract::expr::{Binary, Expr};
use crate::contract::place::{plus, rewrite};
use crate::contract::tree::binary;
use crate::contract::usage::{Argument, CallSite, Holder, PointerUse, Usage};

/// How the value of an expression is used.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Read,
    Written,
    Updated,
    /// As a truth value, or against zero.
    Tested,
    /// Its parent has accounted for it.
    Known,
}

pub struct Collector<'t> {
    pub usage: Usage,
    /// What each pointer is first converted to point to.
    pub casts: Vec<(Holder, Type<'t>)>,
    params: Vec<usize>,
    /// Local pointers, by the holder they were copied from.
    aliases: HashMap<usize, Holder>,
    /// A null test inside `assert` does not make null a valid input.
    asserting: bool,
    /// Variables that now hold another pointer, so that a test of them says nothing of the first.
    reassigned: Vec<usize>,
    /// The limits that the tests of the enclosing loops put on their counters, innermost last.
    counted: Vec<(Expr, Expr)>,
}

pub fn collect<'t>(function: Cursor<'t>, body: Cursor<'t>) -> Collector<'t> {
    let params = function.parameters();
    let mut collector = Collector {
        usage: Usage { params: params.iter().map(|p| p.name()).collect(), ..Usage::default() },
        casts: Vec::new(),
        params: params.iter().map(|param| param.identity()).collect(),
        aliases: HashMap::new(),
        asserting: false,
        reassigned: Vec::new(),
        counted: Vec::new(),
    };
    collector.visit(body, Role::Read);
    collector
}

/// Without parentheses and conversions of any kind.
fn uncast(cursor: Cursor<'_>) -> Cursor<'_> {
    let bare = cursor.bare();
    match bare.operands().last() {
        Some(&inner) if bare.kind() == CXCursor_CStyleCastExpr => uncast(inner),
        _ => bare,
    }
}

fn is_zero(cursor: Cursor<'_>) -> bool {
    uncast(cursor).constant() == Some(0)
}

/// An integer expression in the contract language, where it is simple enough.
pub fn term(cursor: Cursor<'_>) -> Option<Expr> {
    let node = uncast(cursor);
    if let Some(value) = node.constant() {
        return Some(Expr::Int(value));
    }
    let first = |operand| Some(Expr::Index(Box::new(term(operand)?), Box::new(Expr::Int(0))));
    match (node.kind(), &node.operands()[..]) {
        (CXCursor_DeclRefExpr, _) => Some(Expr::Name(node.name())),
        (CXCursor_MemberRefExpr, &[base]) => {
            let record = if base.ty().is_pointer_like() { first(base)? } else { term(base)? };
            Some(Expr::Member(Box::new(record), node.name()))
        }
        (CXCursor_UnaryOperator, &[operand]) => match node.unary_operator() {
            CXUnaryOperator_Deref => first(operand),
            CXUnaryOperator_PostInc..=CXUnaryOperator_PreDec => term(operand),
            _ => None,
        },
        (CXCursor_BinaryOperator, &[left, right]) => {
            let operator = match node.binary_operator() {
                CXBinaryOperator_Add => Binary::Add,
                CXBinaryOperator_Sub => Binary::Subtract,
                CXBinaryOperator_Mul => Binary::Multiply,
                CXBinaryOperator_Div => Binary::Divide,
                CXBinaryOperator_Shl => Binary::ShiftLeft,
                CXBinaryOperator_Shr => Binary::ShiftRight,
                // Whatever the left side is, the right side bounds these two.
                CXBinaryOperator_Rem => {
                    return Some(binary(Binary::Subtract, term(right)?, Expr::Int(1)));
                }
                CXBinaryOperator_And => return term(right).filter(|e| matches!(e, Expr::Int(_))),
                _ => return None,
            };
            Some(binary(operator, term(left)?, term(right)?))
        }
        _ => None,
    }
}

/// Stands for an index that nothing is known about.
fn unknown() -> Expr {
    Expr::Null
}

impl<'t> Collector<'t> {
    fn of(&mut self, holder: Holder) -> &mut PointerUse {
        self.usage.pointers.entry(holder).or_default()
    }

    /// The holder that a pointer expression comes from, and what is added to it.
    fn origin(&self, cursor: Cursor<'t>) -> Option<(Holder, Option<Expr>)> {
        let node = uncast(cursor);
        if !node.ty().is_pointer_like() {
            return None;
        }
        let moved = |base, by: Option<Expr>| {
            let (holder, offset) = self.origin(base)?;
            let by = by.unwrap_or_else(unknown);
            Some((
                holder,
                Some(offset.map_or(by.clone(), |offset| binary(Binary::Add, offset, by))),
            ))
        };
        let element = |base| Some((Holder::Element(Box::new(self.origin(base)?.0)), None));
        match (node.kind(), &node.operands()[..]) {
            (CXCursor_DeclRefExpr, _) => {
                let declaration = node.referenced()?;
                let holder = match self.params.iter().position(|&p| p == declaration.identity()) {
                    Some(index) => Holder::Param(index),
                    None if declaration.linkage() > CXLinkage_NoLinkage => {
                        Holder::Global(node.name())
                    }
                    None => self.aliases.get(&declaration.identity())?.clone(),
                };
                Some((holder, None))
            }
            (CXCursor_MemberRefExpr, _) => Some((Holder::Field(node.name()), None)),
            (CXCursor_CallExpr, _) => Some((Holder::Result(node.name()), None)),
            (CXCursor_ArraySubscriptExpr, &[base, index]) if node.ty().is_array() => {
                moved(base, term(index))
            }
            (CXCursor_ArraySubscriptExpr, &[base, _]) => element(base),
            (CXCursor_UnaryOperator, &[operand]) => match (node.unary_operator(), operand.bare()) {
                (CXUnaryOperator_Deref, _) => element(operand),
                (CXUnaryOperator_AddrOf, place) => match place.operands()[..] {
                    [base, index] if place.kind() == CXCursor_ArraySubscriptExpr => {
                        moved(base, term(index))
                    }
                    _ => None,
                },
                _ => moved(operand, None),
            },
            (CXCursor_BinaryOperator, &[left, right]) => match node.binary_operator() {
                CXBinaryOperator_Add => {
                    moved(left, term(right)).or_else(|| moved(right, term(left)))
                }
                CXBinaryOperator_Sub => moved(left, Some(Expr::Int(0))),
                CXBinaryOperator_Assign => self.origin(right),
                _ => None,
            },
            _ => None,
        }
    }

    fn visit(&mut self, node: Cursor<'t>, role: Role) {
        let children = if node.is_expression() { node.operands() } else { node.children() };
        if node.is_expression() && node.ty().is_pointer_like() && role != Role::Known {
            match (role, self.origin(node)) {
                (Role::Tested, Some((holder, None))) => {
                    let variable = uncast(node).referenced().map(Cursor::identity);
                    let is_stale =
                        variable.is_some_and(|variable| self.reassigned.contains(&variable));
                    self.of(holder).null_tested |= !self.asserting && !is_stale;
                }
                (Role::Read, Some((holder, offset))) => {
                    self.of(holder.clone()).escapes = true;
                    self.of(holder).walked |= offset.is_some();
                }
                (Role::Updated, Some((holder, _))) => {
                    self.of(holder.clone()).walked = true;
                    self.of(holder).indexes.push(unknown());
                }
                _ => {}
            }
        }
        let enclosing = self.counted.len();
        match (node.kind(), &children[..]) {
            (CXCursor_WhileStmt, [test, _]) => self.note_counters(*test),
            (CXCursor_ForStmt, [header @ .., _]) => test_of_for(node, header)
                .into_iter()
                .for_each(|test| self.note_counters(header[test])),
            _ => {}
        }
        if node.kind() == CXCursor_MemberRefExpr {
            self.usage.members.insert(node.name());
        }
        match (node.kind(), &children[..]) {
            (
                CXCursor_ParenExpr | CXCursor_UnexposedExpr | CXCursor_CStyleCastExpr,
                &[.., inner],
            ) => {
                self.note_cast(node, inner);
                let pointer = inner.ty().is_pointer_like() && role == Role::Read;
                self.visit(
                    inner,
                    if pointer && node.ty().is_pointer_like() { Role::Known } else { role },
                );
            }
            (
                CXCursor_IfStmt | CXCursor_ConditionalOperator | CXCursor_WhileStmt,
                [test, rest @ ..],
            ) => {
                let asserts = |arm: &Cursor<'_>| {
                    arm.kind() == CXCursor_CallExpr && arm.name().starts_with("__assert")
                };
                let outer = std::mem::replace(&mut self.asserting, rest.iter().any(asserts));
                self.visit(*test, Role::Tested);
                self.asserting = outer;
                rest.iter().for_each(|&child| self.visit(child, Role::Read));
            }
            (CXCursor_DoStmt, &[body, test]) => {
                self.visit(body, Role::Read);
                self.visit(test, Role::Tested);
            }
            (CXCursor_ForStmt, [header @ .., _]) => {
                let test = test_of_for(node, header);
                for (index, &child) in children.iter().enumerate() {
                    self.visit(child, if Some(index) == test { Role::Tested } else { Role::Read });
                }
            }
            (CXCursor_VarDecl, _) => {
                self.usage.assigned.entry(node.name()).or_default();
                if let Some(&value) = children.last().filter(|child| child.is_expression()) {
                    self.assign(node, value);
                }
            }
            (CXCursor_ArraySubscriptExpr, &[base, index]) => {
                // The rows of a matrix are not accesses of their own.
                let row = base.bare().kind() == CXCursor_ArraySubscriptExpr
                    && base.bare().ty().is_array();
                let at = if row { Some(Expr::Int(0)) } else { term(index) };
                let role = if node.ty().is_array() { Role::Known } else { role };
                self.access(base, Some(at.unwrap_or_else(unknown)), role);
                self.visit(index, Role::Read);
            }
            (CXCursor_MemberRefExpr, &[base]) if base.ty().is_pointer_like() => {
                self.access(base, None, Role::Updated);
            }
            (CXCursor_UnaryOperator, &[operand]) => self.unary(node, operand, role),
            (CXCursor_BinaryOperator | CXCursor_CompoundAssignOperator, &[left, right]) => {
                self.binary(node, left, right, role);
            }
            (CXCursor_CallExpr, [callee, arguments @ ..]) => {
                self.call(*callee, arguments, role == Role::Tested)
            }
            (CXCursor_UnaryExpr, _) => {}
            _ => children.iter().for_each(|&child| self.visit(child, Role::Read)),
        }
        self.counted.truncate(enclosing);
    }

    /// One counter often serves several loops, each with its own limit.
    fn note_counters(&mut self, test: Cursor<'t>) {
        let test = test.bare();
        let [left, right] = test.operands()[..] else { return };
        match test.binary_operator() {
            CXBinaryOperator_LAnd => {
                [right, left].into_iter().for_each(|side| self.note_counters(side))
            }
            operator @ (CXBinaryOperator_LT | CXBinaryOperator_LE) => {
                if let (Some(counter @ Expr::Name(_)), Some(limit)) = (term(left), term(right)) {
                    self.counted.push((
                        counter,
                        plus(limit, if operator == CXBinaryOperator_LT { -1 } else { 0 }),
                    ));
                }
            }
            _ => {}
        }
    }

    fn note_cast(&mut self, node: Cursor<'t>, inner: Cursor<'t>) {
        if !inner.ty().is_pointer_like() || !node.ty().is_pointer_like() {
            return;
        }
        let [from, to] = [inner, node].map(|side| side.ty().element().canonical().unqualified());
        if to.size() > from.size().max(1)
            && !to.declaration().is_local()
            && let Some((holder @ (Holder::Param(_) | Holder::Field(_)), None)) = self.origin(inner)
            && self.casts.iter().all(|(known, _)| *known != holder)
        {
            self.casts.push((holder, to));
        }
    }

    fn access(&mut self, base: Cursor<'t>, index: Option<Expr>, role: Role) {
        if let Some((holder, offset)) = self.origin(base) {
            let index = match (offset, index) {
                (Some(offset), Some(index)) => Some(binary(Binary::Add, offset, index)),
                (offset, index) => offset.or(index),
            };
            let is_local = |counter: &Expr| self.usage.assigned.contains_key(&counter.to_string());
            let limit = |part: &Expr| {
                Some(
                    self.counted
                        .iter()
                        .rfind(|(counter, _)| counter == part && is_local(counter))?
                        .1
                        .clone(),
                )
            };
            let walks = index.as_ref().is_some_and(|index| *index != Expr::Int(0));
            // Adding zero keeps a limit from passing for a parameter that is itself an index.
            let index = index.map(|index| {
                rewrite(&index, &|part| {
                    limit(part).map(|own| binary(Binary::Add, own, Expr::Int(0)))
                })
            });
            let pointer = self.of(holder);
            pointer.read |= !matches!(role, Role::Written | Role::Known);
            pointer.written |= matches!(role, Role::Written | Role::Updated);
            pointer.ends_at_zero |= role == Role::Tested;
            pointer.walked |= walks;
            pointer.indexes.extend(index);
        }
        self.visit(base, Role::Known);
    }

    fn unary(&mut self, node: Cursor<'t>, operand: Cursor<'t>, role: Role) {
        match node.unary_operator() {
            // A pointer that is loaded and then followed is still read.
            CXUnaryOperator_Deref if role == Role::Known => self.access(operand, None, Role::Read),
            CXUnaryOperator_Deref => self.access(operand, None, role),
            CXUnaryOperator_LNot => self.visit(operand, Role::Tested),
            operator @ CXUnaryOperator_PostInc..=CXUnaryOperator_PreDec => {
                if matches!(operator, CXUnaryOperator_PostInc | CXUnaryOperator_PreInc) {
                    self.usage.counters.extend(term(operand).map(|name| name.to_string()));
                }
                self.visit(operand, Role::Updated);
            }
            // What has its address taken may be both read and written.
            CXUnaryOperator_AddrOf if !operand.ty().is_pointer_like() => {
                self.visit(operand, Role::Updated)
            }
            _ => self.visit(operand, Role::Read),
        }
    }

    fn binary(&mut self, node: Cursor<'t>, left: Cursor<'t>, right: Cursor<'t>, role: Role) {
        let operator = node.binary_operator();
        let known_if_pointer = |side: Cursor<'_>| {
            if side.ty().is_pointer_like() { Role::Known } else { Role::Read }
        };
        let roles = match operator {
            CXBinaryOperator_LAnd | CXBinaryOperator_LOr => (Role::Tested, Role::Tested),
            CXBinaryOperator_EQ | CXBinaryOperator_NE if is_zero(right) => {
                (Role::Tested, Role::Known)
            }
            CXBinaryOperator_EQ | CXBinaryOperator_NE if is_zero(left) => {
                (Role::Known, Role::Tested)
            }
            CXBinaryOperator_LT..=CXBinaryOperator_NE => {
                self.note_limit(operator, left, right);
                self.note_related(left, right);
                (known_if_pointer(left), known_if_pointer(right))
            }
            CXBinaryOperator_Sub => {
                self.note_related(left, right);
                (known_if_pointer(left), known_if_pointer(right))
            }
            CXBinaryOperator_Assign => {
                self.visit(left, Role::Written);
                return match left.bare().referenced() {
                    Some(local) if left.bare().kind() == CXCursor_DeclRefExpr => {
                        self.assign(local, right)
                    }
                    _ => self.visit(right, if role == Role::Tested { role } else { Role::Read }),
                };
            }
            CXBinaryOperator_MulAssign..=CXBinaryOperator_OrAssign => {
                if operator == CXBinaryOperator_AddAssign {
                    self.usage.counters.extend(term(left).map(|name| name.to_string()));
                }
                (Role::Updated, Role::Read)
            }
            _ => (known_if_pointer(left), known_if_pointer(right)),
        };
        self.visit(left, roles.0);
        self.visit(right, roles.1);
    }

    fn note_related(&mut self, left: Cursor<'t>, right: Cursor<'t>) {
        let [left, right] = [left, right].map(|side| self.origin(side).map(|(holder, _)| holder));
        for holder in left.iter().chain(&right) {
            self.of(holder.clone()).needed = true;
        }
        self.usage.related.extend(left.zip(right).filter(|(left, right)| left != right));
    }

    fn note_limit(&mut self, operator: CXBinaryOperatorKind, left: Cursor<'t>, right: Cursor<'t>) {
        let (Some(left), Some(right)) = (term(left), term(right)) else { return };
        let mut limit = |small: &Expr, large: &Expr| {
            // `i + 1 < n` limits i as well.
            let small = match small {
                Expr::Binary(Binary::Add, name, _) => name,
                name => name,
            };
            let bound = binary(Binary::Subtract, large.clone(), Expr::Int(1));
            let inclusive = operator == CXBinaryOperator_LE;
            let bound = if inclusive { large.clone() } else { bound };
            self.usage.limits.entry(small.to_string()).or_default().push(bound);
        };
        // `if (i >= n) break;` limits i just as `i < n` does, but `i > 0` is no limit.
        if !matches!(right, Expr::Int(..=1)) {
            limit(&left, &right);
        }
        if matches!(operator, CXBinaryOperator_GT | CXBinaryOperator_GE) {
            limit(&right, &left);
        }
    }

    fn assign(&mut self, variable: Cursor<'t>, value: Cursor<'t>) {
        let local =
            variable.kind() == CXCursor_VarDecl && variable.linkage() == CXLinkage_NoLinkage;
        match self.origin(value) {
            Some((holder, offset)) if local && !self.aliases.contains_key(&variable.identity()) => {
                self.of(holder.clone()).walked |= offset.is_some();
                self.of(holder.clone()).indexes.extend(offset);
                self.aliases.insert(variable.identity(), holder);
                self.visit(value, Role::Known);
            }
            origin => {
                let is_held = self.aliases.contains_key(&variable.identity())
                    || self.params.contains(&variable.identity());
                if is_held && matches!(origin, Some((Holder::Result(_), _))) {
                    self.reassigned.push(variable.identity());
                }
                if local {
                    let values = self.usage.assigned.entry(variable.name()).or_default();
                    values.push(term(value).unwrap_or_else(unknown));
                }
                self.visit(value, Role::Read);
            }
        }
    }

    fn call(&mut self, callee: Cursor<'t>, arguments: &[Cursor<'t>], tested: bool) {
        let direct = callee.bare().referenced().filter(|f| f.kind() == CXCursor_FunctionDecl);
        let Some(function) = direct else {
            self.visit(callee, Role::Known);
            return arguments.iter().for_each(|&argument| self.visit(argument, Role::Read));
        };
        let name = function.name();
        let mut site = CallSite {
            callee: name.trim_start_matches("__builtin_").into(),
            tested,
            arguments: vec![],
        };
        for &argument in arguments {
            let pointer = self.origin(argument).map(|(holder, offset)| (holder, offset.is_some()));
            let role = match pointer {
                _ if site.callee == "expect" => Role::Tested,
                Some(_) => Role::Known,
                None => Role::Read,
            };
            site.arguments.push(Argument { pointer, value: term(argument) });
            self.visit(argument, role);
        }
        self.usage.calls.push(site);
    }
}
