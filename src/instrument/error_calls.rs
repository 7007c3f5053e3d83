//! To call `reach_error` is the error of a program for verifiers, whatever that function then does.

use inkwell::module::Module;

use super::ir::{self, Editor, Node};
use super::program::Program;
use crate::frontend::glue::STUB_PREFIX;
use crate::model::report::FindingKind;
use crate::model::verifier::{self, ERROR_FUNCTIONS};

/// The error functions that the sources define, and that do not fail an assertion themselves.
pub fn silent<'m>(module: &'m Module<'_>) -> Vec<Node<'m>> {
    let is_nondet = |function: Node<'_>| {
        function.name().strip_prefix(STUB_PREFIX).is_some_and(verifier::is_nondet)
    };
    let asserts =
        |call: Node<'_>| call.callee_name().is_some_and(|name| name.starts_with("__assert"));
    let defined = ERROR_FUNCTIONS
        .iter()
        .filter_map(|name| ir::function(module, name))
        .filter(|it| !it.is_declaration());
    let silent = defined.filter(|function| !function.all_instructions().into_iter().any(asserts));
    silent.filter(|_| ir::functions(module).into_iter().any(is_nondet)).collect()
}

pub fn check<'m>(
    instructions: &[Node<'m>],
    silent: &[Node<'m>],
    routine: Option<usize>,
    editor: &Editor<'m>,
    program: &mut Program,
) {
    for &call in
        instructions.iter().filter(|it| it.callee().is_some_and(|callee| silent.contains(&callee)))
    {
        let check = Some((FindingKind::Assertion, "the error function is called"));
        let site = editor.int(32, program.site(routine, call.place(), check));
        editor.before(call).call("kpath.fault_if", &[editor.int(1, 1), site]);
    }
}
