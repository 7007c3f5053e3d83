//! Integers that do not overflow, as in a contract. Each is signed, and as wide as its range needs.
//!
//! `None` stands for a number that may need more than 128 bits.

use super::operators::{Binary, Compare};
use super::terms::{Range, Terms, Value};

pub fn constant(number: i128) -> Value {
    Value::known(number as u128, Range { lo: number, hi: number }.width())
}

impl Terms {
    /// The number that some bits stand for.
    pub fn whole(&mut self, bits: Value, is_signed: bool) -> Option<Value> {
        let number = match is_signed || self.range(bits).lo >= 0 {
            true => bits,
            false => self.resize(bits, Some(bits.width + 1).filter(|&it| it <= 128)?, false),
        };
        Some(self.extract(number, 0, self.range(number).width()))
    }

    /// Both at the width of the wider.
    pub fn alike(&mut self, a: Value, b: Value) -> (Value, Value) {
        let width = a.width.max(b.width);
        (self.resize(a, width, true), self.resize(b, width, true))
    }

    /// The operator must be one for signed numbers, and no shift.
    pub fn exactly(&mut self, operator: Binary, a: Value, b: Value) -> Option<Value> {
        let width = match operator {
            Binary::Add | Binary::Subtract | Binary::Multiply => {
                Range::exact(operator, self.range(a), self.range(b))?.width()
            }
            // The least number divided by -1 needs one more bit.
            _ => Some(a.width.max(b.width) + 1).filter(|&it| it <= 128)?,
        };
        let (a, b) = (self.resize(a, width, true), self.resize(b, width, true));
        Some(self.binary(operator, a, b))
    }

    pub fn is_less(&mut self, a: Value, b: Value) -> Value {
        let (a, b) = self.alike(a, b);
        self.compare(Compare::SignedLess, a, b)
    }

    pub fn is_same(&mut self, a: Value, b: Value) -> Value {
        let (a, b) = self.alike(a, b);
        self.equal(a, b)
    }

    /// Whether the sum, difference or product of two numbers of one type does not fit that type.
    pub fn overflows(
        &mut self,
        operator: Binary,
        [a, b]: [Value; 2],
        is_signed: bool,
    ) -> Option<Value> {
        let (x, y) = (self.whole(a, is_signed)?, self.whole(b, is_signed)?);
        let result = self.exactly(operator, x, y)?;
        let Range { lo, hi } = match is_signed {
            true => Range::full(a.width),
            false => Range::full(Some(a.width).filter(|&it| it < 128)?).unsigned(a.width),
        };
        let (below, above) =
            (self.is_less(result, constant(lo)), self.is_less(constant(hi), result));
        Some(self.or(below, above))
    }
}
