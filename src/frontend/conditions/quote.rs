//! The text of a condition, as reports quote it.

use crate::frontend::libclang::Cursor;
use crate::frontend::text::{column_at, readable};

/// No one writes a longer condition. Such an extent comes from a macro, and spans unrelated text.
const LONGEST_TEXT: usize = 2000;

/// A line and a column, both from 1.
pub type LineColumn = (u32, u32);

/// The text on one line, with its start and end in the file.
pub(super) fn quote(shown: Cursor<'_>) -> (String, LineColumn, LineColumn) {
    let (mut start, end) = (shown.start().in_file(), shown.end().in_file());
    let mut text = shown.text();
    // It begins in an argument of a macro, and ends in its body.
    if closes_too_much(text) {
        start = shown.start().outside_macros().in_file();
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
        readable(text).split_whitespace().collect::<Vec<_>>().join(" "),
        (start.line, column_at(start.content, start.offset)),
        (end_line, column_at(start.content, start.offset + text.len())),
    )
}

/// Whether code has a `)` without its `(`, outside of quotes.
fn closes_too_much(code: &[u8]) -> bool {
    let (mut depth, mut quote, mut bytes) = (0, None, code.iter().copied());
    while let Some(byte) = bytes.next().filter(|_| depth >= 0) {
        match (quote, byte) {
            (Some(_), b'\\') => _ = bytes.next(),
            (Some(open), _) => quote = Some(open).filter(|&open| open != byte),
            (None, b'"' | b'\'') => quote = Some(byte),
            (None, _) => depth += i32::from(byte == b'(') - i32::from(byte == b')'),
        }
    }
    depth < 0
}
