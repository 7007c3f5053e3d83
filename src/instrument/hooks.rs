//! Adds the hooks of `hooks.ll` to a module.

use std::mem::offset_of;

use anyhow::Result;
use inkwell::context::Context;
use inkwell::module::Module;
use kpath_runtime::layout::{self, Bounds, HookState};

use super::{ir, link};

/// # Safety
/// As for [`link::add_text`].
#[allow(unsafe_code)]
pub unsafe fn add<'c>(context: &'c Context, module: &Module<'c>) -> Result<()> {
    let text = with_layout(include_str!("hooks.ll"));
    // The linker drops declarations that nothing uses yet, so one function must use them all.
    let declared = text
        .lines()
        .filter(|line| line.starts_with("declare"))
        .filter_map(|line| line.split(['@', '(']).nth(1));
    let uses: String = declared
        .filter(|name| name.starts_with("__kpath"))
        .map(|name| format!("store ptr @{name}, ptr %p\n"))
        .collect();
    let text = &format!("{text}\ndefine void @kpath.keep(ptr %p) {{\n{uses}ret void\n}}");
    // SAFETY: the caller's promise.
    unsafe { link::add_text(context, module, text) }?;
    ir::functions(module)
        .into_iter()
        .filter(|&function| is_hook(function))
        .for_each(ir::Node::make_internal);
    Ok(())
}

/// Replaces the names in some IR that stand for constants of the runtime's layout.
pub fn with_layout(text: &str) -> String {
    let pointer = |address: u64| format!("inttoptr (i64 {address} to ptr)");
    let field = |offset: usize| pointer(layout::HOOK_STATE + offset as u64);
    let constants = [
        ("$CURSOR", field(offset_of!(HookState, cursor))),
        ("$LIMIT", field(offset_of!(HookState, limit))),
        ("$FUEL", field(offset_of!(HookState, fuel))),
        ("$RECURSION", field(offset_of!(HookState, recursion_left))),
        ("$FILL", field(offset_of!(HookState, fill))),
        ("$MOST_TURNS", field(offset_of!(HookState, most_turns))),
        ("$DISPLACEMENT", field(offset_of!(HookState, choices.displacement))),
        ("$OTHER_MAGNITUDES", field(offset_of!(HookState, choices.other_magnitudes))),
        ("$OTHER_TRUTHS", field(offset_of!(HookState, choices.other_truths))),
        ("$STEP_OF_FILL", field(offset_of!(HookState, choices.fill_step))),
        ("$SITE", field(offset_of!(HookState, site))),
        ("$HAS_RECORDS", field(offset_of!(HookState, has_records))),
        ("$TABLE", pointer(layout::TABLE)),
        ("$ENTRY_SIZE", size_of::<Bounds>().to_string()),
        ("$ARENA", layout::ARENA.to_string()),
        ("$DEVICE_SPACE", layout::DEVICE_SPACE.to_string()),
        ("$DEVICE_WRITE", kpath_runtime::registers::WRITE.to_string()),
        ("$CELL_SHIFT", layout::CELL_SHIFT.to_string()),
        ("$CELLS", layout::CELLS.to_string()),
    ];
    constants.iter().fold(text.to_owned(), |text, (name, value)| text.replace(name, value))
}

/// Whether `hooks.ll` defines the function.
pub fn is_hook(function: ir::Node<'_>) -> bool {
    function.name().starts_with("kpath.")
}
