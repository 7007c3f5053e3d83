//! What a function's body changes and returns: the evidence for its role in building state.

#![allow(non_upper_case_globals)]

use clang_sys::*;

use crate::contract::usage::{Returned, Usage};
use crate::frontend::libclang::Cursor;
use crate::frontend::terms::uncast;

/// `place` is assigned to, or counted up or down.
pub fn note_write(place: Cursor<'_>, usage: &mut Usage) {
    let place = place.bare();
    let is_local = place.kind() == CXCursor_DeclRefExpr
        && place.referenced().is_some_and(|variable| variable.linkage() == CXLinkage_NoLinkage);
    usage.writes_memory |= !is_local;
    note_exposed(place, usage);
}

/// `place` may be written, since it has its address taken.
pub fn note_exposed(place: Cursor<'_>, usage: &mut Usage) {
    let place = place.bare();
    if place.kind() == CXCursor_MemberRefExpr {
        usage.written_members.insert(place.name());
    }
}

/// The first `return` that stands in no `if` and behind no label is mostly that of success. One after a
/// `switch` that hands its cases to other functions is for a case that there is not.
pub fn plain_return(body: Cursor<'_>) -> Option<Returned> {
    let statements = body.children();
    let at = statements.iter().position(|node| node.kind() == CXCursor_ReturnStmt)?;
    let switch = statements[..at].last().filter(|node| node.kind() == CXCursor_SwitchStmt);
    let parts = switch.into_iter().flat_map(|switch| switch.descendants());
    let mut calls = parts.filter_map(returned).filter(|it| matches!(it, Returned::ResultOf(_)));
    calls.next().filter(|_| calls.next().is_some()).or_else(|| returned(statements[at]))
}

fn returned(statement: Cursor<'_>) -> Option<Returned> {
    let value =
        *statement.children().first().filter(|_| statement.kind() == CXCursor_ReturnStmt)?;
    match uncast(value) {
        call if call.kind() == CXCursor_CallExpr => Some(Returned::ResultOf(call.name())),
        _ => value.constant().map(Returned::Constant),
    }
}
