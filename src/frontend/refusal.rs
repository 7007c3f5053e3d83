//! Tells the functions that are too deep to be walked by recursion, or too large for LLVM.

#![allow(non_upper_case_globals)]

use std::ops::Range;
use std::sync::LazyLock;

use clang_sys::*;
use nix::sys::resource::{Resource, getrlimit};

use super::libclang::Cursor;

/// clang takes seconds for a chain of `||` this long, and its time grows with the square.
const MOST_LEVELS: u64 = 10_000;
/// The stack that one level may take, in any walk of kpath's or of clang's.
const BYTES_FOR_A_LEVEL: u64 = 4 << 10;
/// Locals times loops and `if`s. To make a register of a local, LLVM may go through the whole
/// function, which takes seconds at this size.
const MOST_BREADTH: usize = 4_000_000;

/// A body that is not read.
#[derive(Clone, Debug)]
pub struct Refusal {
    /// A sentence without its subject.
    pub reason: String,
    /// The bytes between its braces, if they can be left out with no effect on the rest of the file.
    pub inside: Option<Range<usize>>,
}

pub fn refusal(body: Cursor<'_>) -> Option<Refusal> {
    let nodes = body.descendants();
    let reason = too_deep(body, nodes.len()).or_else(|| too_broad(&nodes))?;
    let inside = match body.text() {
        [b'{', inside @ .., b'}'] if !inside.contains(&b'#') => {
            let start = body.start().in_file().offset + 1;
            Some(start..start + inside.len())
        }
        _ => None,
    };
    Some(Refusal { reason, inside })
}

/// How deep a walk by recursion may go.
pub fn most_levels() -> u64 {
    static MOST: LazyLock<u64> = LazyLock::new(|| {
        let stack = getrlimit(Resource::RLIMIT_STACK).map_or(u64::MAX, |(soft, _)| soft);
        MOST_LEVELS.min(stack / BYTES_FOR_A_LEVEL)
    });
    *MOST
}

fn too_deep(body: Cursor<'_>, nodes: usize) -> Option<String> {
    let most = most_levels();
    let mut open = Vec::from_iter((nodes as u64 > most).then_some((body, 0)));
    while let Some((node, depth)) = open.pop() {
        if depth > most {
            let remedy = if most < MOST_LEVELS { ", or raise `ulimit -Hs`" } else { "" };
            return Some(format!(
                "has more than {most} operators, labels or `else if`s in one chain, or is nested \
                 that deep; split the chain{remedy}"
            ));
        }
        open.extend(node.children().into_iter().map(|child| (child, depth + 1)));
    }
    None
}

fn too_broad(nodes: &[Cursor<'_>]) -> Option<String> {
    let count =
        |kinds: &[CXCursorKind]| nodes.iter().filter(|it| kinds.contains(&it.kind())).count();
    let locals = count(&[CXCursor_VarDecl]);
    let choices = count(&[CXCursor_IfStmt, CXCursor_ForStmt, CXCursor_WhileStmt, CXCursor_DoStmt]);
    (locals * choices > MOST_BREADTH).then(|| {
        format!(
            "has {locals} locals among {choices} loops and `if`s, too many to compile; split it"
        )
    })
}
