//! The syntax of the formats of `printf` and `scanf`, with glibc's extensions.

use crate::outcome::{Fault, Result};

/// `hh`, `l` and the like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Length {
    Char,
    Short,
    Plain,
    /// `l`, and `j`, `z` and `t`, which have the same size on x86-64.
    Long,
    /// `ll`, `L` and `q`, which glibc does not tell apart.
    Longest,
}

impl Length {
    pub fn integer_size(self) -> u64 {
        match self {
            Length::Char => 1,
            Length::Short => 2,
            Length::Plain => 4,
            Length::Long | Length::Longest => 8,
        }
    }
}

/// A width or a precision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    Unstated,
    Fixed(u64),
    /// `*`, with the position of its argument.
    From(usize),
}

/// One `%…` that takes an argument, or has a width that does. Positions count from 0, after the format.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conversion {
    pub width: Amount,
    pub precision: Amount,
    pub length: Length,
    /// `S` and `C` are given as `ls` and `lc`.
    pub letter: u8,
    pub position: Option<usize>,
    /// The `m` of `scanf`.
    pub allocates: bool,
}

impl Conversion {
    pub fn is_float(&self) -> bool {
        b"aAeEfFgG".contains(&self.letter)
    }

    /// For text: whether its characters are wide.
    pub fn is_wide(&self) -> bool {
        matches!(self.length, Length::Long | Length::Longest)
    }
}

pub fn of_print(format: &[u8]) -> impl Iterator<Item = Result<Conversion>> {
    conversions(format, Reader::print)
}

pub fn of_scan(format: &[u8]) -> impl Iterator<Item = Result<Conversion>> {
    conversions(format, Reader::scan)
}

/// Text that a `scanf` format reads to its end.
pub fn example_of_scan(format: &[u8]) -> Vec<u8> {
    /// A wider field is a bound on a string, and not a column.
    const WIDEST_COLUMN: u64 = 32;
    let (mut reader, mut text) = (Reader { rest: format, unnumbered: 0 }, Vec::new());
    loop {
        text.extend(reader.rest.iter().take_while(|&&byte| byte != b'%'));
        let start = reader.skip_past(b'%').map(|()| reader.rest);
        let Some((start, conversion)) = start.and_then(|start| Some((start, reader.scan()?)))
        else {
            return text;
        };
        let written = &start[..start.len() - reader.rest.len()];
        let adjoins = reader.rest.starts_with(b"%") && !reader.rest.starts_with(b"%%");
        let width = match conversion.width {
            Amount::Fixed(width @ ..=WIDEST_COLUMN) => Some(width as usize),
            _ => None,
        };
        match (conversion.letter, width) {
            (b'n', _) => {}
            (b'%', _) => text.push(b'%'),
            (b'c', _) => text.extend(std::iter::repeat_n(b'x', width.unwrap_or(1))),
            (b'[', _) => text.extend(member_of_set(written)),
            // With nothing between two fields, only a full width or a blank ends the first.
            (_, Some(width)) if adjoins => text.extend(format!("{:0width$}", 1).bytes()),
            (_, None) if adjoins && takes_word(reader.rest) => text.extend(b"1 "),
            _ => text.push(b'1'),
        }
    }
}

/// Whether the first conversion of a format skips blanks and then reads something.
fn takes_word(format: &[u8]) -> bool {
    of_scan(format).next().is_some_and(|first| first.is_ok_and(|c| !b"cn[".contains(&c.letter)))
}

/// A character that a conversion such as `15[^,]` accepts. Letters come first, since they end a number.
fn member_of_set(conversion: &[u8]) -> Option<u8> {
    let set =
        &conversion[conversion.iter().position(|&byte| byte == b'[')? + 1..conversion.len() - 1];
    let (is_negated, set) = set.strip_prefix(b"^").map_or((false, set), |rest| (true, rest));
    let is_listed = |byte: u8| {
        let in_range = |range: &[u8]| range[1] == b'-' && (range[0]..=range[2]).contains(&byte);
        (byte != b'-' && set.contains(&byte))
            || [set.first(), set.last()].contains(&Some(&byte))
            || set.windows(3).any(in_range)
    };
    (b'g'..=b'z').chain(b'0'..=b'~').chain(1..=u8::MAX).find(|&byte| is_listed(byte) != is_negated)
}

fn conversions<'a>(
    format: &'a [u8],
    read: impl Fn(&mut Reader<'a>) -> Option<Conversion>,
) -> impl Iterator<Item = Result<Conversion>> {
    let mut reader = Reader { rest: format, unnumbered: 0 };
    std::iter::from_fn(move || {
        reader.skip_past(b'%')?;
        Some(read(&mut reader).ok_or(Fault::BadFormat.into()))
    })
}

struct Reader<'a> {
    rest: &'a [u8],
    /// The arguments so far that were taken in order.
    unnumbered: usize,
}

