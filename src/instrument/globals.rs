//! Moves variables into the arena, where they have bounds and can be restored.

#![allow(unsafe_code)]

use std::collections::HashMap;

use anyhow::{Result, bail};
use inkwell::module::Module;
use kpath_runtime::layout;

use super::cells;
use super::ir::{self, Editor, Node};
use super::link::UNDER_TEST_PREFIX;
use super::program::{Global, Program, Reach};
use super::uses::{for_each_use, is_indexed, uses_of};
use crate::frontend::project::Project;
use crate::model::value::presence_key;

/// The bytes given to data whose type is not defined anywhere. The sources cannot name its members,
/// so this only has to be room for code that treats it as bytes.
const OPAQUE_SIZE: u64 = 256;
/// Half of the cells that are not for locals, which leaves as many for inputs and the heap.
const MOST_GLOBAL_CELLS: u64 = layout::FIRST_LOCAL_CELL / 2;

/// Every thread-local variable has one instance, as in a program of one thread.
pub fn flatten_thread_locals(module: &mut Module<'_>) {
    let accessors = ir::functions(module)
        .into_iter()
        .filter(|f| f.name().starts_with("llvm.threadlocal.address"));
    for call in accessors.flat_map(Node::calls) {
        call.replace_with(call.operand(0));
        // SAFETY: the module is borrowed exclusively, and each call comes up once.
        unsafe { call.erase() };
    }
}

/// The constructors, in the order in which they run. The list itself is removed, as is that of destructors.
pub fn take_constructors<'m>(module: &'m mut Module<'_>) -> Vec<Node<'m>> {
    let module = &*module;
    let list = ir::variable(module, "llvm.global_ctors").and_then(Node::initializer);
    let mut entries: Vec<_> = list
        .iter()
        .flat_map(|list| list.operands())
        .map(|entry| (entry.operand(0).int(), entry.operand(1)))
        .collect();
    entries.sort_by_key(|(priority, _)| *priority);
    for list in ir::variables(module).into_iter().filter(|list| list.name().starts_with("llvm.")) {
        // SAFETY: the module is borrowed exclusively, and only handles on functions are kept.
        unsafe { list.erase_variable() };
    }
    entries.into_iter().map(|(_, function)| function).collect()
}

/// The variables that no function writes, each with whether another file could.
pub fn unwritten(module: &Module<'_>) -> HashMap<String, bool> {
    let fixed = ir::variables(module).into_iter().filter(|&variable| !uses_of(variable).written);
    fixed.map(|variable| (variable.name(), !variable.is_internal())).collect()
}

