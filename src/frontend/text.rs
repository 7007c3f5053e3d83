//! Reads text as editors save it: with a byte-order mark, in UTF-16, or in Latin-1.

use std::fs;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;

use anyhow::{Result, anyhow};

#[derive(Clone, Debug)]
pub struct Text {
    /// What a compiler is given: the file itself, or UTF-16 turned into UTF-8.
    pub bytes: Vec<u8>,
    /// The name that `iconv` has for the encoding, if the file had to be converted.
    pub converted_from: Option<&'static str>,
    /// Parts have been blanked.
    pub is_edited: bool,
    /// What compilers see in place of parts of this file and of its headers.
    pub patches: Vec<Patch>,
}

/// Bytes that lie over as many of a file's, so that all else keeps its line and column.
#[derive(Clone, Debug, PartialEq)]
pub struct Patch {
    pub path: String,
    pub offset: usize,
    pub bytes: Vec<u8>,
}

impl Text {
    pub fn read(path: &Path) -> Result<Text> {
        let bytes = fs::read(path).map_err(|error| match error.kind() {
            ErrorKind::NotFound => anyhow!("{}: no such file; check the path", path.display()),
            _ => anyhow!("cannot read {}: {error}", path.display()),
        })?;
        Ok(Text::decode(bytes))
    }

    pub fn plain(bytes: Vec<u8>) -> Text {
        Text { bytes, converted_from: None, is_edited: false, patches: Vec::new() }
    }

    /// Puts spaces in place of some bytes, so that all else keeps its line and column.
    pub fn blank(&mut self, range: Range<usize>) {
        let bytes = self.bytes.get_mut(range).unwrap_or_default().iter_mut();
        bytes.filter(|byte| !matches!(byte, b'\n' | b'\r')).for_each(|byte| *byte = b' ');
        self.is_edited = true;
    }

    /// The contents that a compiler is given: of this text's file, which is at `path`, and then of
    /// each patched header.
    pub fn contents(&self, path: &str) -> Vec<(String, Vec<u8>)> {
        let mut files = indexmap::IndexMap::from([(path.to_owned(), self.bytes.clone())]);
        for Patch { path, offset, bytes } in &self.patches {
            let file =
                files.entry(path.clone()).or_insert_with(|| fs::read(path).unwrap_or_default());
            file.iter_mut().skip(*offset).zip(bytes).for_each(|(old, new)| *old = *new);
        }
        files.into_iter().collect()
    }

    fn decode(bytes: Vec<u8>) -> Text {
        let (encoding, big_endian, mark_len) = match bytes[..] {
            [0xff, 0xfe, ..] => ("UTF-16", false, 2),
            [0xfe, 0xff, ..] => ("UTF-16", true, 2),
            // Without a mark, UTF-16 shows in the zero bytes of the first two characters.
            [1..=255, 0, 1..=255, 0, ..] => ("UTF-16LE", false, 0),
            [0, 1..=255, 0, 1..=255, ..] => ("UTF-16BE", true, 0),
            _ => return Text::plain(bytes),
        };
        let code_unit = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        let code_units: Vec<u16> =
            bytes[mark_len..].chunks_exact(2).map(|pair| code_unit([pair[0], pair[1]])).collect();
        let bytes = String::from_utf16_lossy(&code_units).into_bytes();
        Text { converted_from: Some(encoding), ..Text::plain(bytes) }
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
    let start = memchr::memrchr2(b'\n', b'\r', before).map_or(0, |i| i + 1);
    let line = &before[start..];
    // Generated code has lines with thousands of conditions, so the usual case copies nothing.
    let len = match line.is_ascii() {
        true => line.len(),
        false => readable(line.strip_prefix(BOM).unwrap_or(line)).len(),
    };
    len as u32 + 1
}

/// Continued lines are joined too.
pub fn without_comments(text: &str) -> String {
    let (mut code, mut chars, mut quote) = (String::new(), text.chars().peekable(), None);
    while let Some(c) = chars.next() {
        match c {
            '/' if quote.is_none() && chars.next_if_eq(&'*').is_some() => {
                while chars.next().is_some_and(|c| c != '*' || chars.next_if_eq(&'/').is_none()) {}
                code.push(' ');
                continue;
            }
            '/' if quote.is_none() && chars.peek() == Some(&'/') => {
                while chars.next_if(|&c| !matches!(c, '\n' | '\r')).is_some() {}
                continue;
            }
            '\\' => {
                code.extend(
                    chars.next().filter(|&it| it != '\n').into_iter().flat_map(|it| [c, it]),
                );
                continue;
            }
            '"' | '\'' if quote.is_none() => quote = Some(c),
            _ if c == '\n' || quote == Some(c) => quote = None,
            _ => {}
        }
        code.push(c);
    }
    code
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf_16_is_converted_with_or_without_a_mark() {
        let encoded =
            |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        for (bytes, encoding) in [
            (encoded("\u{feff}int é𝄞;", u16::to_le_bytes), "UTF-16"),
            (encoded("\u{feff}int é𝄞;", u16::to_be_bytes), "UTF-16"),
            (encoded("int é𝄞;", u16::to_le_bytes), "UTF-16LE"),
            (encoded("int é𝄞;", u16::to_be_bytes), "UTF-16BE"),
        ] {
            let text = Text::decode(bytes);
            assert_eq!(
                (&text.bytes[..], text.converted_from),
                ("int é𝄞;".as_bytes(), Some(encoding))
            );
        }
    }

    #[test]
    fn other_bytes_reach_the_compiler_unchanged_and_people_normalised() {
        let bytes = b"\xef\xbb\xbfa\r\n\xe9\r\xc3\xa9\n";
        let text = Text::decode(bytes.to_vec());
        assert_eq!((&text.bytes[..], text.converted_from), (&bytes[..], None));
        assert_eq!(text.normalised(), "a\né\né\n");
    }

    #[test]
    fn columns_count_the_bytes_of_the_normalised_line() {
        assert_eq!(column_at(b"\xef\xbb\xbfx", 3), 1);
        assert_eq!(column_at(b"ab\rcd", 4), 2);
        // Latin-1's one byte for é is two in UTF-8.
        assert_eq!(column_at(b"\xe9x", 1), 3);
    }
}
