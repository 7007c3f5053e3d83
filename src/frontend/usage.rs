//! Collects, from a function's syntax tree, the evidence for guessing its contract.

#![allow(non_upper_case_globals)]

mod effects;
mod guarded;
mod loops;
mod order;
mod origin;
mod tags;

use clang_sys::*;

use self::origin::{Origins, moved, stride};
use super::conditions::test_of_for;
use super::libclang::{Cursor, Type};
use super::terms::{halts, index_term, is_zero, term, uncast};
use super::volatile::{constant_address, number_in};
use crate::contract::expr::{Binary, Expr};
use crate::contract::place::plus;
use crate::contract::tree::mentions;
use crate::contract::usage::{Argument, CallSite, Guard, Holder, Origin, PointerUse, Usage};

/// How the value of an expression is used.
#[derive(Clone, Copy, PartialEq)]
enum ValueUse {
    Read,
    Written,
    Updated,
    /// As a truth value, or against zero.
    Tested,
    /// Its parent has accounted for it.
    Accounted,
}

/// What an assertion demands of a part of its test.
#[derive(Clone, Copy, PartialEq)]
enum Demand {
    Truth(bool),
    /// Another part can make up for it.
    Nothing,
}

impl Demand {
    fn negated(self) -> Demand {
        if let Demand::Truth(truth) = self { Demand::Truth(!truth) } else { self }
    }

    /// Both operands must hold for `&&` to hold, and both must fail for `||` to fail.
    fn of_operand(self, is_and: bool) -> Demand {
        if self == Demand::Truth(is_and) { self } else { Demand::Nothing }
    }
}

pub struct Collector<'t> {
    pub usage: Usage,
    /// What each pointer is first converted to point to.
    pub casts: Vec<(Holder, Type<'t>)>,
    origins: Origins,
    /// Inside the test of an `assert`, what it demands of the part being visited.
    asserted: Option<Demand>,
    /// The identities of pointers that were given a call's result, so that a later test of them
    /// says nothing of the input.
    reassigned: Vec<usize>,
    /// Those of the enclosing loops, innermost last.
    loop_counters: Vec<LoopCounter>,
    /// How many loops enclose the current place.
    loops: usize,
    /// Those that hold at the current place, innermost last.
    guards: Vec<Guard>,
}

struct LoopCounter {
    name: Expr,
    /// The highest value that the loop's test lets it have.
    highest: Expr,
}

pub fn collect<'t>(function: Cursor<'t>, body: Cursor<'t>) -> Collector<'t> {
    let params = function.parameters();
    let mut collector = Collector {
        usage: Usage { params: params.iter().map(|p| p.name()).collect(), ..Usage::default() },
        casts: Vec::new(),
        origins: Origins::new(&params),
        asserted: None,
        reassigned: Vec::new(),
        loop_counters: Vec::new(),
        loops: 0,
        guards: Vec::new(),
    };
    collector.visit(body, ValueUse::Read);
    order::note(body, &mut collector.usage);
    collector.usage.returned = effects::plain_return(body);
    collector
}

impl<'t> Collector<'t> {
    fn use_of(&mut self, holder: Holder) -> &mut PointerUse {
        self.usage.pointers.entry(holder).or_default()
    }

