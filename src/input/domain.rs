//! The values that one slot may hold.
//!
//! A slot has 64 bits: an integer, extended by its sign, or the bits of a double.

use rand::RngExt;

use super::random::Random;
use crate::contract::relation::Side;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Domain {
    /// From `lo` to `lo + span`, in wrapping arithmetic.
    Whole { lo: u64, span: u64, signed: bool },
    /// Enumerators, in order.
    OneOf(&'static [i64]),
    /// `single` rounds to `float`. `nan` says that NaN belongs to it, which any bound rules out.
    Real { lo: f64, hi: f64, single: bool, nan: bool },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Whole(i128),
    Real(f64),
}

impl Number {
    pub fn real(self) -> f64 {
        match self {
            Number::Whole(n) => n as f64,
            Number::Real(x) => x,
        }
    }

    pub fn is_zero(self) -> bool {
        self == Number::Whole(0) || self == Number::Real(0.0)
    }

    /// A real number is cut towards zero.
    #[inline]
    pub fn whole(self) -> i128 {
        // Inlined, this slow conversion would be made for whole numbers too, to save a branch.
        #[inline(never)]
        fn cut(x: f64) -> i128 {
            x as i128
        }
        match self {
            Number::Whole(n) => n,
            Number::Real(x) => cut(x),
        }
    }

    pub fn plus(self, amount: i128) -> Number {
        match self {
            Number::Whole(n) => Number::Whole(n.saturating_add(amount)),
            Number::Real(x) => Number::Real(x + amount as f64),
        }
    }
}

/// Maps the bits of doubles to integers that sort as the doubles do. It is its own inverse.
fn ordered(bits: u64) -> i64 {
    let bits = bits as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

impl Domain {
    pub const ZERO_OR_ONE: Domain = Domain::Whole { lo: 0, span: 1, signed: false };

    pub fn whole(lo: i128, hi: i128) -> Option<Domain> {
        (lo <= hi).then(|| Domain::Whole { lo: lo as u64, span: (hi - lo) as u64, signed: lo < 0 })
    }

    pub fn up_to(most: u64) -> Domain {
        Domain::Whole { lo: 0, span: most, signed: false }
    }

    pub fn is_real(&self) -> bool {
        matches!(self, Domain::Real { .. })
    }

    /// The least and the greatest value.
    pub fn ends(&self) -> (Number, Number) {
        match *self {
            Domain::Whole { lo, span, .. } => (self.decode(lo), self.decode(lo.wrapping_add(span))),
            Domain::OneOf(values) => {
                (self.decode(values[0] as u64), self.decode(values[values.len() - 1] as u64))
            }
            Domain::Real { lo, hi, .. } => (Number::Real(lo), Number::Real(hi)),
        }
    }

    /// How many values there are. `None` for a real range, unless it is a single number.
    pub fn count(&self) -> Option<u128> {
        match *self {
            Domain::Whole { span, .. } => Some(u128::from(span) + 1),
            Domain::OneOf(values) => Some(values.len() as u128),
            // Zero has two signs, which are equal.
            Domain::Real { lo, hi, .. } => (lo == hi).then_some(if lo == 0.0 { 2 } else { 1 }),
        }
    }

    /// The value at a position below [`Domain::count`].
    #[inline]
    pub fn nth(&self, position: u64) -> u64 {
        match *self {
            Domain::Whole { lo, .. } => lo.wrapping_add(position),
            Domain::OneOf(values) => values[position as usize] as u64,
            Domain::Real { lo, .. } => if position == 0 { lo } else { -lo }.to_bits(),
        }
    }

    #[inline]
    pub fn decode(&self, bits: u64) -> Number {
        match self {
            Domain::Whole { signed: false, .. } => Number::Whole(bits.into()),
            Domain::Whole { .. } | Domain::OneOf(_) => Number::Whole((bits as i64).into()),
            Domain::Real { .. } => Number::Real(f64::from_bits(bits)),
        }
    }

    /// A key that sorts values as their numbers do.
    #[inline]
    pub fn rank(&self, bits: u64) -> i64 {
        match self {
            Domain::Whole { signed: false, .. } => (bits ^ (1 << 63)) as i64,
            Domain::Whole { .. } | Domain::OneOf(_) => bits as i64,
            Domain::Real { .. } => ordered(bits),
        }
    }

    /// The value nearest to a number.
    #[inline]
    pub fn nearest(&self, number: Number) -> u64 {
        match *self {
            Domain::Whole { lo, span, .. } => {
                let least = self.decode(lo).whole();
                number.whole().clamp(least, least + i128::from(span)) as u64
            }
            Domain::OneOf(values) => {
                let distance = |value: &&i64| i128::from(**value).abs_diff(number.whole());
                values.iter().min_by_key(distance).map_or(0, |&value| value as u64)
            }
            Domain::Real { lo, hi, single, nan } => {
                let x = if single { f64::from(number.real() as f32) } else { number.real() };
                match x.is_nan() {
                    true if nan => f64::NAN.to_bits(),
                    true => 0f64.clamp(lo, hi).to_bits(),
                    false => x.clamp(lo, hi).to_bits(),
                }
            }
        }
    }

    /// The bits themselves if the domain has them, and otherwise the nearest value.
    #[inline]
    pub fn clamp(&self, bits: u64) -> u64 {
        match *self {
            Domain::Whole { lo, span, .. } if bits.wrapping_sub(lo) <= span => bits,
            _ => self.nearest(self.decode(bits)),
        }
    }

    /// The next value up or down, or the same one at an end.
    pub fn next(&self, bits: u64, up: bool) -> u64 {
        match (*self, self.decode(bits)) {
            (Domain::Real { single, .. }, Number::Real(x)) => {
                self.nearest(Number::Real(adjacent_float(x, up, single)))
            }
            (Domain::OneOf(values), _) => {
                let beyond = |value: &&i64| **value != bits as i64 && (**value > bits as i64) == up;
                let found =
                    if up { values.iter().find(beyond) } else { values.iter().rfind(beyond) };
                found.map_or(bits, |&value| value as u64)
            }
            (_, number) => self.nearest(number.plus(if up { 1 } else { -1 })),
        }
    }

    /// A very wide real range is uniform in its bits and not in its values, so that all magnitudes
    /// occur.
    #[inline]
    pub fn uniform(&self, random: &mut Random) -> u64 {
        match *self {
            Domain::Whole { lo, span, .. } => lo.wrapping_add(random.random_range(0..=span)),
            Domain::OneOf(values) => values[random.random_range(0..values.len())] as u64,
            Domain::Real { lo, hi, .. } if (hi - lo) < f64::from(f32::MAX) => {
                self.nearest(Number::Real(lo + random.random::<f64>() * (hi - lo)))
            }
            Domain::Real { lo, hi, single: true, .. } if lo == -hi && hi.is_infinite() => {
                self.nearest(Number::Real(f32::from_bits(random.random::<u64>() as u32).into()))
            }
            Domain::Real { lo, hi, single, .. } => {
                let largest = if single { f32::MAX.into() } else { f64::MAX };
                let [lo, hi] = [lo, hi].map(|end| ordered(end.clamp(-largest, largest).to_bits()));
                let drawn =
                    lo.wrapping_add(random.random_range(0..=hi.wrapping_sub(lo) as u64) as i64);
                self.clamp(ordered(drawn as u64) as u64)
            }
        }
    }

    /// The values that a lower or an upper bound allows, if any is left.
    pub fn narrowed(&self, side: Side, strict: bool, bound: Number) -> Option<Domain> {
        let up = side == Side::Lower;
        if let Domain::Real { lo, hi, single, .. } = *self {
            let exact = bound.real();
            let rounded = if single { f64::from(exact as f32) } else { exact };
            let outside = if up { rounded < exact } else { rounded > exact };
            let end = if outside || (strict && rounded == exact) {
                adjacent_float(rounded, up, single)
            } else {
                rounded
            };
            let (lo, hi) = if up { (lo.max(end), hi) } else { (lo, hi.min(end)) };
            // Nothing lies strictly beyond an infinity, and nothing compares with NaN.
            let is_possible = !(end.is_nan() || strict && end == exact);
            return (lo <= hi && is_possible).then_some(Domain::Real {
                lo,
                hi,
                single,
                nan: false,
            });
        }
        let end = match bound {
            Number::Real(x) if x.is_nan() => return None,
            Number::Real(x) => {
                // Adding one would leave a large double as it is.
                let x = if strict { adjacent_float(x, up, false) } else { x };
                (if up { x.ceil() } else { x.floor() }) as i128
            }
            _ if strict => bound.plus(if up { 1 } else { -1 }).whole(),
            _ => bound.whole(),
        };
        let (lo, hi) = if up { (end, i128::MAX) } else { (i128::MIN, end) };
        self.within(lo, hi)
    }

    /// The integers from `lo` to `hi`, if any is left.
    pub fn within(&self, lo: i128, hi: i128) -> Option<Domain> {
        let (least, most) = self.ends();
        match *self {
            Domain::OneOf(values) => {
                let from = values.partition_point(|&value| i128::from(value) < lo);
                let to = values.partition_point(|&value| i128::from(value) <= hi);
                (from < to).then(|| Domain::OneOf(&values[from..to]))
            }
            _ => Domain::whole(least.whole().max(lo), most.whole().min(hi)),
        }
    }
}

fn adjacent_float(x: f64, up: bool, single: bool) -> f64 {
    match (single, up) {
        (true, true) => (x as f32).next_up().into(),
        (true, false) => (x as f32).next_down().into(),
        (false, true) => x.next_up(),
        (false, false) => x.next_down(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::random;

    const DOUBLES: Domain =
        Domain::Real { lo: f64::NEG_INFINITY, hi: f64::INFINITY, single: false, nan: true };
    const FLOATS: Domain =
        Domain::Real { lo: f64::NEG_INFINITY, hi: f64::INFINITY, single: true, nan: true };
    const ENUM: Domain = Domain::OneOf(&[-7, 0, 5, 90]);

    fn whole(lo: i128, hi: i128) -> Domain {
        Domain::whole(lo, hi).unwrap()
    }

    fn nearest(domain: Domain, n: i128) -> i128 {
        domain.decode(domain.nearest(Number::Whole(n))).whole()
    }

    #[test]
    fn both_64_bit_types_have_all_their_values() {
        for (lo, hi) in [(i64::MIN.into(), i64::MAX.into()), (0, u64::MAX.into())] {
            let domain = whole(lo, hi);
            assert_eq!(domain.ends(), (Number::Whole(lo), Number::Whole(hi)));
            assert_eq!(domain.count(), Some(1 << 64));
            assert_eq!([lo - 1, 5, hi + 1].map(|n| nearest(domain, n)), [lo, 5, hi]);
            assert!(
                domain.rank(lo as u64) < domain.rank(5) && domain.rank(5) < domain.rank(hi as u64)
            );
        }
    }

    #[test]
    fn an_enum_has_only_its_enumerators() {
        assert_eq!([-100, 2, 3, 60].map(|n| nearest(ENUM, n)), [-7, 0, 5, 90]);
        assert_eq!(
            (ENUM.next(5, true), ENUM.next(0, false) as i64, ENUM.next(90, true)),
            (90, -7, 90)
        );
        assert_eq!(ENUM.within(-6, 89), Some(Domain::OneOf(&[0, 5])));
        assert_eq!(ENUM.within(6, 89), None);
    }

    #[test]
    fn reals_rank_as_they_compare() {
        let rising = [f64::NEG_INFINITY, -2.5, -1e-320, 0.0, f64::MIN_POSITIVE, 1.0, f64::INFINITY];
        assert!(rising.map(|x| DOUBLES.rank(x.to_bits())).is_sorted_by(|a, b| a < b));
    }

    #[test]
    fn a_bound_leaves_exactly_the_integers_that_satisfy_it() {
        for bound in (-12..=12).map(|halves| f64::from(halves) / 2.0) {
            for (side, strict) in
                [Side::Lower, Side::Upper].map(|side| [(side, true), (side, false)]).concat()
            {
                let satisfies = |&n: &i128| match side {
                    _ if n as f64 == bound => !strict,
                    Side::Lower => n as f64 > bound,
                    Side::Upper => (n as f64) < bound,
                };
                let left: Vec<i128> = (-4..=4).filter(satisfies).collect();
                let expected = left.first().map(|&lo| whole(lo, left[left.len() - 1]));
                assert_eq!(whole(-4, 4).narrowed(side, strict, Number::Real(bound)), expected);
            }
        }
    }

    #[test]
    fn a_strict_real_bound_on_integers_holds_however_large_and_nan_leaves_none() {
        let below = |x| Domain::up_to(u64::MAX).narrowed(Side::Upper, true, Number::Real(x));
        // C compares them as doubles, and the double before 1e17 is 16 less.
        assert_eq!(below(1e17), Some(whole(0, 10i128.pow(17) - 16)));
        assert_eq!(below(f64::INFINITY), Some(Domain::up_to(u64::MAX)));
        assert_eq!(whole(-4, 4).narrowed(Side::Upper, false, Number::Real(f64::NAN)), None);
    }

    #[test]
    fn an_infinite_bound_rules_out_nan_and_nothing_lies_beyond_it() {
        let up_to = DOUBLES.narrowed(Side::Upper, false, Number::Real(f64::INFINITY)).unwrap();
        assert_eq!(up_to.ends(), DOUBLES.ends());
        assert!(!f64::from_bits(up_to.clamp(f64::NAN.to_bits())).is_nan());
        assert_eq!(DOUBLES.narrowed(Side::Lower, true, Number::Real(f64::INFINITY)), None);
    }

    #[test]
    fn a_bound_on_floats_rounds_inwards() {
        // The float nearest to 0.1 is above it.
        let ends = |side, strict, x| FLOATS.narrowed(side, strict, Number::Real(x)).unwrap().ends();
        assert_eq!(ends(Side::Lower, true, 0.1).0, Number::Real(0.1f32.into()));
        assert_eq!(ends(Side::Upper, false, 0.1).1, Number::Real(0.1f32.next_down().into()));
        assert_eq!(ends(Side::Lower, true, 1.0).0, Number::Real((1.0 + f32::EPSILON).into()));
    }

    #[test]
    fn only_unbounded_reals_have_nan() {
        let positive = DOUBLES.narrowed(Side::Lower, false, Number::Whole(2)).unwrap();
        assert!(f64::from_bits(DOUBLES.clamp(f64::NAN.to_bits())).is_nan());
        assert_eq!(f64::from_bits(positive.clamp(f64::NAN.to_bits())), 2.0);
    }

    #[test]
    fn a_wide_real_range_is_drawn_in_all_magnitudes() {
        let random = &mut random::stream(1, 0);
        let drawn: Vec<_> = (0..200).map(|_| f64::from_bits(DOUBLES.uniform(random))).collect();
        for range in [f64::MIN..-1e100, -1e-100..0.0, 0.0..1e-100, 1e100..f64::MAX] {
            assert!(drawn.iter().any(|x| range.contains(x)), "{range:?}");
        }
    }
}
