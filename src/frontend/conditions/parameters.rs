//! What a condition reads of the parameters, which tells a check of arguments from one of state.

use clang_sys::{CXCursor_DeclRefExpr, CXCursor_MemberRefExpr, CXCursor_ParmDecl};

use crate::frontend::libclang::Cursor;

/// How directly a condition depends on the parameters of its function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParameterUse {
    None,
    /// It reads only members behind them.
    Members,
    Values,
}

pub(super) fn parameter_use(condition: Cursor<'_>) -> ParameterUse {
    let parameter = |part: Cursor<'_>| {
        let named = part.referenced().filter(|_| part.kind() == CXCursor_DeclRefExpr);
        named.filter(|it| it.kind() == CXCursor_ParmDecl).map(Cursor::identity)
    };
    let parts = condition.descendants();
    let members = parts.iter().filter(|part| part.kind() == CXCursor_MemberRefExpr);
    let bases = members.flat_map(|it| it.operands()).filter(|it| it.ty().is_pointer_like());
    let followed = Vec::from_iter(bases.filter_map(|base| parameter(base.bare())));
    match parts
        .into_iter()
        .chain([condition])
        .filter_map(parameter)
        .any(|it| !followed.contains(&it))
    {
        true => ParameterUse::Values,
        false if followed.is_empty() => ParameterUse::None,
        false => ParameterUse::Members,
    }
}
