//! The standard arithmetic types and their limits, as they are on x86-64.

use std::fmt;

use super::lexer::TokenKind;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scalar {
    Bool,
    Int {
        bits: u32,
        signed: bool,
    },
    Float {
        bytes: u32,
    },
    /// ACSL's `integer`.
    Integer,
    /// ACSL's `real`.
    Real,
}

impl Scalar {
    /// The type that words such as `const unsigned long` name.
    pub fn named(words: &[&str]) -> Option<Self> {
        let mut words = words.to_vec();
        words.retain(|word| !matches!(*word, "const" | "volatile"));
        let has = |word| words.contains(&word);
        let is_specifier =
            |word: &&str| ["signed", "unsigned", "char", "short", "int", "long"].contains(word);
        match words[..] {
            [] => None,
            ["_Bool" | "bool"] => Some(Self::Bool),
            ["integer"] => Some(Self::Integer),
            ["real"] => Some(Self::Real),
            ["float"] => Some(Self::Float { bytes: 4 }),
            ["double"] => Some(Self::Float { bytes: 8 }),
            ["long", "double"] | ["double", "long"] => Some(Self::Float { bytes: 16 }),
            _ if words.iter().all(is_specifier) => {
                let widths = [("char", 8), ("short", 16), ("long", 64)];
                let width = widths.into_iter().find(|(word, _)| has(word));
                Some(Self::Int {
                    bits: width.map_or(32, |(_, bits)| bits),
                    signed: !has("unsigned"),
                })
            }
            [word] => {
                let (bits, signed) = typedef(word.strip_suffix("_t")?)?;
                Some(Self::Int { bits, signed })
            }
            _ => None,
        }
    }

    pub fn size(self) -> Option<u32> {
        match self {
            Self::Bool => Some(1),
            Self::Int { bits, .. } => Some(bits / 8),
            Self::Float { bytes } => Some(bytes),
            Self::Integer | Self::Real => None,
        }
    }

    pub fn is_unsigned(self) -> bool {
        matches!(self, Self::Bool | Self::Int { signed: false, .. })
    }

    pub fn is_floating(self) -> bool {
        matches!(self, Self::Float { .. } | Self::Real)
    }

    /// The least and the greatest value of an integer type of C.
    pub fn range(self) -> Option<(i128, i128)> {
        match self {
            Self::Bool => Some((0, 1)),
            Self::Int { bits, signed: true } => Some((-(1 << (bits - 1)), (1 << (bits - 1)) - 1)),
            Self::Int { bits, .. } => Some((0, (1 << bits) - 1)),
            _ => None,
        }
    }

    /// What a cast to this floating type makes of a number.
    pub fn round(self, value: f64) -> f64 {
        if self == (Self::Float { bytes: 4 }) { f64::from(value as f32) } else { value }
    }

    /// What a cast to this integer type makes of a real number.
    pub fn cut(self, value: f64) -> i128 {
        if self == Self::Bool { (value != 0.0).into() } else { self.wrap(value as i128) }
    }

    /// What a cast to this type makes of an integer.
    pub fn wrap(self, value: i128) -> i128 {
        match self {
            Self::Bool => (value != 0).into(),
            Self::Int { bits, signed: true } => value << (128 - bits) >> (128 - bits),
            Self::Int { bits, .. } => value & ((1 << bits) - 1),
            _ => value,
        }
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::Int { bits, signed } => {
                return write!(f, "{}int{bits}_t", if signed { "" } else { "u" });
            }
            Self::Bool => "_Bool",
            Self::Float { bytes: 4 } => "float",
            Self::Float { bytes: 8 } => "double",
            Self::Float { .. } => "long double",
            Self::Integer => "integer",
            Self::Real => "real",
        })
    }
}

/// The width and signedness of a standard typedef, named without its `_t`.
fn typedef(stem: &str) -> Option<(u32, bool)> {
    match stem {
        "size" => return Some((64, false)),
        "ssize" | "ptrdiff" => return Some((64, true)),
        "wchar" => return Some((32, true)),
        _ => {}
    }
    let unsigned = stem.strip_prefix('u');
    let bits = match unsigned.unwrap_or(stem).strip_prefix("int")? {
        "8" | "_least8" | "_fast8" => 8,
        "16" | "_least16" => 16,
        "32" | "_least32" => 32,
        "64" | "_least64" | "_fast16" | "_fast32" | "_fast64" | "ptr" | "max" => 64,
        _ => return None,
    };
    Some((bits, unsigned.is_none()))
}

/// The value of a constant of <limits.h>, <stdint.h>, <float.h> or <stdbool.h>.
pub fn standard_constant(name: &str) -> Option<TokenKind> {
    Some(match name {
        "true" => TokenKind::Int(1),
        "false" => TokenKind::Int(0),
        "CHAR_BIT" => TokenKind::Int(8),
        "FLT_MAX" => TokenKind::Real(f32::MAX.into()),
        "FLT_MIN" => TokenKind::Real(f32::MIN_POSITIVE.into()),
        "FLT_TRUE_MIN" => TokenKind::Real(f32::from_bits(1).into()),
        "FLT_EPSILON" => TokenKind::Real(f32::EPSILON.into()),
        "DBL_MAX" => TokenKind::Real(f64::MAX),
        "DBL_MIN" => TokenKind::Real(f64::MIN_POSITIVE),
        "DBL_TRUE_MIN" => TokenKind::Real(f64::from_bits(1)),
        "DBL_EPSILON" => TokenKind::Real(f64::EPSILON),
        _ => TokenKind::Int(integer_limit(name)?),
    })
}

fn integer_limit(name: &str) -> Option<i128> {
    let (stem, end) = name.rsplit_once('_')?;
    let (bits, signed) = match stem {
        "CHAR" | "SCHAR" => (8, true),
        "UCHAR" => (8, false),
        "SHRT" => (16, true),
        "USHRT" => (16, false),
        "INT" => (32, true),
        "UINT" => (32, false),
        "LONG" | "LLONG" => (64, true),
        "ULONG" | "ULLONG" => (64, false),
        _ if stem.contains(char::is_lowercase) => return None,
        _ => typedef(&stem.to_ascii_lowercase())?,
    };
    match end {
        "MAX" => Some((1 << (bits - u32::from(signed))) - 1),
        "MIN" if signed => Some(-(1 << (bits - 1))),
        _ => None,
    }
}

/// Whether `name` is like `UINT64_C`, which only gives a constant its suffix.
pub fn is_suffix_macro(name: &str) -> bool {
    let width = name.strip_prefix('U').unwrap_or(name).strip_prefix("INT");
    matches!(width, Some("8_C" | "16_C" | "32_C" | "64_C" | "MAX_C"))
}
