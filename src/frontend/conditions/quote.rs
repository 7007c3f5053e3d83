//! The text of a condition, as reports quote it.

use super::expansion;
use crate::frontend::libclang::{Cursor, Location};
use crate::frontend::text::{column_at, readable, without_comments};

/// No one writes a longer condition. Such an extent comes from a macro, and spans unrelated text.
const LONGEST_TEXT: usize = 2000;

/// A line and a column, both from 1.
pub type LineColumn = (u32, u32);

/// The text on one line, with its start and end in the file. `is_part` of a macro's expansion, it may have none of its own.
pub(super) fn quote(shown: Cursor<'_>, is_part: bool) -> (String, LineColumn, LineColumn) {
    let (mut start, mut end) = (shown.start().in_file(), shown.end().in_file());
    let mut text = shown.text();
    // An end in what one macro hands to another has the place where the outer one's use starts.
    if end.offset >= start.offset
        && end.content.as_ptr() == start.content.as_ptr()
        && is_in_definition(shown.end())
    {
        end.offset += length_of_use(&end.content[end.offset..]);
        text = &start.content[start.offset..end.offset];
    }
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
            false => {
                without_comments(&readable(text)).split_whitespace().collect::<Vec<_>>().join(" ")
            }
        },
        (start.line, column_at(start.content, start.offset)),
        (end_line, column_at(start.content, start.offset + text.len())),
    )
}

fn is_in_definition(location: Location<'_>) -> bool {
    let (spelled, used) = (location.spelled(), location.in_file());
    (spelled.content.as_ptr(), spelled.offset) != (used.content.as_ptr(), used.offset)
}

/// Of the name at the start of some code, with its arguments.
fn length_of_use(code: &[u8]) -> usize {
    let code = &code[..code.len().min(LONGEST_TEXT)];
    let name = code.iter().take_while(|&&it| it.is_ascii_alphanumeric() || it == b'_').count();
    let mut closings = (name..code.len()).filter(|&at| code[at] == b')');
    let is_last = |&at: &usize| depths(&code[..=at]).last() == Some(&(b')', 0));
    match code[name..].trim_ascii_start().first() {
        Some(b'(') => closings.find(is_last).map_or(name, |at| at + 1),
        _ => name,
    }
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
