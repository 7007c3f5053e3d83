//! The functions that only pass a call on to `malloc`, `free` or their like. A leak or a second `free` is
//! reported where such a function is called, or all such findings in a library would have one place.

use super::ir::Node;
use super::link;
use crate::contract::names::{allocates, frees};
use crate::contract::usage::CallSite;
use crate::frontend::project::Project;
use crate::model::ctype::Kind;
use crate::model::library::{self, Use};

pub fn is_wrapper(function: Node<'_>, project: &Project) -> bool {
    let Some((unit, position)) = link::origin(function) else { return false };
    let (types, function) =
        (&project.units[unit].source.types, &project.units[unit].functions[position]);
    let is_untyped = |id| {
        types.element(id).is_some_and(|to| types[to].kind == Kind::Void || types[to].size == 1)
    };
    let is_shaped_so = (allocates(&function.name) && is_untyped(function.returns))
        || (frees(&function.name) && function.params.iter().any(|it| is_untyped(it.variable.ty)));
    let is_library = |call: &CallSite| library::find(&call.callee).is_some();
    let calls = &function.usage.calls;
    is_shaped_so
        && !function.usage.writes_memory
        && function.usage.indirect_calls.is_empty()
        && calls.iter().all(is_library)
        && calls.iter().any(|call| manages_memory(&call.callee))
}

/// For a function of the C library.
pub fn manages_memory(name: &str) -> bool {
    library::find(name)
        .is_some_and(|it| it.can_fail_to_allocate || it.position_of(Use::Freed).is_some())
}
