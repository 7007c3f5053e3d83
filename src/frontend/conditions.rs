//! The atomic conditions of a function, in the order in which clang emits their tests.
//!
//! The IR says where the tests are. Only the syntax tree knows their text, and whether clang has
//! dropped a `!` by swapping the successors of a branch.

#![allow(non_upper_case_globals)]

mod decisions;
mod expansion;
mod parameters;
mod quote;

use std::collections::{HashMap, HashSet};

use clang_sys::*;

use self::decisions::Decisions;
pub use self::parameters::ParameterUse;
use self::parameters::parameter_use;
pub use self::quote::LineColumn;
use self::quote::quote;
use super::libclang::Cursor;
use crate::model::routine::{Decision, Next};

/// A condition as it is written.
#[derive(Clone, Debug)]
pub struct SourceCondition {
    pub text: String,
    pub start: LineColumn,
    pub end: LineColumn,
    /// Its place in the source among the function's conditions, macros expanded.
    pub order: usize,
    /// The first and last place that debug information can give its instructions.
    pub span: (LineColumn, LineColumn),
    /// For a `switch`, its `case` labels.
    pub cases: Option<Vec<CaseLabel>>,
    pub parameters: ParameterUse,
}

/// The first and last value of a label, which differ only in GNU's `case 1 ... 9`.
#[derive(Clone, Debug)]
pub struct CaseLabel {
    pub lo: i128,
    pub hi: i128,
}

/// A test that the IR should have, unless it is in dead code.
#[derive(Clone, Copy, Debug)]
pub struct ExpectedTest {
    /// An index into the written conditions.
    pub condition: usize,
    /// The IR tests the opposite of the condition.
    pub inverted: bool,
    pub part: Part,
}

/// What a test covers of its condition. Only a `?:` has several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Whole,
    /// It counts even if it is constant.
    Arm,
    /// A constant before the `?`. clang branches on it, but that is no step.
    Selector,
}

#[derive(Clone, Debug, Default)]
pub struct Conditions {
    pub written: Vec<SourceCondition>,
    /// In the order of the IR. A condition with `?:` has a test for each arm.
    pub expected: Vec<ExpectedTest>,
    /// For each written condition, whether it compares unsigned numbers. The IR does not tell that of
    /// `==`, `!=` and `switch`.
    pub unsigned: Vec<bool>,
    /// Their operands are indexes into the written conditions.
    pub decisions: Vec<Decision>,
}

pub fn of_body(body: Cursor<'_>) -> Conditions {
    let mut finder =
        ConditionFinder { parts: expansion::parts(body), ..ConditionFinder::default() };
    finder.visit(body);
    let ConditionFinder { written, expected, unsigned, decisions, .. } = finder;
    Conditions { written, expected, unsigned, decisions: decisions.finish() }
}

/// Gathers the fields of [`Conditions`].
#[derive(Default)]
struct ConditionFinder {
    written: Vec<SourceCondition>,
    expected: Vec<ExpectedTest>,
    unsigned: Vec<bool>,
    decisions: Decisions,
    /// What [`Self::folded`] has found for each `&&` and `||`. Every link of a chain asks it of the rest.
    folds: HashMap<usize, Option<bool>>,
    /// See [`expansion::parts`].
    parts: HashSet<usize>,
}

fn is_logical(cursor: Cursor<'_>) -> bool {
    cursor.kind() == CXCursor_BinaryOperator
        && matches!(cursor.binary_operator(), CXBinaryOperator_LAnd | CXBinaryOperator_LOr)
}

/// The expression under any `!`, and whether their number is odd.
fn under_negations(cursor: Cursor<'_>) -> (Cursor<'_>, bool) {
    let bare = cursor.bare();
    if bare.kind() == CXCursor_UnaryOperator
        && bare.unary_operator() == CXUnaryOperator_LNot
        && let [operand] = bare.operands()[..]
    {
        let (core, odd) = under_negations(operand);
        return (core, !odd);
    }
    (bare, false)
}

/// Whether it is a `?:` with `&&` or `||` for an arm, or for an arm of an arm.
fn has_logical_arm(core: Cursor<'_>) -> bool {
    let is_or_has = |&arm: &Cursor<'_>| {
        let (core, _) = under_negations(arm);
        is_logical(core) || has_logical_arm(core)
    };
    core.kind() == CXCursor_ConditionalOperator && core.operands().iter().skip(1).any(is_or_has)
}

