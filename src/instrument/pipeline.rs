//! From bitcode to a module that is ready for the JIT.
//!
//! Linking and LLVM's passes free values, so it matters which handles are kept across them. None
//! is kept across `globaldce`. Those kept across the linking of the hooks and `mem2reg` are on
//! functions and global variables, which neither frees.

#![allow(unsafe_code)]

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::{Result, anyhow, bail};
use inkwell::OptimizationLevel;
use inkwell::context::Context;
use inkwell::module::Module;
use inkwell::passes::PassBuilderOptions;
use inkwell::targets::{CodeModel, InitializationConfig, RelocMode, Target, TargetMachine};

use super::checks::{self, CheckInserter};
use super::ir::{self, Editor, Node};
use super::link::UNDER_TEST_PREFIX;
pub use super::loops::LoopHooks;
use super::program::{Program, Reach};
use super::references::References;
use super::wrappers::is_wrapper;
use super::{
    error_calls, globals, hooks, latitude, link, locals, loops, mutants, reach, routines, volatile,
};
use crate::frontend::glue::{STUB_PREFIX, THUNK_PREFIX};
use crate::frontend::project::Project;

pub struct ModuleSpec<'a> {
    pub project: &'a Project,
    pub unit: usize,
    /// The bitcode of each unit, by its index.
    pub bitcode: &'a [Vec<u8>],
    /// The functions that are called from outside.
    pub called: &'a [String],
    pub loops: LoopHooks,
    /// The functions that are compiled with their mutants, by unit and position. They make no
    /// difference to the [`Program`], but for its sites.
    pub mutated: &'a BTreeSet<(usize, usize)>,
    /// The cell of the arena from which its globals are laid out.
    pub first_cell: u64,
}

/// Applies LLVM's passes, named as for `opt -passes`.
///
/// # Safety
/// No handle on a value that these passes free may be used afterwards.
pub unsafe fn run_passes(module: &Module<'_>, passes: &str) -> Result<()> {
    Target::initialize_native(&InitializationConfig::default()).map_err(|error| anyhow!(error))?;
    let triple = TargetMachine::get_default_triple();
    let target = Target::from_triple(&triple).map_err(|error| anyhow!("{error}"))?;
    let machine = target
        .create_target_machine(
            &triple,
            "x86-64",
            "",
            OptimizationLevel::Less,
            RelocMode::Default,
            CodeModel::JITDefault,
        )
        .ok_or_else(|| anyhow!("LLVM has no code generator for this machine"))?;
    module
        .run_passes(passes, &machine, PassBuilderOptions::create())
        .map_err(|error| anyhow!("{error}"))
}

