//! Bounds on the value of a term, read as a signed number. They settle most checks without a query.

use super::operators::{Binary, Compare, mask, signed};

/// Both ends are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub lo: i128,
    pub hi: i128,
}

impl Range {
    pub fn full(width: u32) -> Range {
        let hi = (mask(width) >> 1) as i128;
        Range { lo: !hi, hi }
    }

    pub fn only(bits: u128, width: u32) -> Range {
        Range { lo: signed(bits, width), hi: signed(bits, width) }
    }

    /// The bits that a signed number needs to hold all of it.
    pub fn width(self) -> u32 {
        let needed = |end: i128| 129 - (if end < 0 { !end } else { end }).leading_zeros();
        needed(self.lo).max(needed(self.hi))
    }

    /// What is left of it when a number is cut to a width.
    pub fn cut_to(self, width: u32) -> Range {
        if self.width() <= width { self } else { Range::full(width) }
    }

    pub fn union(self, other: Range) -> Range {
        Range { lo: self.lo.min(other.lo), hi: self.hi.max(other.hi) }
    }

    /// The same bits as an unsigned number. `width` must be below 128.
    pub fn unsigned(self, width: u32) -> Range {
        let wrapped = |end: i128| (end as u128 & mask(width)) as i128;
        match (self.lo < 0, self.hi < 0) {
            (true, false) => Range { lo: 0, hi: mask(width) as i128 },
            _ => Range { lo: wrapped(self.lo), hi: wrapped(self.hi) },
        }
    }

    /// Of a sum, a difference or a product that does not wrap around. `None` for any other operator.
    pub fn exact(operator: Binary, a: Range, b: Range) -> Option<Range> {
        let apply = match operator {
            Binary::Add => i128::checked_add,
            Binary::Subtract => i128::checked_sub,
            Binary::Multiply => i128::checked_mul,
            _ => return None,
        };
        let ends = [apply(a.lo, b.lo)?, apply(a.lo, b.hi)?, apply(a.hi, b.lo)?, apply(a.hi, b.hi)?];
        Some(Range { lo: ends.into_iter().min()?, hi: ends.into_iter().max()? })
    }

    pub fn of(operator: Binary, a: Range, b: Range, width: u32) -> Range {
        let up_to = |hi| Some(Range { lo: 0, hi });
        let shift = (b.lo == b.hi && (0..width.min(127).into()).contains(&b.lo)).then_some(b.lo);
        let range = match operator {
            Binary::Add | Binary::Subtract | Binary::Multiply => Range::exact(operator, a, b),
            Binary::And => {
                [a, b].iter().filter(|it| it.lo >= 0).map(|it| it.hi).min().and_then(up_to)
            }
            Binary::Or | Binary::Xor if a.lo >= 0 && b.lo >= 0 => {
                up_to(Range::full(a.union(b).width()).hi)
            }
            Binary::Or | Binary::Xor => Some(Range::full(a.union(b).width())),
            Binary::Divide | Binary::SignedDivide if a.lo >= 0 && b.lo > 0 => {
                Some(Range { lo: a.lo / b.hi, hi: a.hi / b.lo })
            }
            Binary::SignedDivide if b.lo > 0 => {
                Some(Range { lo: a.lo / b.lo, hi: a.hi.max(0) / b.lo })
            }
            Binary::Remainder if b.lo > 0 => up_to(b.hi - 1),
            Binary::SignedRemainder if b.lo > 0 => {
                Some(Range { lo: if a.lo < 0 { 1 - b.hi } else { 0 }, hi: b.hi - 1 })
            }
            Binary::ShiftLeft => shift.and_then(|by| {
                Range::exact(Binary::Multiply, a, Range { lo: 1 << by, hi: 1 << by })
            }),
            Binary::ShiftRight if a.lo < 0 => {
                shift.filter(|&by| by > 0).and_then(|by| up_to((mask(width) >> by) as i128))
            }
            Binary::ShiftRight | Binary::SignedShiftRight => Some(match shift {
                Some(by) => Range { lo: a.lo >> by, hi: a.hi >> by },
                None => Range { lo: a.lo.min(0), hi: a.hi.max(0) },
            }),
            _ => None,
        };
        range.map_or(Range::full(width), |range| range.cut_to(width))
    }

    /// The result of a comparison, if all values give the same.
    pub fn settles(operator: Compare, a: Range, b: Range, width: u32) -> Option<bool> {
        let (a, b) = match operator {
            Compare::Equal => return (a.hi < b.lo || b.hi < a.lo).then_some(false),
            Compare::Less if width == 128 => return None,
            Compare::Less => (a.unsigned(width), b.unsigned(width)),
            Compare::SignedLess => (a, b),
        };
        (a.hi < b.lo).then_some(true).or((a.lo >= b.hi).then_some(false))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_result_of_every_operator_on_three_bits_lies_in_its_range() {
        use Binary::*;
        let ranges = Vec::from_iter((-4..4).flat_map(|lo| (lo..4).map(move |hi| Range { lo, hi })));
        let bits = |range: Range| (range.lo..=range.hi).map(|value| value as u128 & 7);
        for (&a, &b) in ranges.iter().flat_map(|a| ranges.iter().map(move |b| (a, b))) {
            for (x, y) in bits(a).flat_map(|x| bits(b).map(move |y| (x, y))) {
                let shifts = [ShiftLeft, ShiftRight, SignedShiftRight];
                let divisions = [Divide, SignedDivide, Remainder, SignedRemainder];
                let others = [Add, Subtract, Multiply, And, Or, Xor];
                for operator in [&shifts[..], &divisions, &others].concat() {
                    let (Range { lo, hi }, result) =
                        (Range::of(operator, a, b, 3), signed(operator.apply(x, y, 3), 3));
                    assert!((lo..=hi).contains(&result), "{operator:?} {a:?} {b:?}");
                }
                for operator in [Compare::Equal, Compare::Less, Compare::SignedLess] {
                    let settled = Range::settles(operator, a, b, 3);
                    assert!(settled.is_none_or(|it| it == operator.apply(x, y, 3)));
                }
            }
        }
    }
}