/// The truth of a condition other than `&&` and `||`, if it is constant and has no side effect.
fn constant_truth(condition: Cursor<'_>) -> Option<bool> {
    let value = condition.constant()?;
    let mixed = condition.descendants().into_iter().any(|part| {
        is_logical(part) && part.operands().first().is_some_and(|left| left.constant().is_none())
    });
    (!mixed).then_some(value != 0)
}

impl ConditionFinder {
    /// The truth of a condition that clang folds away. One with a side effect is kept.
    fn folded(&mut self, condition: Cursor<'_>) -> Option<bool> {
        let (core, odd) = under_negations(condition);
        let (true, &[left, right]) = (is_logical(core), &core.operands()[..]) else {
            return constant_truth(condition);
        };
        let truth = self.folds.get(&core.expression_identity()).copied().unwrap_or_else(|| {
            let decides = core.binary_operator() == CXBinaryOperator_LOr;
            let first = self.folded(left)?;
            if first == decides { Some(first) } else { self.folded(right) }
        });
        self.folds.insert(core.expression_identity(), truth);
        truth.map(|truth| truth != odd)
    }

    fn visit(&mut self, node: Cursor<'_>) {
        let children = node.children();
        match (node.kind(), &children[..]) {
            (CXCursor_IfStmt | CXCursor_ConditionalOperator, [test, arms @ ..]) => {
                // clang leaves a dead arm out, unless a `goto` could enter it.
                match self.folded(*test) {
                    Some(truth) if !arms.iter().any(|&arm| has_label(arm)) => {
                        arms.get(usize::from(!truth)).into_iter().for_each(|&arm| self.visit(arm));
                    }
                    // Between two constants, it selects by the value of the test.
                    None if node.is_expression()
                        && has_logical_arm(under_negations(*test).0)
                        && arms.iter().all(|arm| arm.constant().is_some()) =>
                    {
                        self.atom(*test)
                    }
                    _ => {
                        self.branch_on(*test);
                        arms.iter().for_each(|&arm| self.visit(arm));
                    }
                }
            }
            (CXCursor_WhileStmt, &[test, body]) => {
                self.value_of(test);
                self.visit(body);
            }
            (CXCursor_DoStmt, &[body, test]) => {
                self.visit(body);
                self.value_of(test);
            }
            (CXCursor_ForStmt, [header @ .., body]) => self.for_loop(node, header, *body),
            (CXCursor_SwitchStmt, &[selector, body]) => {
                let mut cases = Vec::new();
                collect_cases(body, &mut cases);
                let condition = self.note(selector, Some(cases));
                self.visit(selector);
                self.expected.push(ExpectedTest { condition, inverted: false, part: Part::Whole });
                self.visit(body);
            }
            (CXCursor_BinaryOperator, &[left, right]) if is_logical(node) => {
                self.note_decision(node);
                let decides = node.binary_operator() == CXBinaryOperator_LOr;
                if self.folded(left) != Some(decides) {
                    self.branch_on(left);
                    self.value_of(right);
                }
            }
            // A scalar assignment evaluates its right side first.
            (CXCursor_BinaryOperator | CXCursor_CompoundAssignOperator, &[left, right])
                if (CXBinaryOperator_Assign..CXBinaryOperator_Comma)
                    .contains(&node.binary_operator()) =>
            {
                let order = self.written.len();
                self.visit(right);
                let middle = self.written.len();
                self.visit(left);
                let (right, left) = self.written[order..].split_at_mut(middle - order);
                right.iter_mut().for_each(|written| written.order += left.len());
                left.iter_mut().for_each(|written| written.order -= right.len());
            }
            // GNU's `x ?: y`, which libclang shows as x, x, x, y.
            (CXCursor_UnexposedExpr, &[test, again, _, otherwise])
                if test.start().presumed() == again.start().presumed()
                    && test.text() == again.text() =>
            {
                self.atom(test);
                self.visit(otherwise);
            }
            // `sizeof` evaluates nothing.
            (CXCursor_UnaryExpr, _) => {}
            _ => children.iter().for_each(|&child| self.visit(child)),
        }
    }

