//! Finds the mutants of a function, and compiles them all into it behind the runtime's selector.
//!
//! ```text
//! %sum = add i32 %a, %b    becomes    %sum = add i32 %a, %b
//!                                     %used = call i64 @__kpath_mutate(site, %sum, %a, %b)
//! ```
//!
//! They are found in clang's unoptimised IR, so code inside macros has mutants too. A constant expression
//! counts as one constant.

mod operators;
mod site;
mod statements;

use std::collections::{HashMap, HashSet};

use kpath_runtime::mutation::{Mutation, Numbers, Operator};

use self::site::{MutantSite, Rewrite, Slip};
use super::branch_points::under_negations;
use super::ir::{Editor, Node};
use super::program::Program;
use super::steps::Probe;
use crate::frontend::project::Project;
use crate::model::mutant::Mutant;
use crate::model::routine::Condition;

/// What the macros of the C library call. The code around such a call is not the user's, or in the
/// case of `assert` is none that a passing test could guard.
const IN_LIBRARY_MACROS: [&str; 5] = [
    "__assert_fail",
    "__ctype_b_loc",
    "__ctype_tolower_loc",
    "__ctype_toupper_loc",
    "__kpath_va_take",
];
/// A longer condition is cut where a mutant is described.
const LONGEST_CONDITION: usize = 60;

/// Gives the program's last routine its mutants, and returns their sites with their numbers.
pub fn add<'m>(
    function: Node<'m>,
    probes: &[Probe<'m>],
    project: &Project,
    program: &mut Program,
) -> Vec<(u32, MutantSite<'m>)> {
    let Some(instrumented) = program.routines.last_mut() else { return Vec::new() };
    let ((unit, position), routine) = (instrumented.origin, &mut instrumented.routine);
    let (source, renumbering) =
        (&project.units[unit].functions[position], &project.units[unit].renumberings[position]);
    let instructions = function.all_instructions();
    let places_of = |names: &[&str]| -> HashSet<(u32, u32)> {
        let calls = |it: &&Node<'_>| it.callee_name().is_some_and(|name| names.contains(&&*name));
        instructions.iter().filter(calls).map(|call| call.place()).collect()
    };
    let (foreign, asserts) = (places_of(&IN_LIBRARY_MACROS), places_of(&IN_LIBRARY_MACROS[..1]));
    let is_unsigned = |probe: &Probe<'_>| {
        probe.point.condition.and_then(|at| source.conditions.unsigned.get(at)) == Some(&true)
    };
    let tested: HashMap<Node<'m>, bool> = (probes.iter())
        .flat_map(|it| {
            [it.point.value(), under_negations(it.point.value()).0]
                .map(|value| (value, is_unsigned(it)))
        })
        .collect();

    let (mut sites, mut statements) = (Vec::new(), statements::SiteFinder::new(function));
    let is_the_users =
        |it: &&Node<'_>| !it.is_sanitizer_code() || operators::checked(**it).is_some();
    for &instruction in instructions.iter().filter(is_the_users) {
        let (line, column) = instruction.place();
        let line = renumbering.line_in_file(line, column);
        let found = [
            operators::of(instruction, tested.get(&instruction).copied()),
            statements.of(instruction, source.block_calls.contains(&line)),
        ];
        if !foreign.contains(&instruction.place())
            && (source.line..=source.end_line).contains(&line)
        {
            sites.extend(found.into_iter().flatten().map(|site| ((line, column), site)));
        }
    }
    for probe in probes.iter().filter(|it| !asserts.contains(&it.point.anchor.place())) {
        let condition = &routine.conditions[probe.condition];
        sites
            .extend(stuck(probe, condition).map(|site| ((condition.line, condition.column), site)));
    }

    let numbered = |((line, column), site): ((u32, u32), MutantSite<'m>)| {
        let number = program.mutations.len() as u32;
        for Slip { text, operator, offsets } in site.changes.iter().cloned() {
            routine.mutants.push(Mutant { line, column, change: text });
            let (numbers, has_boundary) = (site.numbers, site.has_boundary);
            program.mutations.push(Mutation {
                site: number,
                numbers,
                operator,
                offsets,
                has_boundary,
            });
        }
        (number, site)
    };
    sites.into_iter().filter(|(_, site)| !site.changes.is_empty()).map(numbered).collect()
}