/// Chooses the variables to move and their addresses, and notes who uses each in `summaries`.
pub fn lay_out<'m>(
    module: &'m Module<'_>,
    editor: &Editor<'m>,
    project: &Project,
    unit: usize,
    unwritten: &HashMap<String, bool>,
    summaries: &mut HashMap<Node<'m>, Reach>,
    program: &mut Program,
) -> Result<Vec<Node<'m>>> {
    let sources = || {
        project.units[unit].source.links.iter().chain([&unit]).map(|&u| &project.units[u].source)
    };
    let is_constant = |variable: Node<'_>| variable.is_read_only() && !variable.is_declaration();
    let (mut moved, mut sizes) = (Vec::new(), Vec::new());
    for variable in ir::variables(module) {
        let symbol = variable.name();
        let undefined = sources().find_map(|source| {
            let data = source.undefined_data.iter().find(|data| data.name == symbol)?;
            Some(Some(source.types[data.ty].size).filter(|&size| size > 0).unwrap_or(OPAQUE_SIZE))
        });
        let size = match (variable.is_declaration(), undefined) {
            (true, Some(size)) => size,
            (true, None) => continue,
            // The optimiser folds what is read of it. For an index, the solver needs an object with a fixed address.
            _ if is_constant(variable) && !uses_of(variable).written && !is_indexed(variable) => {
                continue;
            }
            _ => editor.object_size(variable).unwrap_or(0),
        };
        moved.push(variable);
        sizes.push((lasting_name(variable), size));
    }
    let (first_cell, (cells, end)) = (program.global_cells, cells::choose(&sizes));
    program.global_cells += end;
    if program.global_cells > MOST_GLOBAL_CELLS {
        bail!(
            "the program's variables take more room than kpath has for them; test fewer functions with -f"
        );
    }
    for (index, &variable) in moved.iter().enumerate() {
        let (symbol, constant) = (variable.name(), is_constant(variable));
        let (cell, size) = (first_cell + cells[index], sizes[index].1);
        let source_name = symbol.strip_prefix(UNDER_TEST_PREFIX).unwrap_or(&symbol);
        let is_presence = project.absent.iter().any(|absent| presence_key(absent) == symbol);
        let is_known_to_unit = symbol.starts_with(UNDER_TEST_PREFIX)
            || is_presence
            || project.units[unit].globals.iter().any(|g| g.external && g.variable.name == symbol);
        let has_value = variable.initializer().is_some_and(|value| !value.is_zero());
        program.globals.push(Global {
            name: (is_known_to_unit && !is_literal(variable)).then(|| source_name.to_owned()),
            address: layout::address_in(cell, variable.alignment().min(layout::PAGE)),
            size,
            constant,
            initial: has_value.then(|| format!("__kpath_initial_{index}")),
            changeable: !constant && unwritten.get(&symbol) != Some(&false),
            is_written: !unwritten.contains_key(&symbol),
            set_by_constructor: false,
            is_presence,
        });
        summaries.insert(
            variable,
            Reach {
                globals: [index].into(),
                externals: Default::default(),
                ..summaries[&variable].clone()
            },
        );
        for_each_use(variable, &mut |user, uses| {
            // A use in an initializer is in no function, so it counts for all that reach the variable.
            let owner = if user.is_instruction() { user.function() } else { variable };
            let summary = summaries.entry(owner).or_default();
            summary.reads.extend(uses.read.then_some(index));
            summary.writes.extend((uses.written && !constant).then_some(index));
        });
    }
    Ok(moved)
}

/// A name that edits elsewhere leave as it is. A literal goes by that of a function or a variable that uses it.
fn lasting_name(variable: Node<'_>) -> String {
    let users = is_literal(variable).then(|| name_of_a_user(variable));
    users.flatten().unwrap_or_else(|| stem(variable))
}

/// clang names a literal `.str.3`, or by a number alone.
fn is_literal(variable: Node<'_>) -> bool {
    stem(variable).chars().next().is_none_or(|first| first == '.')
}

fn name_of_a_user(value: Node<'_>) -> Option<String> {
    let name = |user: Node<'_>| match user {
        _ if user.is_instruction() => Some(stem(user.function())),
        _ if user.is_variable() => Some(stem(user)),
        constant => name_of_a_user(constant),
    };
    value.users().into_iter().filter_map(name).min()
}

/// Without the numbers by which clang and the linker tell namesakes apart.
fn stem(global: Node<'_>) -> String {
    let name = global.name();
    let parts = name.strip_prefix(UNDER_TEST_PREFIX).unwrap_or(&name).split('.');
    Vec::from_iter(parts.filter(|part| part.parse::<u64>().is_err())).join(".")
}

