//! Loads the bitcode of a unit and of those it needs into one module.

mod assembly;
mod effects;
mod regions;
mod weak;

use anyhow::{Result, anyhow};
use inkwell::context::Context;
use inkwell::memory_buffer::MemoryBuffer;
use inkwell::module::Module;

use super::ir::{self, Editor, Node};
use crate::frontend::glue::{STUB_PREFIX, THUNK_PREFIX};
use crate::frontend::project::Project;

/// The tag that says which function of which unit an IR function is.
pub const ORIGIN: &str = "kpath-origin";
/// Marks the `static` variables of the unit under test, which the linker would rename if another
/// unit had the same names.
pub const UNDER_TEST_PREFIX: &str = "under-test.";

/// The unit that defines a function, and its position among that unit's functions.
pub fn origin(function: Node<'_>) -> Option<(usize, usize)> {
    let tag = function.tagged(ORIGIN)?;
    let (unit, position) = tag.split_once(':')?;
    Some((unit.parse().ok()?, position.parse().ok()?))
}

fn parse<'c>(context: &'c Context, bytes: &[u8]) -> Result<Module<'c>> {
    let buffer = MemoryBuffer::create_from_memory_range_copy(bytes, "kpath");
    context
        .create_module_from_ir(buffer)
        .map_err(|error| anyhow!("LLVM cannot read clang's output: {error}"))
}

/// # Safety
/// A declaration that the text defines is freed, so no handle on one may be used afterwards.
#[allow(unsafe_code)]
pub unsafe fn add_text<'c>(context: &'c Context, module: &Module<'c>, text: &str) -> Result<()> {
    let added = parse(context, text.as_bytes())?;
    added.set_triple(&module.get_triple());
    added.set_data_layout(&module.get_data_layout());
    module.link_in_module(added).map_err(|error| anyhow!("cannot add the hooks: {error}"))
}

/// The module of one unit, with each of the source's functions tagged with its origin.
pub fn load<'c>(
    context: &'c Context,
    project: &Project,
    unit: usize,
    bitcode: &[u8],
) -> Result<Module<'c>> {
    let module = parse(context, bitcode)?;
    for (position, function) in project.units[unit].functions.iter().enumerate() {
        let defined = [function.symbol.clone(), format!("\u{1}{}", function.symbol)]
            .into_iter()
            .find_map(|name| ir::function(&module, &name));
        defined
            .filter(|f| !f.is_declaration())
            .into_iter()
            .for_each(|f| f.tag(ORIGIN, &format!("{unit}:{position}")));
    }
    Ok(module)
}

/// One module of the unit and the units that it links, with calls of missing functions going to their stubs.
#[allow(unsafe_code)]
pub fn program<'c>(
    context: &'c Context,
    project: &Project,
    unit: usize,
    bitcode: &[Vec<u8>],
) -> Result<Module<'c>> {
    let with_stubs = |unit: usize| -> Result<Module<'c>> {
        let module = load(context, project, unit, &bitcode[unit])?;
        let source = &project.units[unit].source;
        if source.is_foreign {
            // SAFETY: the module is new.
            unsafe { assembly::replace(&module, &Editor::new(context, &module), project, source) };
        }
        for stub in &source.stubs {
            if let Some(entry) = stub.with_effects(&source.types) {
                effects::add(context, &module, project, stub, entry)?;
            }
        }
        for declared in
            ir::functions(&module).into_iter().filter(|function| function.is_declaration())
        {
            let stub = source.stubs.iter().find(|stub| stub.symbol == declared.name());
            let stub = stub.filter(|stub| !source.weak.contains(&stub.symbol));
            let defined =
                stub.and_then(|stub| ir::function(&module, &format!("{STUB_PREFIX}{}", stub.name)));
            if let Some(stub) = defined {
                // SAFETY: the module is new, and the only handles on it are these on its functions.
                unsafe { declared.replace_global(stub) };
            }
        }
        Ok(module)
    };
    let module = with_stubs(unit)?;
    for variable in ir::variables(&module).into_iter().filter(|variable| variable.is_internal()) {
        variable.rename(&format!("{UNDER_TEST_PREFIX}{}", variable.name()));
    }
    // Of two weak definitions the first wins, so this is the order in which the exported tests link.
    let mut links = project.units[unit].source.links.clone();
    links.sort_unstable();
    for &other in &links {
        let linked = with_stubs(other)?;
        let is_entry_point = |function: &Node<'_>| {
            function.name() == "main" || function.name().starts_with(THUNK_PREFIX)
        };
        ir::functions(&linked)
            .into_iter()
            .filter(|f| is_entry_point(f) && !f.is_declaration())
            .for_each(Node::make_internal);
        // A C99 inline function that both files have was made external in each.
        for name in &project.units[other].source.inline_functions {
            let twice = ir::function(&module, name).is_some_and(|known| !known.is_declaration());
            ir::function(&linked, name).filter(|_| twice).into_iter().for_each(Node::make_internal);
        }
        let file = &project.units[other].source.file;
        module.link_in_module(linked).map_err(|error| anyhow!("cannot link {file}: {error}"))?;
    }
    let sources: Vec<_> =
        links.iter().chain([&unit]).map(|&at| &project.units[at].source).collect();
    for region in sources.iter().flat_map(|source| &source.regions) {
        // SAFETY: there is no handle on the module's values.
        unsafe { regions::bound(&module, &Editor::new(context, &module), region) };
    }
    // SAFETY: the same.
    unsafe { regions::gather_sections(&module, &Editor::new(context, &module)) };
    for device in &project.extern_devices {
        if let Some(symbol) = ir::variable(&module, &device.name).filter(|it| it.is_declaration()) {
            // SAFETY: there is no other handle on the module's values.
            unsafe { symbol.replace_global(Editor::new(context, &module).address(device.address)) };
        }
    }
    for name in &project.absent {
        // SAFETY: there is no handle on the module's values.
        unsafe { weak::resolve(&module, &Editor::new(context, &module), &sources, name) };
    }
    Ok(module)
}
