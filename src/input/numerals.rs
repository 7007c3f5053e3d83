//! Numbers that are written out in the text of an input: finding them, and writing others.

use std::ops::Range;

use super::domain::{Domain, Number};
use super::mutate::{is_bytes, write_bytes};
use super::plan::{Layout, Plan};
use super::walk::{Input, Live};

/// Only so much of a text is looked through, so that a long one stays cheap.
const LONGEST_TEXT: usize = 512;
/// The digits of 64 bits in base 2.
const MOST_DIGITS: usize = 64;

/// The elements of an array that may hold text.
pub struct TextElements {
    pub live: Live,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NumeralKind {
    Base(u32),
    /// As `strtod` reads it.
    Real,
}

/// A number in a text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Numeral {
    pub live: Live,
    /// Where it starts, with any minus sign, and how many characters it has.
    pub start: usize,
    pub len: usize,
    pub notation: NumeralKind,
    pub value: Number,
    /// It is only a part of a run of digits, as a field of fixed width is.
    pub is_part: bool,
}

/// The strings, wide strings and arrays of bytes of an input.
pub fn texts(plan: &Plan, input: &Input) -> Vec<TextElements> {
    let is_text = |live: &&Live| {
        is_bytes(plan, live) || live.array.is_some_and(|array| plan.arrays[array].text)
    };
    let text = |&live: &Live| {
        let values = input.values[live.slots()].iter().take(LONGEST_TEXT);
        TextElements {
            live,
            bytes: values.map(|&value| value.try_into().unwrap_or(u8::MAX)).collect(),
        }
    };
    input.live.iter().filter(is_text).map(text).collect()
}

impl TextElements {
    /// The numerals, from left to right. Each run of digits is read with and without a minus sign before it.
    pub fn numerals(&self, notation: NumeralKind) -> Vec<Numeral> {
        let mut all = Vec::new();
        for start in 0..self.bytes.len() {
            match notation {
                NumeralKind::Base(base) => self.integers_at(start, base, &mut all),
                NumeralKind::Real => all.extend(self.real_at(start)),
            }
        }
        all
    }

    fn digit(&self, at: usize, base: u32) -> Option<u32> {
        char::from(*self.bytes.get(at)?).to_digit(base)
    }

    fn integers_at(&self, start: usize, base: u32, all: &mut Vec<Numeral>) {
        let is_negative = self.bytes[start] == b'-';
        let first = start + usize::from(is_negative);
        let is_inside = !is_negative && self.digit(start.wrapping_sub(1), base).is_some();
        let mut size = 0u64;
        for at in first..first + MOST_DIGITS {
            let shifted = size.checked_mul(base.into());
            let Some(more) = self.digit(at, base).and_then(|d| shifted?.checked_add(d.into()))
            else {
                return;
            };
            size = more;
            all.push(Numeral {
                live: self.live,
                start,
                len: at + 1 - start,
                notation: NumeralKind::Base(base),
                value: Number::Whole(if is_negative { -i128::from(size) } else { size.into() }),
                is_part: is_inside || self.digit(at + 1, base).is_some(),
            });
        }
    }

    /// The longest real number that starts here, unless it would start within another number.
    fn real_at(&self, start: usize) -> Option<Numeral> {
        let before = self.bytes.get(start.wrapping_sub(1));
        if before.is_some_and(|byte| byte.is_ascii_digit()) && self.bytes[start] != b'-' {
            return None;
        }
        let rest = self.bytes[start..].iter().take(MOST_DIGITS);
        let longest = rest.take_while(|byte| b"0123456789+-.eE".contains(byte)).count();
        (1..=longest).rev().find_map(|len| {
            let value = str::from_utf8(&self.bytes[start..start + len]).ok()?.parse().ok()?;
            let (live, notation, value) = (self.live, NumeralKind::Real, Number::Real(value));
            Some(Numeral { live, start, len, notation, value, is_part: false })
        })
    }
}

impl Numeral {
    /// The values that it can be moved through.
    pub fn domain(&self) -> Domain {
        match self.notation {
            NumeralKind::Base(_) => Layout::Int { size: 8, signed: true }.domain(),
            NumeralKind::Real => Layout::Float { size: 8 }.domain(),
        }
    }

