//! The operators of formulas, and what each makes of known bits.
//!
//! Each is defined for all operands, as SMT-LIB defines it. What C leaves undefined is checked before.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    SignedDivide,
    Remainder,
    SignedRemainder,
    ShiftLeft,
    ShiftRight,
    SignedShiftRight,
    And,
    Or,
    Xor,
}

/// Its result has one bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Compare {
    Equal,
    Less,
    SignedLess,
}

/// On the bits of a `float` or a `double`. Arithmetic rounds to the nearest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Float {
    Add,
    Subtract,
    Multiply,
    Divide,
    SquareRoot,
    Floor,
    Ceiling,
    Truncate,
    /// These two yield one bit, which is clear if an operand is NaN.
    Equal,
    Less,
    /// From one floating type to the other.
    Resize,
    FromSigned,
    FromUnsigned,
    ToSigned,
    ToUnsigned,
}

pub fn mask(width: u32) -> u128 {
    u128::MAX >> (128 - width)
}

pub fn signed(bits: u128, width: u32) -> i128 {
    (bits << (128 - width)) as i128 >> (128 - width)
}

impl Binary {
    pub fn apply(self, a: u128, b: u128, width: u32) -> u128 {
        let (x, y) = (signed(a, width), signed(b, width));
        let is_too_far = b >= width.into();
        let result = match self {
            Binary::Add => a.wrapping_add(b),
            Binary::Subtract => a.wrapping_sub(b),
            Binary::Multiply => a.wrapping_mul(b),
            Binary::Divide => a.checked_div(b).unwrap_or(u128::MAX),
            Binary::Remainder => a.checked_rem(b).unwrap_or(a),
            Binary::SignedDivide if y == 0 && x < 0 => 1,
            Binary::SignedDivide if y == 0 => u128::MAX,
            Binary::SignedDivide => x.wrapping_div(y) as u128,
            Binary::SignedRemainder if y == 0 => a,
            Binary::SignedRemainder => x.wrapping_rem(y) as u128,
            Binary::ShiftLeft | Binary::ShiftRight if is_too_far => 0,
            Binary::ShiftLeft => a << b,
            Binary::ShiftRight => a >> b,
            Binary::SignedShiftRight => (x >> b.min(127)) as u128,
            Binary::And => a & b,
            Binary::Or => a | b,
            Binary::Xor => a ^ b,
        };
        result & mask(width)
    }

    pub fn commutes(self) -> bool {
        matches!(self, Binary::Add | Binary::Multiply | Binary::And | Binary::Or | Binary::Xor)
    }
}

impl Compare {
    pub fn apply(self, a: u128, b: u128, width: u32) -> bool {
        match self {
            Compare::Equal => a == b,
            Compare::Less => a < b,
            Compare::SignedLess => signed(a, width) < signed(b, width),
        }
    }
}

impl Float {
    /// The operands have the width `from`, and the result `to`. A `double` has more than twice the digits
    /// of a `float`, so arithmetic in the one that is then rounded to the other is exact.
    pub fn apply(self, a: u128, b: u128, from: u32, to: u32) -> u128 {
        let real = |bits: u128| match from {
            32 => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits as u64),
        };
        let (x, y) = (real(a), real(b));
        let result = match self {
            Float::Equal => return (x == y).into(),
            Float::Less => return (x < y).into(),
            Float::ToSigned => return x as i128 as u128 & mask(to),
            Float::ToUnsigned => return x as u128 & mask(to),
            Float::FromSigned if to == 32 => (signed(a, from) as f32).into(),
            Float::FromUnsigned if to == 32 => (a as f32).into(),
            Float::FromSigned => signed(a, from) as f64,
            Float::FromUnsigned => a as f64,
            Float::Add => x + y,
            Float::Subtract => x - y,
            Float::Multiply => x * y,
            Float::Divide => x / y,
            Float::SquareRoot => x.sqrt(),
            Float::Floor => x.floor(),
            Float::Ceiling => x.ceil(),
            Float::Truncate => x.trunc(),
            Float::Resize => x,
        };
        if to == 32 { (result as f32).to_bits().into() } else { result.to_bits().into() }
    }

    pub fn yields_a_float(self) -> bool {
        !matches!(self, Float::Equal | Float::Less | Float::ToSigned | Float::ToUnsigned)
    }
}
