//! Makes an instrumented module part of a driver, which runs many inputs in one call.
//!
//! A driver only has to tell the runs that are ordinary. It gives up on any other, and the worker then
//! makes that run in the usual way. So no check needs a way back from the runtime.

#![allow(unsafe_code)]

mod selects;

use anyhow::{Context as _, Result, anyhow, ensure};
use inkwell::context::Context;
use inkwell::module::Module;

use super::ir::{self, Editor, Node, Opcode};
use super::pipeline::{run_passes, set_attributes};
use super::{hooks, link};

/// No name of C has a dot.
pub const ENTRY: &str = "driver.loop";
const GIVE_UP: &str = "__kpath_fault";
const STEP: &str = "driver.step";
/// Each hook with the one that the driver has for it.
const REPLACED: [(&str, &str); 2] = [("kpath.step", STEP), ("kpath.check", "driver.check")];

/// Before the loops are optimised, the addresses of the arrays must have come into them.
const TIDY: &str =
    "function(sroa,early-cse<memssa>,instcombine<no-verify-fixpoint>,simplifycfg,gvn)";

/// Links the IR `text`, which defines [`ENTRY`] and the hooks of [`REPLACED`], and drops all that it does not call.
pub fn link<'c>(context: &'c Context, module: &mut Module<'c>, text: &str) -> Result<()> {
    // The linker resolves no name to an internal function.
    ir::functions(module)
        .into_iter()
        .filter(|&it| hooks::is_hook(it))
        .for_each(Node::make_external);
    // SAFETY: the module is borrowed mutably, so there is no handle.
    unsafe { link::add_text(context, module, &hooks::with_layout(text)) }?;
    for node in [ir::functions(module), ir::variables(module)].concat() {
        if !node.is_declaration() && node.name() != ENTRY {
            node.make_internal();
        }
    }
    set_attributes(ir::function(module, ENTRY).context("the driver has no entry")?);

    let editor = Editor::new(context, module);
    let is_drivers = |call: &Node<'_>| REPLACED.iter().any(|it| it.1 == call.function().name());
    for (old, new) in REPLACED {
        let calls = ir::function(module, old).into_iter().flat_map(Node::calls);
        for call in calls.filter(|call| !is_drivers(call)) {
            editor.before(call).call(new, &call.arguments());
            // SAFETY: each call comes up once, and the editor is moved before its next use.
            unsafe { call.erase() };
        }
    }
    let steps = ir::function(module, STEP).into_iter().flat_map(Node::calls);
    steps.for_each(|step| move_into_arms(step, &editor));
    let is_outside = |function: &Node<'_>| match function.name().as_str() {
        GIVE_UP => false,
        "kpath.slow_access" => true,
        name => function.is_declaration() && !name.starts_with("llvm."),
    };
    for call in ir::functions(module).into_iter().filter(is_outside).flat_map(Node::calls) {
        editor.before(call).call(GIVE_UP, &[editor.int(32, 0)]);
    }
    // The place does not matter here, and calls that are alike become one.
    let giving_up = ir::function(module, GIVE_UP).into_iter().flat_map(Node::calls);
    giving_up.for_each(|call| call.set_operand(0, editor.int(32, 0)));
    drop(editor);
    // SAFETY: no handle is kept.
    unsafe { run_passes(module, "globaldce") }?;
    // Assembly could end the process, and the coordinator would not know in which run.
    let mut instructions = ir::functions(module).into_iter().flat_map(Node::all_instructions);
    ensure!(
        !instructions.any(|it| it.callee().is_some_and(Node::is_inline_assembly)),
        "it has assembly"
    );
    module.verify().map_err(|error| anyhow!("kpath made IR that is not valid: {error}"))
}

/// Where each arm of a branch has no other way in, it records its own step, which is then a constant.
fn move_into_arms<'m>(step: Node<'m>, editor: &Editor<'m>) {
    let (number, block) = (step.operand(0), step.block());
    let (branch, arms) = (block.terminator(), block.successors());
    if number.is(Opcode::LLVMSelect)
        && step.next() == Some(branch)
        && branch.branch_condition() == Some(number.operand(0))
        && arms.iter().all(|arm| arm.users().len() == 1)
    {
        for (nth, arm) in (1..).zip(arms) {
            let unused = editor.int(64, 0);
            editor.before(arm.opening()).call(STEP, &[number.operand(nth), unused, unused]);
        }
        // SAFETY: each step comes up once, and the editor is moved before its next use.
        unsafe { step.erase() };
    }
}

/// Inlines the function under test into the driver, and optimises the two together.
pub fn optimise<'c>(context: &'c Context, module: &mut Module<'c>) -> Result<()> {
    for function in ir::functions(module).into_iter().filter(|it| !it.is_declaration()) {
        if !hooks::is_hook(function) {
            function.remove_attribute("noinline");
        }
        // The inliner wants the same for a caller and its callee.
        function.tag("target-cpu", "x86-64");
        function.tag("target-features", &features());
    }
    let passes = format!("always-inline,globaldce,{TIDY},cgscc(inline),{TIDY},default<O3>");
    // SAFETY: the module is borrowed mutably, and no handle is kept.
    unsafe { run_passes(module, &passes) }?;
    let editor = Editor::new(context, module);
    for function in ir::functions(module) {
        selects::replace_branches(function, &editor);
        let selects =
            function.all_instructions().into_iter().filter(|it| it.is(Opcode::LLVMSelect));
        selects.for_each(Node::mark_unpredictable);
    }
    Ok(())
}

/// Those instructions of this processor that speed up a driver, and change no result.
fn features() -> String {
    let all = [
        ("+sse4.1", is_x86_feature_detected!("sse4.1")),
        ("+bmi2", is_x86_feature_detected!("bmi2")),
    ];
    Vec::from_iter(all.into_iter().filter(|(_, is_there)| *is_there).map(|(name, _)| name))
        .join(",")
}
