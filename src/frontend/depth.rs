//! Tells the functions whose syntax trees are too deep to be walked by recursion.

use nix::sys::resource::{Resource, getrlimit};

use super::libclang::Cursor;

/// Twice the longest chains that generators are known to write. Some of clang's own work grows with
/// the square of the depth.
const MOST_LEVELS: u64 = 20_000;
/// The stack that one level may take, in any walk of kpath's or of clang's.
const BYTES_FOR_A_LEVEL: u64 = 4 << 10;

/// Why the body of a function cannot be read, if it cannot.
pub fn refusal(body: Cursor<'_>) -> Option<String> {
    let stack = getrlimit(Resource::RLIMIT_STACK).map_or(u64::MAX, |(soft, _)| soft);
    let most = MOST_LEVELS.min(stack / BYTES_FOR_A_LEVEL);
    let remedy = if most < MOST_LEVELS { ", or raise `ulimit -Hs`" } else { "" };
    is_deeper(body, most as usize).then(|| {
        format!(
            "has more than {most} operators, labels or `else if`s in one chain, or is nested that \
             deep; split the chain{remedy}"
        )
    })
}

fn is_deeper(root: Cursor<'_>, most: usize) -> bool {
    // Counting is quicker than measuring, and settles it for nearly every function.
    let mut open = Vec::from_iter((root.descendants().len() > most).then_some((root, 0)));
    while let Some((node, depth)) = open.pop() {
        if depth > most {
            return true;
        }
        open.extend(node.children().into_iter().map(|child| (child, depth + 1)));
    }
    false
}