impl<'a> Reader<'a> {
    fn print(&mut self) -> Option<Conversion> {
        let numbered = self.numbered();
        self.take_any(b"-+ #0'I");
        let width = self.amount();
        let precision = match self.eat(b".").then(|| self.amount()) {
            Some(Amount::Unstated) => Amount::Fixed(0),
            stated => stated.unwrap_or(Amount::Unstated),
        };
        let (length, letter) = self.length_and_letter(b"diouxXbBaAeEfFgGcspnm%")?;
        let position = (!b"m%".contains(&letter)).then(|| numbered.unwrap_or_else(|| self.next()));
        Some(Conversion { width, precision, length, letter, position, allocates: false })
    }

    fn scan(&mut self) -> Option<Conversion> {
        let numbered = self.numbered();
        let is_skipped = self.take_any(b"*'I").contains(&b'*');
        let width = self.number().filter(|&n| n > 0).map_or(Amount::Unstated, Amount::Fixed);
        let allocates = self.eat(b"m");
        let (length, letter) = self.length_and_letter(b"diouxXbaAeEfFgGcs[pn%")?;
        if letter == b'[' {
            // A bracket that comes first belongs to the set.
            self.eat(b"^");
            self.eat(b"]");
            self.skip_past(b']')?;
        }
        let position =
            (!is_skipped && letter != b'%').then(|| numbered.unwrap_or_else(|| self.next()));
        Some(Conversion { width, precision: Amount::Unstated, length, letter, position, allocates })
    }

    fn next(&mut self) -> usize {
        self.unnumbered += 1;
        self.unnumbered - 1
    }

    /// Reads an argument's number, such as `3$`, and returns its position from 0.
    fn numbered(&mut self) -> Option<usize> {
        let start = self.rest;
        let number = self.number().filter(|&number| number > 0 && self.eat(b"$"));
        if number.is_none() {
            self.rest = start;
        }
        number.map(|number| number as usize - 1)
    }

    fn amount(&mut self) -> Amount {
        match self.eat(b"*") {
            true => Amount::From(self.numbered().unwrap_or_else(|| self.next())),
            false => self.number().map_or(Amount::Unstated, Amount::Fixed),
        }
    }

    fn length_and_letter(&mut self, letters: &[u8]) -> Option<(Length, u8)> {
        let length = match self.take_any(b"hlLqjzZtw") {
            b"" => Length::Plain,
            b"hh" => Length::Char,
            b"h" => Length::Short,
            b"l" | b"j" | b"z" | b"Z" | b"t" => Length::Long,
            b"ll" | b"L" | b"q" => Length::Longest,
            // C23's `w32`, and `wf32` for `int_fast32_t`.
            b"w" => match (self.eat(b"f"), self.number()?) {
                (_, 8) => Length::Char,
                (false, 16) => Length::Short,
                (false, 32) => Length::Plain,
                (_, 16 | 32 | 64) => Length::Long,
                _ => return None,
            },
            _ => return None,
        };
        let (&letter, rest) = self.rest.split_first()?;
        self.rest = rest;
        match letter {
            b'S' | b'C' => Some((Length::Long, letter.to_ascii_lowercase())),
            _ => letters.contains(&letter).then_some((length, letter)),
        }
    }

    fn number(&mut self) -> Option<u64> {
        let digits = self.take_any(b"0123456789");
        let add =
            |sum: u64, digit: &u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
        (!digits.is_empty()).then(|| digits.iter().fold(0, add))
    }

    fn eat(&mut self, text: &[u8]) -> bool {
        self.rest.strip_prefix(text).map(|rest| self.rest = rest).is_some()
    }

    fn take_any(&mut self, set: &[u8]) -> &'a [u8] {
        let count = self.rest.iter().take_while(|byte| set.contains(byte)).count();
        let (taken, rest) = self.rest.split_at(count);
        self.rest = rest;
        taken
    }

    fn skip_past(&mut self, stop: u8) -> Option<()> {
        self.rest = &self.rest[self.rest.iter().position(|&byte| byte == stop)? + 1..];
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_a_format_has_its_literal_text_and_a_value_for_each_field() {
        for (format, example) in [
            ("x=%ld, y=%lf%%", "x=1, y=1%"),
            ("%4d%2d%2d", "0001011"),
            ("%d%u%n", "1 1"),
            ("%15[^=]=%[A-F]%*[-]%2c", "g=A-xx"),
            ("%d%[", "1"),
        ] {
            assert_eq!(example_of_scan(format.as_bytes()), example.as_bytes(), "{format}");
        }
    }

    #[test]
    fn a_conversion_is_split_into_amounts_length_and_letter() {
        let found: Vec<_> = of_print(b"a %-8.*lld %y").collect();
        let first = Conversion {
            width: Amount::Fixed(8),
            precision: Amount::From(0),
            length: Length::Longest,
            letter: b'd',
            position: Some(1),
            allocates: false,
        };
        assert_eq!(found, [Ok(first), Err(Fault::BadFormat.into())]);
    }

    #[test]
    fn a_set_may_hold_what_looks_like_a_conversion_and_must_end() {
        assert_eq!(of_scan(b"%[^]%d]%%%*[%]").filter(|c| c.unwrap().position.is_some()).count(), 1);
        for wrong in [&b"%[^]"[..], b"%", b"%y"] {
            assert_eq!(of_scan(wrong).next(), Some(Err(Fault::BadFormat.into())));
        }
    }
}
