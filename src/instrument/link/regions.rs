//! The symbols that a linker would define: the ends of a region, and of a section.

#![allow(unsafe_code)]

use inkwell::module::Module;

use crate::instrument::ir::{self, Editor};
use crate::model::source::Region;

/// # Safety
/// No handle on a constant of the module may be used afterwards.
pub unsafe fn bound<'m>(module: &'m Module<'_>, editor: &Editor<'m>, region: &Region) {
    let array =
        ir::variable(module, &region.name).unwrap_or_else(|| editor.declare_variable(&region.name));
    for (name, offset) in &region.symbols {
        if let Some(symbol) = ir::variable(module, name).filter(|it| it.is_declaration()) {
            // SAFETY: the caller's promise.
            unsafe { symbol.replace_global(editor.constant_offset(array, *offset)) };
        }
    }
}

/// Makes one object of the variables of each section whose `__start_` or `__stop_` is used.
///
/// # Safety
/// As for [`bound`].
pub unsafe fn gather_sections<'m>(module: &'m Module<'_>, editor: &Editor<'m>) {
    let variables = ir::variables(module);
    let sections =
        indexmap::IndexSet::<String>::from_iter(variables.iter().filter_map(|it| it.section()));
    for section in sections {
        let ends =
            ["__start_", "__stop_"].map(|end| ir::variable(module, &format!("{end}{section}")));
        let mut members = variables.clone();
        members.retain(|it| !it.is_declaration() && it.section().as_ref() == Some(&section));
        if members.is_empty() || ends == [None, None] {
            continue;
        }
        let (whole, offsets) = editor.join_variables(&format!("section.{section}"), &members);
        let places = members.into_iter().map(Some).chain([ends[1], ends[0]]);
        for (variable, offset) in places.zip(offsets.into_iter().chain([0])) {
            // SAFETY: the caller's promise.
            variable
                .into_iter()
                .for_each(|it| unsafe { it.replace_global(editor.constant_offset(whole, offset)) });
        }
    }
}