    fn visit(&mut self, node: Cursor<'t>, role: ValueUse) {
        let has_statements = !node.is_expression() || node.kind() == CXCursor_StmtExpr;
        let children = if has_statements { node.children() } else { node.operands() };
        let is_pointer = || node.ty().is_pointer_like() || node.ty().is_function();
        if node.is_expression() && role != ValueUse::Accounted && is_pointer() {
            self.note_pointer(node, role);
        }
        let enclosing = (self.loop_counters.len(), self.loops);
        match (node.kind(), &children[..]) {
            (CXCursor_WhileStmt, &[test, _]) => self.enter_loop(Some(test)),
            (CXCursor_ForStmt, [header @ .., _]) => {
                self.enter_loop(test_of_for(node, header).map(|test| header[test]))
            }
            (CXCursor_DoStmt, &[_, test]) => {
                self.loops += 1;
                self.note_scan(test);
            }
            (CXCursor_MemberRefExpr, _) => self.note_member(node, role),
            (CXCursor_CaseStmt, [labels @ .., _]) => {
                labels.iter().for_each(|&label| self.note_enumerator(label))
            }
            // An enumerator is an `int`, until it is passed or stored as a value of its enum.
            (CXCursor_UnexposedExpr, _) if node.ty().canonical().kind() == CXType_Enum => {
                self.note_enumerator(node)
            }
            (CXCursor_InitListExpr, _) => self.note_initializers(node, &children),
            _ => {}
        }
        match (node.kind(), &children[..]) {
            (
                CXCursor_ParenExpr | CXCursor_UnexposedExpr | CXCursor_CStyleCastExpr,
                &[.., inner],
            ) => {
                self.note_cast(node, inner);
                let pointer = inner.ty().is_pointer_like() && role == ValueUse::Read;
                self.visit(
                    inner,
                    if pointer && node.ty().is_pointer_like() { ValueUse::Accounted } else { role },
                );
            }
            (
                CXCursor_IfStmt | CXCursor_ConditionalOperator | CXCursor_WhileStmt,
                [test, arms @ ..],
            ) => {
                let asserts = |arm: &Cursor<'_>| {
                    (arm.kind() == CXCursor_CallExpr && arm.name().starts_with("__assert"))
                        || (node.kind() == CXCursor_IfStmt && halts(*arm))
                };
                let demanded =
                    arms.iter().position(asserts).map(|failing| Demand::Truth(failing != 0));
                let outer = std::mem::replace(&mut self.asserted, demanded);
                self.visit(*test, ValueUse::Tested);
                self.asserted = outer;
                for (&arm, truth) in arms.iter().zip([true, false]) {
                    self.visit_where(
                        tags::guards_of(*test, truth, &self.usage),
                        arm,
                        ValueUse::Read,
                    );
                }
            }
            (CXCursor_SwitchStmt, &[subject, body]) => self.switch(subject, body),
            (CXCursor_CompoundStmt, _) => self.block(&children),
            (CXCursor_DoStmt, &[body, test]) => {
                self.visit(body, ValueUse::Read);
                self.visit(test, ValueUse::Tested);
            }
            (CXCursor_ForStmt, [header @ .., _]) => {
                let test = test_of_for(node, header);
                for (index, &child) in children.iter().enumerate() {
                    self.visit(
                        child,
                        if Some(index) == test { ValueUse::Tested } else { ValueUse::Read },
                    );
                }
            }
            (CXCursor_VarDecl, _) => {
                self.usage.has_static |= node.is_declared_static() && !node.ty().is_const();
                self.usage.assigned.entry(node.name()).or_default();
                if let Some(&value) = children.last().filter(|child| child.is_expression()) {
                    self.assign(node, value);
                }
            }
            (CXCursor_ArraySubscriptExpr, &[base, index]) => {
                self.note_whole_use(base);
                let role = if node.ty().is_array() { ValueUse::Accounted } else { role };
                self.access(base, Some(index), role);
                self.visit(index, ValueUse::Read);
            }
            (CXCursor_MemberRefExpr, &[base]) if base.ty().is_pointer_like() => {
                self.access(base, None, ValueUse::Updated);
            }
            (CXCursor_UnaryOperator, &[operand]) => self.unary(node, operand, role),
            (CXCursor_BinaryOperator | CXCursor_CompoundAssignOperator, &[left, right]) => {
                self.binary(node, left, right, role);
            }
            (CXCursor_CallExpr, [callee, arguments @ ..]) => {
                self.call(*callee, arguments, role == ValueUse::Tested)
            }
            (CXCursor_UnaryExpr, _) => {}
            _ => children.iter().for_each(|&child| self.visit(child, ValueUse::Read)),
        }
        self.loop_counters.truncate(enclosing.0);
        self.loops = enclosing.1;
    }

    fn visit_negated(&mut self, test: Cursor<'t>) {
        let outer = self.asserted;
        self.asserted = outer.map(Demand::negated);
        self.visit(test, ValueUse::Tested);
        self.asserted = outer;
    }

    fn note_pointer(&mut self, node: Cursor<'t>, role: ValueUse) {
        let Some(Origin { holder, offset }) = self.origins.of(node) else { return };
        match role {
            ValueUse::Tested if offset.is_none() => {
                let variable = uncast(node).referenced().map(Cursor::identity);
                let is_stale = variable.is_some_and(|variable| self.reassigned.contains(&variable));
                self.use_of(holder).null_tested |=
                    self.asserted != Some(Demand::Truth(true)) && !is_stale;
            }
            ValueUse::Read => {
                let pointer = self.use_of(holder);
                pointer.escapes = true;
                pointer.walked |= offset.is_some();
            }
            ValueUse::Updated => {
                let pointer = self.use_of(holder);
                pointer.walked = true;
                pointer.last_bytes.push(Expr::Unknown);
            }
            _ => {}
        }
    }

    /// Notes what a struct's braces store in its members, in order or by name.
    fn note_initializers(&mut self, list: Cursor<'t>, items: &[Cursor<'t>]) {
        let fields = list.ty().canonical().fields();
        for (position, &item) in items.iter().enumerate() {
            match item.children()[..] {
                [field, value] if field.kind() == CXCursor_MemberRef => {
                    self.note_store(field.name(), value)
                }
                _ if position < fields.len() => self.note_store(fields[position].name(), item),
                _ => {}
            }
        }
    }

    fn note_store(&mut self, member: String, value: Cursor<'t>) {
        self.usage.written_members.insert(member.clone());
        match self.origins.of(value) {
            Some(origin) => self.usage.stored.push((origin, member)),
            None if value.ty().is_pointer_like() => {}
            None => {
                self.usage
                    .member_values
                    .entry(member)
                    .or_insert(term(value).unwrap_or(Expr::Unknown));
            }
        }
    }

    /// Notes a value that the function uses, if that is an enumerator.
    fn note_enumerator(&mut self, operand: Cursor<'t>) {
        let named = uncast(operand).referenced();
        let enumerator =
            named.filter(|e| e.kind() == CXCursor_EnumConstantDecl && self.asserted.is_none());
        self.usage.enumerators.extend(enumerator.map(Cursor::name));
    }

    fn note_cast(&mut self, node: Cursor<'t>, inner: Cursor<'t>) {
        if !inner.ty().is_pointer_like() || !node.ty().is_pointer_like() {
            return;
        }
        let target = node.ty().element();
        self.usage.casts_to_unaligned |= node.kind() == CXCursor_CStyleCastExpr
            && matches!(target.size(), 2 | 4 | 8)
            && target.alignment() < target.size();
        let [from, to] = [inner, node].map(|side| side.ty().element().canonical().unqualified());
        if from.spelling() != to.spelling() {
            self.note_whole_use(inner);
        }
        if to.size() > from.size().max(1)
            && !to.declaration().is_local()
            && let Some(Origin { holder, offset: None }) = self.origins.of(inner)
            && matches!(holder, Holder::Param(_) | Holder::Field(_))
            && self.casts.iter().all(|(known, _)| *known != holder)
        {
            self.casts.push((holder, to));
        }
    }

    fn note_whole_use(&mut self, pointer: Cursor<'t>) {
        if pointer.ty().element().canonical().kind() == CXType_Record
            && let Some(Origin { holder: holder @ Holder::Param(_), offset: None }) =
                self.origins.of(pointer)
        {
            self.use_of(holder).used_whole = true;
        }
    }

    /// Notes `base[index]`, or with no index `*base` or `base->member`.
    fn access(&mut self, base: Cursor<'t>, index: Option<Cursor<'t>>, role: ValueUse) {
        if let Some(mut origin) = self.origins.of(base) {
            // A whole row of a matrix was noted when it was selected.
            let is_row = base.bare().ty().is_array()
                && matches!(
                    base.bare().kind(),
                    CXCursor_ArraySubscriptExpr | CXCursor_UnaryOperator
                );
            let size = if is_row { 1 } else { stride(base.ty()) };
            let count = index.filter(|_| !is_row).map(index_term).filter(|n| *n != Expr::Int(0));
            if let Some(Expr::Name(name)) = &count {
                self.use_of(origin.holder.clone()).index_names.push(name.clone());
            }
            if count.is_some() {
                origin = moved(origin, count, size);
            }
            let walks = origin.offset.is_some();
            let last = plus(origin.offset.unwrap_or(Expr::Int(0)), i128::from(size) - 1);
            let last = self.at_highest_counters(&last);
            let pointer = self.use_of(origin.holder);
            pointer.overwritten |= role == ValueUse::Written && !pointer.read && !walks;
            pointer.read |= !matches!(role, ValueUse::Written | ValueUse::Accounted);
            pointer.written |= matches!(role, ValueUse::Written | ValueUse::Updated);
            pointer.ends_at_zero |= role == ValueUse::Tested;
            pointer.walked |= walks;
            pointer.last_bytes.push(last);
        }
        self.visit(base, ValueUse::Accounted);
    }

    fn unary(&mut self, node: Cursor<'t>, operand: Cursor<'t>, role: ValueUse) {
        match node.unary_operator() {
            CXUnaryOperator_PostInc..=CXUnaryOperator_PreDec => {
                effects::note_write(operand, &mut self.usage)
            }
            CXUnaryOperator_AddrOf => effects::note_exposed(operand, &mut self.usage),
            CXUnaryOperator_Deref => self.note_whole_use(operand),
            _ => {}
        }
        match node.unary_operator() {
            // A pointer that is loaded and then followed is still read.
            CXUnaryOperator_Deref if role == ValueUse::Accounted => {
                self.access(operand, None, ValueUse::Read)
            }
            CXUnaryOperator_Deref => self.access(operand, None, role),
            CXUnaryOperator_LNot => self.visit_negated(operand),
            operator @ CXUnaryOperator_PostInc..=CXUnaryOperator_PreDec => {
                if matches!(operator, CXUnaryOperator_PostInc | CXUnaryOperator_PreInc) {
                    self.usage.counters.extend(term(operand).map(|name| name.to_string()));
                }
                self.visit(operand, ValueUse::Updated);
            }
            // What has its address taken may be both read and written.
            CXUnaryOperator_AddrOf if !operand.ty().is_pointer_like() => {
                self.visit(operand, ValueUse::Updated)
            }
            _ => self.visit(operand, ValueUse::Read),
        }
    }

    fn binary(&mut self, node: Cursor<'t>, left: Cursor<'t>, right: Cursor<'t>, role: ValueUse) {
        let operator = node.binary_operator();
        let role_of_operand = |side: Cursor<'_>| {
            if side.ty().is_pointer_like() { ValueUse::Accounted } else { ValueUse::Read }
        };
        if (CXBinaryOperator_LT..=CXBinaryOperator_NE).contains(&operator) {
            for (side, other) in [(left, right), (right, left)] {
                let other = uncast(other);
                let counts = other.kind() == CXCursor_DeclRefExpr
                    && self.loop_counters.iter().any(|c| c.name == Expr::Name(other.name()));
                if !counts || operator >= CXBinaryOperator_EQ {
                    self.note_enumerator(side);
                }
            }
        }
        if (CXBinaryOperator_Assign..=CXBinaryOperator_OrAssign).contains(&operator) {
            effects::note_write(left, &mut self.usage);
        }
        let roles = match operator {
            CXBinaryOperator_LAnd | CXBinaryOperator_LOr => {
                let (outer, is_and) = (self.asserted, operator == CXBinaryOperator_LAnd);
                self.asserted = outer.map(|demand| demand.of_operand(is_and));
                self.visit(left, ValueUse::Tested);
                let guards = tags::guards_of(left, is_and, &self.usage);
                self.visit_where(guards, right, ValueUse::Tested);
                self.asserted = outer;
                return;
            }
            CXBinaryOperator_EQ | CXBinaryOperator_NE if is_zero(right) || is_zero(left) => {
                let tested = if is_zero(right) { left } else { right };
                return match operator {
                    CXBinaryOperator_EQ => self.visit_negated(tested),
                    _ => self.visit(tested, ValueUse::Tested),
                };
            }
            CXBinaryOperator_LT..=CXBinaryOperator_NE => {
                self.note_upper_bound(operator, left, right);
                self.note_related(operator, left, right);
                (role_of_operand(left), role_of_operand(right))
            }
            CXBinaryOperator_Sub => {
                self.note_related(operator, left, right);
                (role_of_operand(left), role_of_operand(right))
            }
            CXBinaryOperator_Assign => {
                let place = left.bare();
                match (place.kind(), place.referenced()) {
                    (CXCursor_DeclRefExpr, Some(local)) => self.assign(local, right),
                    (kind, _) => {
                        if kind == CXCursor_MemberRefExpr {
                            self.note_store(place.name(), right);
                        }
                        self.visit(
                            right,
                            if role == ValueUse::Tested { role } else { ValueUse::Read },
                        );
                    }
                }
                return self.visit(left, ValueUse::Written);
            }
            CXBinaryOperator_MulAssign..=CXBinaryOperator_OrAssign => {
                if operator == CXBinaryOperator_AddAssign {
                    self.usage.counters.extend(term(left).map(|name| name.to_string()));
                }
                (ValueUse::Updated, ValueUse::Read)
            }
            _ => (role_of_operand(left), role_of_operand(right)),
        };
        self.visit(left, roles.0);
        self.visit(right, roles.1);
    }

    fn note_related(
        &mut self,
        operator: CXBinaryOperatorKind,
        left: Cursor<'t>,
        right: Cursor<'t>,
    ) {
        let address = address_in(left).or(address_in(right));
        let is_number = [left, right].into_iter().filter_map(number_in).any(|it| it != 0);
        let [left, right] = [left, right].map(|side| self.origins.of(side));
        for origin in left.iter().chain(&right) {
            let pointer = self.use_of(origin.holder.clone());
            pointer.may_be_number |= is_number || address.is_some();
            pointer.needed = true;
            pointer.addresses.extend(address.filter(|_| origin.offset.is_none()));
        }
        let Some((left, right)) = left.zip(right).filter(|(a, b)| a.holder != b.holder) else {
            return;
        };
        let pair = (left.holder, right.holder);
        let equates = matches!(operator, CXBinaryOperator_EQ | CXBinaryOperator_NE)
            && (left.offset.is_none() && right.offset.is_none());
        self.usage.equated.extend(equates.then(|| pair.clone()));
        self.usage.related.extend((!equates || self.loops > 0).then_some(pair));
    }

    fn assign(&mut self, variable: Cursor<'t>, value: Cursor<'t>) {
        let local =
            variable.kind() == CXCursor_VarDecl && variable.linkage() == CXLinkage_NoLinkage;
        match self.origins.of(value) {
            Some(origin) if local && !self.origins.knows(variable) => {
                // It may be an end, so the byte that it points to need not exist.
                let before = origin.offset.clone().map(|offset| plus(offset, -1));
                let before = before.map(|before| self.at_highest_counters(&before));
                let pointer = self.use_of(origin.holder.clone());
                pointer.walked |= before.is_some();
                pointer.last_bytes.extend(before);
                self.origins.set(variable, origin);
                self.visit(value, ValueUse::Accounted);
            }
            origin => {
                let is_result = origin.is_some_and(|o| matches!(o.holder, Holder::Result(_)));
                if is_result && self.origins.knows(variable) {
                    self.reassigned.push(variable.identity());
                }
                let (name, number) = (variable.name(), term(value).unwrap_or(Expr::Unknown));
                if matches!(number, Expr::Binary(Binary::Add, ..)) && mentions(&number, &name) {
                    self.usage.counters.insert(name.clone());
                }
                if local {
                    self.usage.assigned.entry(name).or_default().push(number);
                }
                self.visit(value, ValueUse::Read);
            }
        }
    }

    fn call(&mut self, callee: Cursor<'t>, arguments: &[Cursor<'t>], tested: bool) {
        let direct = callee.bare().referenced().filter(|f| f.kind() == CXCursor_FunctionDecl);
        let Some(function) = direct else {
            let argument = |&it| Argument { pointer: self.origins.of(it), stride: 1, value: None };
            let holder =
                callee.descendants().into_iter().map(Cursor::name).find(|it| !it.is_empty());
            let site = CallSite {
                callee: Some(callee.bare().name())
                    .filter(|it| !it.is_empty())
                    .or(holder)
                    .unwrap_or_default(),
                tested,
                arguments: arguments.iter().map(argument).collect(),
                guards: Vec::new(),
            };
            self.usage.indirect_calls.push(site);
            self.visit(callee, ValueUse::Accounted);
            return arguments.iter().for_each(|&argument| self.visit(argument, ValueUse::Read));
        };
        let name = function.name();
        let mut site = CallSite {
            callee: name.trim_start_matches("__builtin_").into(),
            tested,
            arguments: vec![],
            guards: self.innermost_guards(),
        };
        for &argument in arguments {
            let pointer = self.origins.of(argument);
            let role = match pointer {
                _ if site.is_hint() => ValueUse::Tested,
                Some(_) => ValueUse::Accounted,
                None => ValueUse::Read,
            };
            let stride = if pointer.is_some() { stride(argument.ty()) } else { 1 };
            site.arguments.push(Argument { pointer, stride, value: term(argument) });
            self.visit(argument, role);
        }
        self.usage.calls.push(site);
    }
}