    fn for_loop(&mut self, node: Cursor<'_>, header: &[Cursor<'_>], body: Cursor<'_>) {
        let test = test_of_for(node, header);
        let (before, after) = header.split_at(test.unwrap_or(header.len()));
        before.iter().for_each(|&part| self.visit(part));
        after.iter().take(1).for_each(|&test| self.value_of(test));
        self.visit(body);
        after.iter().skip(1).for_each(|&part| self.visit(part));
    }

    /// A condition that clang branches on, without making its value.
    fn branch_on(&mut self, condition: Cursor<'_>) {
        let (core, odd) = under_negations(condition);
        match core.operands()[..] {
            _ if self.folded(condition).is_some() => {}
            [left, right] if is_logical(core) => {
                self.note_decision(core);
                self.branch_on(left);
                self.branch_on(right);
            }
            // No test would tell the outcome of such an arm, so the whole cannot be one condition.
            [test, yes, no] if has_logical_arm(core) => {
                [test, yes, no].into_iter().for_each(|part| self.branch_on(part));
            }
            _ => {
                let whole = self.note(condition, None);
                self.branch_on_arm(
                    core,
                    ExpectedTest { condition: whole, inverted: odd, part: Part::Whole },
                );
            }
        }
    }

    /// clang branches on each arm of a `?:`, and never on the whole.
    fn branch_on_arm(&mut self, core: Cursor<'_>, expected: ExpectedTest) {
        match core.operands()[..] {
            [test, yes, no] if core.kind() == CXCursor_ConditionalOperator => {
                match self.folded(test) {
                    Some(_) => {
                        self.expected.push(ExpectedTest { part: Part::Selector, ..expected })
                    }
                    None => self.branch_on(test),
                }
                for arm in [yes, no] {
                    let (core, odd) = under_negations(arm);
                    let inverted = expected.inverted != odd;
                    self.branch_on_arm(
                        core,
                        ExpectedTest { inverted, part: Part::Arm, ..expected },
                    );
                }
            }
            _ => {
                self.visit(core);
                self.expected.push(expected);
            }
        }
    }

    /// A condition whose value clang makes first, as for the test of a loop.
    fn value_of(&mut self, condition: Cursor<'_>) {
        if is_logical(under_negations(condition).0) {
            self.visit(condition);
        } else if self.folded(condition).is_none() {
            self.atom(condition);
        }
    }

    /// A condition that is tested as a whole, in one instruction.
    fn atom(&mut self, node: Cursor<'_>) {
        let condition = self.note(node, None);
        self.visit(node);
        self.expected.push(ExpectedTest { condition, inverted: false, part: Part::Whole });
    }

    /// For `&&` or `||`, unless it is part of a larger one.
    fn note_decision(&mut self, logical: Cursor<'_>) {
        if self.decisions.begin(logical.expression_identity()) {
            let entry = self.link(logical, Next::Outcome(true), Next::Outcome(false));
            self.decisions.end(entry);
        }
    }

    /// Adds the operands of a part of a decision, and returns where its evaluation starts.
    fn link(&mut self, part: Cursor<'_>, if_true: Next, if_false: Next) -> Next {
        let (core, odd) = under_negations(part);
        let (true, &[left, right]) = (is_logical(core), &core.operands()[..]) else {
            return match self.folded(part) {
                Some(true) => if_true,
                Some(false) => if_false,
                None => self.decisions.add(part.bare().expression_identity(), if_true, if_false),
            };
        };
        self.decisions.begin(core.expression_identity());
        let (if_true, if_false) = if odd { (if_false, if_true) } else { (if_true, if_false) };
        let second = self.link(right, if_true, if_false);
        match core.binary_operator() == CXBinaryOperator_LOr {
            true => self.link(left, if_true, second),
            false => self.link(left, second, if_false),
        }
    }

    /// Adds a written condition, and returns its index.
    fn note(&mut self, node: Cursor<'_>, cases: Option<Vec<CaseLabel>>) -> usize {
        let shown = node.bare();
        self.decisions.note_condition(shown.expression_identity(), self.written.len());
        let (text, start, end) = quote(shown, self.parts.contains(&shown.expression_identity()));
        let first = node.start().presumed();
        self.unsigned.push(compares_unsigned(node));
        self.written.push(SourceCondition {
            text,
            start,
            end,
            order: self.written.len(),
            span: (first, node.end().presumed().max(first)),
            cases,
            parameters: parameter_use(node),
        });
        self.written.len() - 1
    }
}

