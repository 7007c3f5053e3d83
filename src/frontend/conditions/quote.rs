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
    // It ends in an argument of a macro whose use it begins with, or holds.
    if depth_after(text) > 0 {
        let rest = &start.content[start.offset..];
        text = &rest[..closed_length(rest, text.len()).unwrap_or(text.len())];
        end.line = start.line + text.iter().filter(|&&byte| byte == b'\n').count() as u32;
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
    let name = code.iter().take_while(|&&it| it.is_ascii_alphanumeric() || it == b'_').count();
    let has_arguments = code[name..].trim_ascii_start().starts_with(b"(");
    has_arguments.then(|| closed_length(code, name)).flatten().unwrap_or(name)
}

/// Of the shortest start of some code that is longer than `least`, and ends by closing all its parentheses.
fn closed_length(code: &[u8], least: usize) -> Option<usize> {
    let mut lengths =
        (least + 1..=code.len().min(LONGEST_TEXT)).filter(|&len| code[len - 1] == b')');
    lengths.find(|&len| depth_after(&code[..len]) == 0)
}

fn depth_after(code: &[u8]) -> i32 {
    depths(code).last().map_or(0, |&(_, depth)| depth)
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