/// The address in `UART0`, or in `&PORTB`.
fn address_in(pointer: Cursor<'_>) -> Option<u64> {
    fn operand_of(node: Cursor<'_>, operator: CXUnaryOperatorKind) -> Option<Cursor<'_>> {
        node.bare().operands().pop().filter(|_| node.bare().unary_operator() == operator)
    }
    let place = operand_of(pointer, CXUnaryOperator_AddrOf);
    constant_address(place.and_then(|it| operand_of(it, CXUnaryOperator_Deref)).unwrap_or(pointer))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contract::evidence::Evidence;
    use crate::frontend::testing::{function, unit};

    fn usage(body: &str) -> Usage {
        let declarations = "void __assert_fail(void); int *next(void); int *kept;";
        function(&format!("{declarations} void f(int *p, int *q, int n) {{ {body} }}")).usage
    }

    fn use_of_p(body: &str) -> PointerUse {
        usage(body).pointers.remove(&Holder::Param(0)).unwrap_or_default()
    }

    #[test]
    fn reads_writes_and_walks_are_told_apart() {
        for (body, expected) in [
            ("n = *p;", (true, false, false)),
            ("p[0] = n;", (false, true, false)),
            ("p[1] += n;", (true, true, true)),
            ("int *copy = p; *copy++ = 0;", (false, true, true)),
            ("n = ({ int x = p[1]; x; });", (true, false, true)),
            ("n = sizeof *p;", (false, false, false)),
        ] {
            let found = use_of_p(body);
            assert_eq!((found.read, found.written, found.walked), expected, "{body}");
        }
    }

    #[test]
    fn a_null_test_counts_unless_it_asserts_or_tests_another_pointer() {
        assert!(use_of_p("if (!p) return;").null_tested);
        assert!(use_of_p("n = 0 == p;").null_tested);
        assert!(!use_of_p("p ? (void)0 : __assert_fail();").null_tested);
        assert!(!use_of_p("if (!p) __assert_fail();").null_tested);
        assert!(use_of_p("p == 0 ? (void)0 : __assert_fail();").null_tested);
        assert!(use_of_p("p || !n ? (void)0 : __assert_fail();").null_tested);
        assert!(use_of_p("if (p == 0 && n != 0) __assert_fail();").null_tested);
        assert!(!use_of_p("if (!(p && n)) __assert_fail();").null_tested);
        assert!(!use_of_p("p = next(); if (p) return;").null_tested);
    }

    #[test]
    fn terminators_escapes_and_comparisons_are_noted() {
        assert!(use_of_p("while (*p) p++;").ends_at_zero);
        assert!(use_of_p("kept = p;").escapes);
        assert_eq!(usage("n = q - p;").related, [(Holder::Param(1), Holder::Param(0))]);
    }

    #[test]
    fn an_index_that_cannot_be_followed_is_unknown() {
        let unit = unit("int f(int *p, int n) { return p[n ^ 5]; }");
        let evidence = Evidence::gather(&unit.functions[0].usage, &[], &|_| None);
        let clues = evidence.of(&Holder::Param(0));
        assert!(clues.unbounded && clues.highest_indexes(4).is_empty());
    }

    #[test]
    fn the_highest_index_follows_each_loop_and_call() {
        let unit = unit(
            "void clear(int *a, int len) { for (int i = 0; i < len; i++) a[i] = 0; }
         void f(int *p, int *q, int *r, int n, int m) {
             int i;
             for (i = 0; i < n; i++) p[2 * i + 1] = 0;
             for (i = 0; i <= m; i++) q[i] = 0;
             clear(r, n * m);
         }",
        );
        let usage_of = |name: &str| Some(&unit.function(name)?.usage);
        let evidence = Evidence::gather(usage_of("f").unwrap(), &[], &usage_of);
        let highest = |param| {
            let indexes = evidence.of(&Holder::Param(param)).highest_indexes(4);
            indexes.iter().map(|index| index.to_expr().to_string()).collect::<Vec<_>>()
        };
        assert_eq!([0, 1, 2].map(highest), [["2 * n - 1"], ["m"], ["m * n - 1"]]);
    }
}
