//! JSON that a person can read and a diff can follow: short values stay on one line.

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

/// About what an editor shows without scrolling. A line may pass it, since widths are only estimated.
const WIDTH: usize = 110;
/// What a number, a boolean or a null counts as. Most numbers in a report are small.
const SCALAR_WIDTH: usize = 3;

pub fn text(value: &impl Serialize) -> Result<String> {
    let mut text = Vec::new();
    write(&serde_json::to_value(value)?, 0, &mut text)?;
    Ok(String::from_utf8(text)? + "\n")
}

/// What is left of `room` once a value is written on one line, or `None` if it does not fit. The small
/// numbers count quotes, colons, commas and spaces.
fn room_after(value: &Value, room: usize) -> Option<usize> {
    match value {
        Value::Array(items) => {
            items.iter().try_fold(room, |room, item| room_after(item, room.checked_sub(2)?))
        }
        Value::Object(map) => map
            .iter()
            .try_fold(room, |room, (key, item)| room_after(item, room.checked_sub(key.len() + 6)?)),
        Value::String(text) => room.checked_sub(text.len() + 2),
        _ => room.checked_sub(SCALAR_WIDTH),
    }
}

fn write(value: &Value, depth: usize, text: &mut Vec<u8>) -> Result<()> {
    let (brackets, items, members) = match value {
        Value::Array(items) => (b"[]", &items[..], None),
        Value::Object(members) => (b"{}", &[][..], Some(members)),
        scalar => return Ok(serde_json::to_writer(text, scalar)?),
    };
    let only_numbers = value.is_array() && items.iter().all(Value::is_number);
    let one_line = only_numbers || room_after(value, WIDTH.saturating_sub(2 * depth)).is_some();
    let break_line = |depth: usize, text: &mut Vec<u8>| {
        text.push(b'\n');
        text.resize(text.len() + 2 * depth, b' ');
    };
    let members = members.into_iter().flatten().map(|(key, item)| (Some(key), item));
    text.push(brackets[0]);
    for (index, (key, item)) in items.iter().map(|item| (None, item)).chain(members).enumerate() {
        if index > 0 {
            text.extend_from_slice(if one_line { b", " } else { b"," });
        }
        if !one_line {
            break_line(depth + 1, text);
        }
        if let Some(key) = key {
            serde_json::to_writer(&mut *text, key)?;
            text.extend_from_slice(b": ");
        }
        write(item, depth + 1, text)?;
    }
    if !one_line {
        break_line(depth, text);
    }
    text.push(brackets[1]);
    Ok(())
}