fn compares_unsigned(condition: Cursor<'_>) -> bool {
    let (core, _) = under_negations(condition);
    let is_comparison =
        || (CXBinaryOperator_LT..=CXBinaryOperator_NE).contains(&core.binary_operator());
    match (core.kind(), &core.operands()[..]) {
        (CXCursor_BinaryOperator, [left, _]) if is_comparison() => left.ty().is_unsigned(),
        (CXCursor_CallExpr, &[_, test, _]) if core.name() == "__builtin_expect" => {
            compares_unsigned(test)
        }
        _ => core.ty().is_unsigned(),
    }
}

fn has_label(statement: Cursor<'_>) -> bool {
    statement.descendants().iter().any(|node| node.kind() == CXCursor_LabelStmt)
}

fn collect_cases(node: Cursor<'_>, cases: &mut Vec<CaseLabel>) {
    let children = node.children();
    if node.kind() == CXCursor_CaseStmt {
        let mut bounds =
            children[..children.len().saturating_sub(1)].iter().filter_map(|c| c.constant());
        if let Some(lo) = bounds.next() {
            cases.push(CaseLabel { lo, hi: bounds.next().unwrap_or(lo) });
        }
    }
    for child in children {
        if child.kind() != CXCursor_SwitchStmt && !child.is_expression() {
            collect_cases(child, cases);
        }
    }
}