pub fn instrument<'c>(
    context: &'c Context,
    spec: &ModuleSpec<'_>,
) -> Result<(Module<'c>, Program)> {
    let mut module = link::program(context, spec.project, spec.unit, spec.bitcode)?;
    // The source's functions are tested even if they say `always_inline`. Intrinsics must be inlined.
    let of_source = ir::functions(&module).into_iter().filter(|&f| link::origin(f).is_some());
    of_source.for_each(|function| function.remove_attribute("alwaysinline"));
    // SAFETY: no handle has been kept yet.
    unsafe { run_passes(&module, "always-inline") }?;
    let mut program = Program { global_cells: spec.first_cell, ..Program::default() };
    globals::flatten_thread_locals(&mut module);
    let unwritten = globals::unwritten(&module);
    let replaceable = [ir::functions(&module), ir::variables(&module)].concat().into_iter();
    let replaceable: HashSet<_> =
        replaceable.filter(|&it| reach::is_replaceable(it)).map(Node::name).collect();
    program.constructors = keep_only_what_is_called(&mut module, spec)?;
    let constructors: Vec<_> =
        program.constructors.iter().filter_map(|name| ir::function(&module, name)).collect();

    let editor = Editor::new(context, &module);
    let references = References::of(&module);
    let everything = [ir::functions(&module), ir::variables(&module)].concat();
    let mut summaries: HashMap<_, _> =
        everything.iter().map(|&node| (node, reach::summary(node))).collect();
    for (node, summary) in summaries.iter_mut().filter(|it| replaceable.contains(&it.0.name())) {
        let symbol = node.name();
        let name = symbol.strip_prefix(UNDER_TEST_PREFIX).unwrap_or(&symbol);
        // kpath's own stubs and flags are weak too.
        summary.replaceable.extend((!name.starts_with("__kpath")).then(|| name.to_owned()));
    }
    let moved = globals::lay_out(
        &module,
        &editor,
        spec.project,
        spec.unit,
        &unwritten,
        &mut summaries,
        &mut program,
    )?;
    program.size = summaries.values().map(|summary| summary.instructions).sum();

    let is_from_source =
        |function: &Node<'_>| !function.is_declaration() && !function.name().starts_with("__kpath");
    let mut functions: Vec<_> = ir::functions(&module)
        .into_iter()
        .filter(|f| is_from_source(f) || constructors.contains(f))
        .collect();
    functions.sort_by_key(|&function| {
        link::origin(function).map(|(unit, position)| (unit != spec.unit, unit, position))
    });
    // SAFETY: the handles are on what the sources name, and no C name starts like an inlined hook's.
    unsafe { hooks::add(context, &module) }?;
    let (mut routine_of_each, volatile) = (Vec::new(), volatile::values(&functions));
    for &function in &functions {
        let summary = summaries.entry(function).or_default();
        let routine = add_steps(function, spec, &editor, &volatile, &mut program, summary)?;
        summary.routines.extend(routine);
        routine_of_each.push(routine);
    }
    if program.branches.len() > u16::MAX.into() {
        bail!(
            "the functions have more than {} branches together; test fewer of them with -f",
            u16::MAX
        );
    }
    note_reach(spec, &module, &constructors, &references, &summaries, &mut program);

    // SAFETY: it frees only instructions, and the handles that are kept are on functions and variables.
    unsafe { run_passes(&module, "function(mem2reg)") }?;
    let (recursive, silent_errors) = (references.recursive(), error_calls::silent(&module));
    let wrappers = functions.iter().copied().filter(|&it| is_wrapper(it, spec.project)).collect();
    for (&function, routine) in functions.iter().zip(routine_of_each) {
        let instructions = function.all_instructions();
        locals::place(function, &editor);
        error_calls::check(&instructions, &silent_errors, routine, &editor, &mut program);
        let casts_to_unaligned = link::origin(function).is_none_or(|(unit, position)| {
            spec.project.units[unit].functions[position].usage.casts_to_unaligned
        });
        CheckInserter {
            editor: &editor,
            program: &mut program,
            routine,
            moved: &moved,
            casts_to_unaligned,
            checks_alignment: link::origin(function)
                .is_none_or(|(unit, _)| spec.project.units[unit].source.checks_alignment()),
            wrappers: &wrappers,
        }
        .check(function, &instructions);
        if function.is_variadic() {
            let in_frame = editor.before(function.blocks()[0].opening()).words(1);
            editor.call("__kpath_va_enter", &[in_frame]);
        }
        if recursive.contains(&function) {
            count_depth(function, routine, &editor, &mut program);
        }
    }
    // A call of the runtime stands before each call of clang's handlers, which are not linked.
    for handler in
        ir::functions(&module).into_iter().filter(|f| f.name().starts_with("__ubsan_handle_"))
    {
        for call in handler.calls() {
            // SAFETY: each call comes up once, no other handle on an instruction is left, and the
            // editor adds no more instructions.
            unsafe { call.erase() };
        }
    }
    // SAFETY: `lay_out` lists each variable once, and no handle from above is used below.
    unsafe { globals::relocate(&editor, &moved, &program) };
    ir::functions(&module).into_iter().for_each(set_attributes);
    module.strip_debug_info();
    drop(editor);
    module.verify().map_err(|error| anyhow!("kpath made IR that is not valid: {error}"))?;
    Ok((module, program))
}

/// Drops all that no thunk of `spec.called`, stub or constructor reaches. Returns the names under
/// which the constructors are exported.
fn keep_only_what_is_called(module: &mut Module<'_>, spec: &ModuleSpec<'_>) -> Result<Vec<String>> {
    let mut constructors = Vec::new();
    for (index, constructor) in globals::take_constructors(module).into_iter().enumerate() {
        let name = format!("constructor.{index}");
        constructor.rename(&name);
        constructors.push(name);
    }
    let is_root = |name: String| {
        name.starts_with(STUB_PREFIX)
            || name.strip_prefix(THUNK_PREFIX).is_some_and(|f| spec.called.iter().any(|c| c == f))
    };
    for node in [ir::functions(module), ir::variables(module)].concat() {
        if !node.is_declaration() && !is_root(node.name()) {
            node.make_internal();
        }
    }
    constructors.iter().filter_map(|name| ir::function(module, name)).for_each(Node::make_external);
    // SAFETY: the module is borrowed mutably, so there is no handle.
    unsafe { run_passes(module, "globaldce") }?;
    Ok(constructors)
}

