//! The text of a condition, as reports quote it.

use super::expansion;
use crate::frontend::libclang::Cursor;
use crate::frontend::text::{column_at, readable};

/// No one writes a longer condition. Such an extent comes from a macro, and spans unrelated text.
const LONGEST_TEXT: usize = 2000;

/// A line and a column, both from 1.
pub type LineColumn = (u32, u32);

/// The text on one line, with its start and end in the file. `is_part` of a macro's expansion, it may have none of its own.
pub(super) fn quote(shown: Cursor<'_>, is_part: bool) -> (String, LineColumn, LineColumn) {
    let (mut start, end) = (shown.start().in_file(), shown.end().in_file());
    let mut text = shown.text();
    let used = shown.start().outside_macros().in_file();
    let begins_in_argument = used.offset != start.offset;
    let depths = depths(text);
    // It ends in the body of the macro, or in another argument.
    let closes_too_much = depths.iter().any(|&(_, depth)| depth < 0);
    let spans_arguments = begins_in_argument && (text.is_empty() || depths.contains(&(b',', 0)));
    let is_written = begins_in_argument && !closes_too_much;
    let expanded = (spans_arguments && !closes_too_much) || (is_part && !is_written);
    if closes_too_much {
        start = used;
        text = start.content.get(start.offset..end.offset).unwrap_or_default();
    }
    let whole = text.len();
    if text.is_empty() || text.len() > LONGEST_TEXT {
        // It begins or ends inside a macro: show the rest of the line.
        let rest = &start.content[start.offset..];
        let rest = &rest[..rest.len().min(LONGEST_TEXT)];
        text = rest.split(|&byte| byte == b'\n' || byte == b'\r').next().unwrap_or(rest);
    }
    let end_line = if text.len() == whole { end.line } else { start.line };
    (
        match expanded {
            true => expansion::describe(shown),
            false => readable(text).split_whitespace().collect::<Vec<_>>().join(" "),
        },
        (start.line, column_at(start.content, start.offset)),
        (end_line, column_at(start.content, start.offset + text.len())),
    )
}

/// The bytes of some code that are outside of quotes, each with the parentheses that are open after it.
fn depths(code: &[u8]) -> Vec<(u8, i32)> {
    let (mut depth, mut quote, mut bytes) = (0, None, code.iter().copied());
    let mut depths = Vec::new();
    while let Some(byte) = bytes.next() {
        match (quote, byte) {
            (Some(_), b'\\') => _ = bytes.next(),
            (Some(open), _) => quote = Some(open).filter(|&open| open != byte),
            (None, b'"' | b'\'') => quote = Some(byte),
            (None, _) => {
                depth += i32::from(byte == b'(') - i32::from(byte == b')');
                depths.push((byte, depth));
            }
        }
    }
    depths
}