/// Which part of a `for` header is the test. libclang leaves missing parts out.
pub fn test_of_for(node: Cursor<'_>, header: &[Cursor<'_>]) -> Option<usize> {
    if header.len() == 3 {
        return Some(1);
    }
    let start = node.start().in_file();
    if start.content[start.offset..].starts_with(b"for") {
        return header.iter().position(|part| {
            let before = start.content.get(start.offset..part.start().in_file().offset);
            before.unwrap_or_default().iter().filter(|&&byte| byte == b';').count() == 1
        });
    }
    // In a macro there is no text to look at: the other two parts are there for their effect.
    header.iter().position(|part| {
        let bare = part.bare();
        match bare.kind() {
            CXCursor_BinaryOperator => bare.binary_operator() < CXBinaryOperator_Assign,
            CXCursor_UnaryOperator => bare.unary_operator() > CXUnaryOperator_PreDec,
            CXCursor_CompoundAssignOperator | CXCursor_DeclStmt => false,
            _ => bare.ty().kind() != CXType_Void,
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::testing::function;

    fn conditions(body: &str) -> Conditions {
        function(&format!("void f(int a, int b, int c, int *p) {{\n{body}\n}}")).conditions
    }

    /// The text of each expected test, with `~` before one that the IR has inverted.
    fn tests(body: &str) -> Vec<String> {
        let Conditions { written, expected, .. } = conditions(body);
        let show = |test: &ExpectedTest| {
            format!("{}{}", if test.inverted { "~" } else { "" }, written[test.condition].text)
        };
        expected.iter().map(show).collect()
    }

    #[test]
    fn a_condition_that_begins_in_an_argument_of_a_macro_has_all_of_its_use() {
        let body = "#define HAS(x, n) x >= n + 1\nif (HAS(a, ')')) {} if (b == ')') {}";
        assert_eq!(tests(body), ["HAS(a, ')')", "b == ')'"]);
    }

    #[test]
    fn a_part_of_a_macro_is_quoted_as_it_is_expanded() {
        for (definition, used, expected) in [
            ("M(x) (((x) & 0x80) ? 2 : 1)", "c = M(a + 1);", &["(a + 1) & 0x80 in M"][..]),
            (
                "M(x) ((x) >= 'a' && *p++ != '\\'')",
                "if (M(a)) {}",
                &["a >= 'a' in M", "*p++ != '\\'' in M"],
            ),
            (
                "M(x) do { if (!(x)) return; } while (0)",
                "M(p != (void *)0);",
                &["~!(p != NULL) in M"],
            ),
            ("M(x, y) (x < y ? x : y)", "c = M(a, p[2]);", &["a < p[2] in M"]),
            ("M(x, y) y > x", "if (M(a, b)) {}", &["b > a in M"]),
            ("M(i) for (i = 0; i < sizeof(long) * 1e+1; i++)", "M(a) {}", &["a < (8 * 1e+1) in M"]),
            // These are written in the file.
            ("M(x, y) (*(x) == y)", "if (M(p, 3)) {}", &["M(p, 3)"]),
            ("M(x) do { if (x) return; } while (0)", "M(a > 1 && b);", &["a > 1", "b"]),
            ("M(x) ((x) > 9)", "if (M(a) && M(b) == c) {}", &["M(a)", "M(b) == c"]),
        ] {
            assert_eq!(tests(&format!("#define {definition}\n{used}")), expected);
        }
    }

    #[test]
    fn a_macro_of_the_c_library_is_quoted_as_a_call_and_comments_are_left_out() {
        let code = "#include <ctype.h>
            #define IS_NAME(c) (isalnum(c) || -(-c) == '_')
            int f(int a) { return isalpha(a + (1)) || IS_NAME(a) || a /* low */ > // high
                '\\''; }";
        let written = function(code).conditions.written;
        let expected =
            ["isalpha(a + (1))", "isalnum(a) in IS_NAME", "-(-a) == '_' in IS_NAME", "a > '\\''"];
        assert_eq!(Vec::from_iter(written.iter().map(|it| &it.text)), expected);
    }

    #[test]
    fn logical_operators_are_split_into_their_operands() {
        assert_eq!(tests("if (a < 1 && (b ||\n c  >  2)) {}"), ["a < 1", "b", "c > 2"]);
        assert_eq!(tests("c = a || b;"), ["a", "b"]);
        assert!(tests("c = a < b;").is_empty());
    }

    #[test]
    fn a_choice_is_one_condition_unless_an_arm_has_several() {
        assert_eq!(tests("if (a ? b : 0) {}"), ["a", "a ? b : 0", "a ? b : 0"]);
        assert_eq!(tests("if (a ? b && c : 0) {}"), ["a", "b", "c"]);
        assert_eq!(tests("if (!(a ? !p : b ? 1 : b || c)) {}"), ["a", "~!p", "b", "b", "c"]);
    }

    #[test]
    fn a_negation_is_dropped_where_clang_branches_but_not_in_a_loop_test() {
        assert_eq!(tests("if (!a) {} if (!!b) {} while (!c) {}"), ["~!a", "!!b", "!c"]);
    }

    #[test]
    fn tests_come_in_the_order_of_execution() {
        assert_eq!(tests("for (; a; p += c ? 1 : 2) if (b) {}"), ["a", "b", "c"]);
        assert_eq!(tests("do { if (b) {} } while (a);"), ["b", "a"]);
        assert_eq!(tests("p[a ? 0 : 1] = b ? 2 : 3;"), ["b", "a"]);
    }

    #[test]
    fn constants_dead_arms_and_sizeof_have_no_tests() {
        assert_eq!(
            tests("if (0) { if (a) {} } else if (b) {} while (1) c = sizeof(a && b);"),
            ["b"]
        );
    }

    #[test]
    fn a_decision_leads_from_operand_to_operand_through_negations_and_constants() {
        let Conditions { written, decisions, .. } =
            conditions("if (!(a || !b) || (0 && p) || c) {} if (a) {}");
        let [Decision { operands }] = &decisions[..] else { panic!("{decisions:?}") };
        let ways =
            operands.iter().map(|it| (&*written[it.condition].text, it.if_true, it.if_false));
        let (yes, no, third) = (Next::Outcome(true), Next::Outcome(false), Next::Operand(2));
        let expected = [("a", third, Next::Operand(1)), ("!b", third, yes), ("c", yes, no)];
        assert_eq!(Vec::from_iter(ways), expected);
    }

    #[test]
    fn a_condition_has_its_place_in_the_file() {
        let condition = &conditions("if ((a > 10)) {}").written[0];
        assert_eq!((condition.start, condition.end), ((2, 6), (2, 12)));
    }

    #[test]
    fn a_switch_has_its_labels_but_not_those_of_an_inner_one() {
        let body =
            "switch (a) { case 'A': case -1: switch (b) { case 7:; } case 2 ... 5: default:; }";
        let cases = conditions(body).written.remove(0).cases.unwrap();
        let ranges: Vec<_> = cases.iter().map(|case| (case.lo, case.hi)).collect();
        assert_eq!(ranges, [(65, 65), (-1, -1), (2, 5)]);
    }
}