    /// Writes a number in this numeral's notation. With `keeps_width`, zeros pad it to this numeral's length.
    pub fn spell(&self, number: Number, keeps_width: bool) -> Vec<u8> {
        let digits = match self.notation {
            NumeralKind::Base(base) => {
                let (size, base) = (number.whole().unsigned_abs(), u128::from(base));
                let rests = std::iter::successors(Some(size), |&n| (n >= base).then(|| n / base));
                let digit = |rest: u128| char::from_digit((rest % base) as u32, base as u32);
                Vec::from_iter(rests.filter_map(digit)).into_iter().rev().collect()
            }
            // Without `.0`, a parser of integers reads it too.
            NumeralKind::Real => {
                format!("{:?}", number.real().abs()).trim_end_matches(".0").to_owned()
            }
        };
        let sign = if number.real() < 0.0 { "-" } else { "" };
        let width = if keeps_width { self.len.saturating_sub(sign.len()) } else { 0 };
        format!("{sign}{digits:0>width$}").into_bytes()
    }

    pub fn span(&self) -> Range<usize> {
        self.start..self.start + self.len
    }
}

/// Puts `bytes` in the place of some elements of an array, and moves those behind them. What does
/// not fit is lost, and an array that cannot be shorter ends in blanks.
pub fn splice(plan: &Plan, input: &mut Input, live: Live, span: Range<usize>, bytes: &[u8]) {
    let Some(array) = live.array.map(|array| &plan.arrays[array]) else { return };
    let tail = input.values[live.slots()][span.end..].to_vec();
    let (end, lost) = (span.start + bytes.len(), span.len().saturating_sub(bytes.len()));
    write_bytes(plan, input, live, end + tail.len(), &vec![b' '; lost]);
    write_bytes(plan, input, live, span.start, bytes);
    let room = &mut input.values[array.first..array.first + array.capacity];
    room.iter_mut().skip(end).zip(&tail).for_each(|(slot, value)| *slot = *value);
    if let Some(slot) = array.length_slot.filter(|_| array.lens.len() == 1) {
        input.values[slot] = plan.slots[slot].domain.clamp((end + tail.len()) as u64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::testing::*;
    use crate::input::walk::Keep;

    fn numerals(text: &str, notation: NumeralKind) -> Vec<Numeral> {
        TextElements { live: Live { first: 0, len: text.len(), array: None }, bytes: text.into() }
            .numerals(notation)
    }

    fn whole_runs(text: &str, notation: NumeralKind) -> Vec<f64> {
        let all = numerals(text, notation).into_iter();
        all.filter(|numeral| !numeral.is_part).map(|numeral| numeral.value.real()).collect()
    }

    #[test]
    fn numerals_are_read_in_their_notation_and_a_dash_may_be_a_sign() {
        assert_eq!(whole_runs("x=12,3-40", NumeralKind::Base(10)), [12.0, 3.0, -40.0, 40.0]);
        assert_eq!(whole_runs("0x1F", NumeralKind::Base(16)), [0.0, 31.0]);
        assert_eq!(whole_runs("t=2.5e1 7e", NumeralKind::Real), [25.0, 50.0, 1.0, 7.0]);
        assert_eq!(numerals("123", NumeralKind::Base(10)).len(), 6, "each part is a numeral too");
    }

    #[test]
    fn what_is_spelled_reads_back_in_every_base() {
        for base in 2..=36 {
            let numeral = numerals("1", NumeralKind::Base(base))[0];
            for number in [0, 35, -8_080, i64::MIN.into(), u64::MAX.into()] {
                let text = String::from_utf8(numeral.spell(Number::Whole(number), false)).unwrap();
                assert_eq!(i128::from_str_radix(&text, base), Ok(number));
            }
        }
        let wide = numerals("1234", NumeralKind::Real)[0];
        assert_eq!(wide.spell(Number::Real(-7.0), true), b"-007");
        assert_eq!(wide.spell(Number::Real(100.25), true), b"100.25");
    }

    #[test]
    fn a_splice_moves_the_tail_within_the_bounds_of_the_length() {
        let spliced = |contract: &str, span, bytes: &[u8]| {
            let contract = format!("valid_string(s); {contract}");
            let plan = Function::new(&[("s", pointer(CHAR))], &contract).plan();
            let mut input = given(&plan, r#"{"s": "a=12;b"}"#);
            let live = texts(&plan, &input)[0].live;
            splice(&plan, &mut input, live, span, bytes);
            assert!(input.choose(&plan, &mut Keep));
            described(&plan, &input)["s"].text().to_vec()
        };
        assert_eq!(spliced("", 2..4, b"8080"), b"a=8080;b");
        assert_eq!(spliced("", 2..4, b"7"), b"a=7;b");
        assert_eq!(spliced("", 6..6, b"7"), b"a=12;b7");
        assert_eq!(spliced("len(s) <= 7", 2..4, b"8080"), b"a=8080;");
        assert_eq!(spliced("len(s) == 6", 2..4, b"7"), b"a=7;b ");
    }
}
