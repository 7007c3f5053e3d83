//! Reads text as editors save it: with a byte-order mark, in UTF-16, or in Latin-1.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Result, anyhow};

#[derive(Clone, Debug)]
pub struct Text {
    /// What a compiler is given: the file itself, or UTF-16 turned into UTF-8.
    pub bytes: Vec<u8>,
    /// The name that `iconv` has for the encoding, if the file had to be converted.
    pub converted_from: Option<&'static str>,
}

impl Text {
    pub fn read(path: &Path) -> Result<Text> {
        let bytes = fs::read(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound => anyhow!("{}: no such file; check the path", path.display()),
            _ => anyhow!("cannot read {}: {error}", path.display()),
        })?;
        Ok(Text::decode(bytes))
    }

    fn decode(bytes: Vec<u8>) -> Text {
        let (encoding, big_endian, mark) = match bytes[..] {
            [0xff, 0xfe, ..] => ("UTF-16", false, 2),
            [0xfe, 0xff, ..] => ("UTF-16", true, 2),
            [1..=255, 0, 1..=255, 0, ..] => ("UTF-16LE", false, 0),
            [0, 1..=255, 0, 1..=255, ..] => ("UTF-16BE", true, 0),
            _ => return Text { bytes, converted_from: None },
        };
        let unit = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        let units: Vec<u16> = bytes[mark..].chunks_exact(2).map(|p| unit([p[0], p[1]])).collect();
        Text {
            bytes: String::from_utf16_lossy(&units).into_bytes(),
            converted_from: Some(encoding),
        }
    }

    /// With `\n` line ends and no byte-order mark.
    pub fn normalised(&self) -> String {
        let bytes = self.bytes.strip_prefix(BOM).unwrap_or(&self.bytes);
        readable(bytes).replace("\r\n", "\n").replace('\r', "\n")
    }
}

const BOM: &[u8] = b"\xef\xbb\xbf";

/// UTF-8, with any byte that is not valid in it read as Latin-1.
pub fn readable(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|&byte| char::from(byte)));
    }
    text
}

/// The column, in the normalised text, of the byte at `offset`.
pub fn column_at(bytes: &[u8], offset: usize) -> u32 {
    let before = &bytes[..offset.min(bytes.len())];
    let start =
        before.iter().rposition(|&byte| byte == b'\n' || byte == b'\r').map_or(0, |i| i + 1);
    let line = &before[start..];
    readable(line.strip_prefix(BOM).unwrap_or(line)).len() as u32 + 1
}