/// A condition that is always true or always false. For an operand of `&&` or `||`, one of these two
/// mutants drops the operand, and a test that kills that mutant also tells `&&` from `||`.
fn stuck<'m>(probe: &Probe<'m>, condition: &Condition) -> Option<MutantSite<'m>> {
    let point = &probe.point;
    let text: String = match condition.text.char_indices().nth(LONGEST_CONDITION) {
        Some((end, _)) => format!("{}…", &condition.text[..end]),
        None => condition.text.clone(),
    };
    let change = |truth: bool| {
        Slip::to(Operator::Always(truth != point.inverted), format!("`{text}` is always {truth}"))
    };
    let at = Rewrite::Operand { user: point.user, index: point.operand, before: point.anchor };
    (!point.is_switch() && !point.value().is_constant())
        .then(|| MutantSite::new(at, Numbers::Unsigned(1), [true, false].map(change).into()))
}

/// # Safety
/// It frees some jumps, so no handle on one may be used afterwards.
#[allow(unsafe_code)]
pub unsafe fn compile<'m>(sites: &[(u32, MutantSite<'m>)], editor: &Editor<'m>) {
    // Jumps go last: compiling one frees it, and other sites may need to add code before it.
    let (jumps, others): (Vec<_>, Vec<_>) =
        sites.iter().partition(|(_, site)| matches!(site.rewrite, Rewrite::Jump { .. }));
    for (number, site) in others.into_iter().chain(jumps) {
        // SAFETY: the caller's promise; each jump has one site.
        unsafe { site.compile(*number, editor) };
    }
}

#[cfg(test)]
mod tests {
    use crate::instrument::testing::Sample;

    fn changes(code: &str) -> Vec<String> {
        Sample::of(code).routine("f").mutants.iter().map(|it| it.change.clone()).collect()
    }

    #[test]
    fn a_condition_has_its_parameter_its_relations_its_constant_and_its_two_truths() {
        let expected = [
            "`x` becomes `y`",
            "`>` becomes `>=`",
            "`>` becomes `!=`",
            "30 becomes 31",
            "30 becomes 29",
            "`x > 30` is always true",
            "`x > 30` is always false",
        ];
        assert_eq!(changes("int f(int x, int y) { return x > 30 ? x : y; }"), expected);
    }

    #[test]
    fn arithmetic_has_the_same_mutants_whether_or_not_its_overflow_is_checked() {
        let expected = [
            "the increment becomes a decrement",
            "the assignment is dropped",
            "`*` becomes `+`",
            "`*` becomes `/`",
            "`-` becomes `+`",
        ];
        for ty in ["int", "unsigned", "long"] {
            let code = format!("{ty} f({ty} x, {ty} *a) {{ x++; return x * a[x] - x; }}");
            assert_eq!(changes(&code), expected, "{ty}");
        }
    }

    #[test]
    fn statements_are_dropped_but_not_the_first_value_of_a_local() {
        let code = "void g(int, int); void f(int *p, int x) { int y = x; *p = y; g(x, y); }";
        let expected = [
            "the assignment is dropped",
            "arguments 1 and 2 of `g` are swapped",
            "the call of `g` is dropped",
        ];
        assert_eq!(changes(code), expected);
    }

    #[test]
    fn a_struct_that_is_copied_is_no_call_of_memcpy() {
        let changes = |f: &str| changes(&format!("struct s {{ long a, b, c; }};\n{f}"));
        assert_eq!(changes("struct s f(struct s x) { return x; }"), [""; 0]);
        let dropped = ["the assignment is dropped"];
        assert_eq!(changes("void f(struct s *p, struct s *q) { *p = *q; }"), dropped);
        let called = [
            "24 becomes 25",
            "24 becomes 23",
            "arguments 1 and 2 of `memcpy` are swapped",
            "the call of `memcpy` is dropped",
        ];
        let both = "#include <string.h>\nvoid f(struct s *p, struct s *q) {
            memcpy(p, q, 24);
            p[0] = *q;
        }";
        assert_eq!(changes(both)[..4], called);
        assert_eq!(changes(both).last().unwrap(), dropped[0]);
    }

    #[test]
    fn the_users_macros_are_mutated_and_the_c_librarys_are_not() {
        let code = "#include <assert.h>\n#include <ctype.h>\n#define BOTH(a, b) ((a) & (b))
            int f(int x, int y) { assert(x > 1); return BOTH(x, isdigit(y)) ; }";
        let found = changes(code);
        assert!(found.iter().all(|change| !change.contains('>')), "{found:?}");
        let code = "#define BOTH(a, b) ((a) & (b))\nint f(int x, int y) { return BOTH(x, y); }";
        assert_eq!(changes(code), ["`&` becomes `|`", "`&` becomes `^`"]);
    }

    #[test]
    fn what_cannot_differ_is_no_mutant() {
        let changes =
            changes("int f(unsigned u, int x) { if (u != 0) return x * 1; return x + 0; }");
        for same in ["`!=` becomes `>`", "`*` becomes `/`", "`+` becomes `-`"] {
            assert!(!changes.iter().any(|change| change == same), "{same}");
        }
    }
}