/// Replaces each variable by its address, and keeps its initial value as a constant.
///
/// # Safety
///
/// `moved` must hold each variable once. No handle on one of them, or on a constant that is built
/// on one, may be used again.
pub unsafe fn relocate<'m>(editor: &Editor<'m>, moved: &[Node<'m>], program: &Program) {
    for (variable, global) in moved.iter().zip(&program.globals) {
        if let (Some(name), Some(value)) = (&global.initial, variable.initializer()) {
            editor.export_constant(name, value);
        }
    }
    for (variable, global) in moved.iter().zip(&program.globals) {
        // SAFETY: the caller's promise.
        unsafe {
            variable.replace_global(editor.address(global.address));
            variable.erase_variable();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::instrument::pipeline::LoopHooks;
    use crate::instrument::testing::Sample;

    fn names<'s>(sample: &'s Sample, globals: &BTreeSet<usize>) -> Vec<&'s str> {
        let names =
            globals.iter().filter_map(|&index| sample.program.globals[index].name.as_deref());
        Vec::from_iter(names.collect::<BTreeSet<_>>())
    }

    fn global<'s>(sample: &'s Sample, name: &str) -> &'s Global {
        sample.program.globals.iter().find(|global| global.name.as_deref() == Some(name)).unwrap()
    }

    #[test]
    fn a_function_reads_and_writes_what_it_and_its_callees_do() {
        let sample = Sample::of(
            "int in, out, passed, untouched;
         _Thread_local int both;
         void take(int *p) { both++; }
         void f(void) { out = in; take(&passed); }
         void other(void) { untouched = 1; }",
        );
        assert_eq!(names(&sample, &sample.reach("f").reads), ["both", "in", "passed"]);
        assert_eq!(names(&sample, &sample.reach("f").writes), ["both", "out", "passed"]);
    }

    #[test]
    fn each_variable_gets_its_size_alignment_and_cells() {
        let sample = Sample::of(
            "char big[100000]; _Alignas(256) short aligned = 7; extern long missing[3];
         const int table[2][2] = {{1}, {2}}, pair[2] = {3, 4};
         long f(int i) { return big[i] + aligned + missing[i] + table[1][i] + pair[1]; }",
        );
        let [big, aligned, missing] =
            ["big", "aligned", "missing"].map(|name| global(&sample, name));
        assert_eq!([big.size, aligned.size, missing.size], [100_000, 2, 24]);
        assert_eq!(aligned.address % 256, 0);
        assert!(aligned.initial.is_some() && big.initial.is_none());
        assert!(global(&sample, "table").constant);
        assert_eq!(sample.program.globals.len(), 4, "what is read at a known place stays");
        let cell = |address: u64| address >> layout::CELL_SHIFT;
        let mut all = sample.program.globals.clone();
        all.sort_by_key(|global| global.address);
        for pair in all.windows(2) {
            assert!(cell(pair[0].address + pair[0].size) < cell(pair[1].address));
        }
    }

    #[test]
    fn new_literals_in_one_function_do_not_move_those_of_another() {
        let addresses = |first: &str| {
            let sample = Sample::of(&format!(
                r#"const char *g(int x) {{ return {first}; }}
                static const char *names[] = {{"one", "two"}};
                const char *f(int x) {{ return x > 1 ? "many" : names[x]; }}"#
            ));
            let used = sample.reach("f").globals.iter();
            let used = Vec::from_iter(used.map(|&at| sample.program.globals[at].address));
            (used, sample.program.global_cells)
        };
        assert_eq!(addresses("0").0.len(), 4);
        assert_eq!(addresses("0"), addresses(r#"x ? "yes" : "no""#));
    }

    #[test]
    fn a_static_that_nothing_writes_cannot_change() {
        let sample = Sample::of(
            "static int fixed = 1, counted; int shared;
         int f(void) { return fixed + counted++ + shared; }",
        );
        let changeable =
            ["fixed", "counted", "shared"].map(|name| global(&sample, name).changeable);
        assert_eq!(changeable, [false, true, true]);
    }

    #[test]
    fn a_static_of_another_file_has_no_name_here() {
        let files = [
            ("a.c", "static char state; long g(void); long f(void) { return state++ + g(); }"),
            ("b.c", "static long state; long g(void) { return state++; }"),
        ];
        let sample = Sample::of_files(&files, LoopHooks::default());
        let globals =
            sample.program.globals.iter().map(|global| (global.name.as_deref(), global.size));
        assert_eq!(BTreeSet::from_iter(globals), [(Some("state"), 1), (None, 8)].into());
    }

    #[test]
    fn constructors_are_exported_by_priority() {
        let sample = Sample::of(
            "int ready, plain;
         void first(void) { ready = 1; }
         __attribute__((constructor(200))) static void late(void) {}
         __attribute__((constructor(101))) static void early(void) { first(); }
         int f(void) { return ready + plain; }",
        );
        let calls = sample.program.constructors.iter().map(|name| sample.calls(name, "first"));
        assert_eq!(Vec::from_iter(calls), [1, 0]);
        assert_eq!(
            ["ready", "plain"].map(|name| global(&sample, name).set_by_constructor),
            [true, false]
        );
    }
}