/// Does all that must come before locals become registers. Returns the index of the routine, which
/// a function of a system header does not have.
fn add_steps<'m>(
    function: Node<'m>,
    spec: &ModuleSpec<'_>,
    editor: &Editor<'m>,
    volatile: &HashSet<Node<'m>>,
    program: &mut Program,
    summary: &mut Reach,
) -> Result<Option<usize>> {
    let origin = link::origin(function);
    let routine = origin.map(|_| program.routines.len());
    let probes = origin
        .map(|origin| routines::add(function, origin, spec.project, program))
        .transpose()?
        .unwrap_or_default();
    let waiting = probes.iter().filter(|probe| volatile.contains(&probe.point.value()));
    program.volatile_conditions.extend(waiting.map(|probe| probe.first_branch));
    let sites = origin.map(|_| mutants::add(function, &probes, spec.project, program));
    // This comes before the steps, whose conversions of addresses must not be taken for the program's.
    latitude::instrument(function, editor, summary);
    loops::instrument(function, routine, &probes, spec.loops, editor, (program, summary));
    probes.iter().for_each(|probe| probe.record(editor));
    checks::drop_needless(function, editor);
    locals::fill_scalars(function, editor);
    if let Some(sites) = sites.filter(|_| origin.is_some_and(|it| spec.mutated.contains(&it))) {
        // SAFETY: of the function's instructions, only the probes have handles, and they are done with.
        unsafe { mutants::compile(&sites, editor) };
    }
    Ok(routine)
}

/// Gives the program the reach of each called function.
fn note_reach<'m>(
    spec: &ModuleSpec<'_>,
    module: &'m Module<'_>,
    constructors: &[Node<'m>],
    references: &References<'m>,
    summaries: &HashMap<Node<'m>, Reach>,
    program: &mut Program,
) {
    let sum = |nodes: &[Node<'m>]| {
        let mut reach = Reach::default();
        nodes.iter().for_each(|node| reach.absorb(&summaries[node]));
        reach
    };
    let at_start = sum(&references.closure(constructors));
    at_start.writes.iter().for_each(|&global| program.globals[global].set_by_constructor = true);
    for name in spec.called {
        let Some(thunk) = ir::function(module, &format!("{THUNK_PREFIX}{name}")) else { continue };
        let is_called = |routine: usize| {
            let (unit, position) = program.routines[routine].origin;
            let function = &spec.project.units[unit].functions[position];
            let is_peer =
                function.external && spec.project.units[spec.unit].function(name).is_none();
            function.name == *name && (unit == spec.unit || is_peer)
        };
        let reach_of = |nodes: &[Node<'m>]| {
            let mut reach = sum(nodes);
            // A constructor may have left pointers to its functions behind.
            if reach.calls_pointers && at_start.hidden_choices {
                reach.absorb(&at_start);
            }
            reach.globals.extend(&at_start.globals);
            reach.uses_float_environment |= at_start.uses_float_environment;
            reach.routines.sort_by_key(|&routine| (!is_called(routine), routine));
            reach.routines.dedup();
            is_called(*reach.routines.first()?).then(|| (name.clone(), reach))
        };
        let (direct, all) =
            (references.closure(&[thunk]), references.closure_with_pointers(&[thunk]));
        let through_state = (all.len() > direct.len()).then(|| reach_of(&all)).flatten();
        let direct = reach_of(&direct);
        program.reach.extend(direct);
        program.reach_through_state.extend(through_state);
    }
}

/// Makes a recursive function count its depth, from before its first call to each return.
fn count_depth<'m>(
    function: Node<'m>,
    routine: Option<usize>,
    editor: &Editor<'m>,
    program: &mut Program,
) {
    let line = routine.map_or(0, |routine| program.routines[routine].routine.line);
    let calls_itself = |call: &Node<'m>| call.callee() == Some(function);
    let place =
        function.all_instructions().into_iter().find(calls_itself).map_or((line, 1), Node::place);
    let site = editor.int(32, program.site(routine, place, None));
    let body = function.blocks()[0].terminator();
    let first_call = body.block().instructions().into_iter().find(|instruction| {
        instruction.callee().is_some_and(|c| !hooks::is_hook(c) && !c.name().starts_with("__kpath"))
    });
    editor.before(first_call.unwrap_or(body)).call("kpath.descend", &[site]);
    for end in locals::returns(function) {
        editor.before(end).call("kpath.ascend", &[]);
    }
}

pub(super) fn set_attributes(function: Node<'_>) {
    let name = function.name();
    if name.starts_with("llvm.")
        || hooks::is_hook(function)
        || name.starts_with("__kpath") && function.is_declaration()
    {
        return;
    }
    // Every call must happen as written, since the runtime counts and checks them.
    for promise in ["memory", "willreturn", "speculatable"] {
        function.remove_attribute(promise);
    }
    if function.is_declaration() {
        function.add_attribute("nobuiltin");
    } else {
        function.add_attribute("null_pointer_is_valid");
        function.tag("no-builtins", "");
        function.tag("frame-pointer", "none");
        function.tag("disable-tail-calls", "true");
    }
}
