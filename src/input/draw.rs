//! Fresh inputs: uniform ones, ones biased towards interesting values, and all of a small domain.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::arrange;
use super::calls::Calls;
use super::domain::{Domain, Number};
use super::examples::Examples;
use super::plan::{Array, Plan, SlotRole};
use super::random::{Odds, Random, one_of};
use super::walk::Chooser;

/// Below this span, half a random word makes a number with a bias of less than one in a million:
/// 2^12 / 2^32.
pub const HALF_WORD_SPAN: u64 = 4096;
/// A choice among more than this is taken to be that of the failing allocation, not of a union's
/// member.
const FEW_CHOICES: u128 = 8;
/// Among more lengths than this, the first eighth is preferred: a short input is quick to run, and a
/// change to it is more likely to matter.
const LONG_LENGTHS: u128 = 256;
/// Where floating-point code tends to go wrong: NaN, the sign of zero, overflow, underflow and
/// rounding.
const SPECIAL_REALS: [f64; 8] =
    [f64::NAN, -0.0, f64::MAX, f64::MIN, f64::MIN_POSITIVE, f32::MAX as f64, 0.5, -0.5];
/// How many earlier values a biased draw keeps to repeat. With few, the same ones come up again.
const RECENT_VALUES: usize = 4;
/// A null pointer tends to end a function early.
const NULL: Odds = Odds(1, 8);
/// Most runs make too few allocations for a late one to fail.
const ANY_ALLOCATION: Odds = Odds(1, 3);
/// The longest array fills buffers; short ones have the special cases, and run quickly.
const LONGEST: Odds = Odds(1, 6);
const SHORT: Odds = Odds(1, 3);
/// A byte that is no text mostly ends a parser's run.
const ANY_BYTE: Odds = Odds(1, 8);
/// The end of a domain overflows; the value next to it does so only with an error of one.
const BESIDE_THE_END: Odds = Odds(1, 4);
/// Many functions reject negative numbers at once.
const NEGATIVE: Odds = Odds(1, 4);
/// Arguments that a constructor took before mostly give an object again.
const KNOWN_ARGUMENTS: Odds = Odds(3, 4);
/// In the sparse style, this leaves one or two elements of an array of the default length not zero.
const SPARSE_NOT_ZERO: Odds = Odds(1, 6);
/// Equal values hardly come up by chance.
const RECENT: Odds = Odds(1, 4);

/// Draws each number uniformly from its domain.
pub struct Uniform<'a>(pub &'a mut Random);

impl Chooser for Uniform<'_> {
    const IS_CHEAP: bool = true;

    fn arrange(&mut self, calls: &Calls, values: &mut [u64]) -> bool {
        arrange::draw(calls, values, self.0);
        true
    }

    #[inline(always)]
    fn pick(&mut self, _: usize, role: SlotRole, domain: &Domain, _: u64) -> u64 {
        match *domain {
            _ if role == SlotRole::Link => 1,
            // `random_range` is not inlined here, and the call shows in the profile of every sample.
            Domain::Whole { lo, span: span @ ..HALF_WORD_SPAN, .. } => {
                lo.wrapping_add(((self.0.random::<u64>() >> 32) * (span + 1)) >> 32)
            }
            _ => domain.uniform(self.0),
        }
    }

    #[inline(always)]
    fn fill(&mut self, array: &Array, _: SlotRole, values: &mut [u64]) {
        let random = &mut *self.0;
        match array.domain {
            // Two numbers from one word, where `rand` would take two words.
            Domain::Whole { lo, span: span @ ..HALF_WORD_SPAN, .. }
                if values.len().is_multiple_of(2) =>
            {
                // A copy stays in registers, while the original would be stored in every turn.
                let mut copy = random.clone();
                for pair in values.chunks_exact_mut(2) {
                    let bits = copy.random::<u64>();
                    pair.copy_from_slice(
                        &[bits >> 32, bits & 0xffff_ffff]
                            .map(|half| lo.wrapping_add((half * (span + 1)) >> 32)),
                    );
                }
                *random = copy;
            }
            Domain::Whole { lo, span, .. } => {
                values.fill_with(|| lo.wrapping_add(random.random_range(0..=span)))
            }
            domain => values.fill_with(|| domain.uniform(random)),
        }
    }
}

/// What the program compares its data with.
#[derive(Clone, Debug, Default)]
pub struct Dictionary {
    pub numbers: Vec<Number>,
    /// Those of the numbers that fit a byte.
    pub bytes: Vec<u8>,
    /// Strings, and other sequences of bytes.
    pub words: Vec<Vec<u8>>,
    pub examples: Examples,
    pub parsing: Parsing,
}

/// How the program may read numbers from text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Parsing {
    #[default]
    None,
    /// In a loop of its own.
    ByHand,
    /// With `atoi`, `scanf` or their like, and perhaps by hand too.
    ByLibrary,
}

/// A value that is more likely than a uniform one to take a new branch. The ratios and the ranges
/// in the two `match`es are the weights of the kinds of value.
pub fn interesting(
    role: SlotRole,
    domain: &Domain,
    dictionary: &Dictionary,
    random: &mut Random,
) -> u64 {
    let whole = |n: i128| domain.nearest(Number::Whole(n));
    match role {
        SlotRole::Presence => return whole((!NULL.come_up(random)).into()),
        SlotRole::Link => return whole(1),
        // Mostly no allocation fails, and otherwise the first does.
        SlotRole::Choice
            if domain.count() > Some(FEW_CHOICES) && !ANY_ALLOCATION.come_up(random) =>
        {
            return domain.nth(random.random_range(0..=3u64) / 3);
        }
        SlotRole::Choice | SlotRole::Call => return domain.uniform(random),
        SlotRole::Repeats => return arrange::some_repeats(random),
        SlotRole::Length if LONGEST.come_up(random) => return domain.nearest(domain.ends().1),
        SlotRole::Length if SHORT.come_up(random) => {
            return domain.nearest(domain.ends().0.plus(random.random_range(0..=4u64).into()));
        }
        SlotRole::Length if domain.count() > Some(LONG_LENGTHS) && random.random() => {
            return domain.nth(random.random_range(0..LONG_LENGTHS as u64 / 8));
        }
        SlotRole::Length => return domain.uniform(random),
        SlotRole::Character if !ANY_BYTE.come_up(random) => {
            return byte(domain, character(dictionary, random));
        }
        SlotRole::Character | SlotRole::Number => {}
    }
    match (random.random_range(0..16), domain) {
        (_, Domain::OneOf(_)) | (0, _) => domain.uniform(random),
        (1..=2, _) => whole(0),
        (3..=5, _) => whole(random.random_range(-1..=8i64).into()),
        (6, _) => whole(random.random_range(-32..=96i64).into()),
        // A constant of the program, or a value next to it.
        (7..=10, _) => match dictionary.numbers.choose(random) {
            Some(number) => {
                let exact = wrapped(domain, *number);
                if random.random() { exact } else { domain.next(exact, random.random()) }
            }
            None => whole(random.random_range(0..=3u64).into()),
        },
        (11..=12, Domain::Real { .. }) if random.random() => {
            domain.nearest(Number::Real(one_of(&SPECIAL_REALS, random)))
        }
        // An end of the domain, or the value next to it.
        (11..=12, _) => {
            let up = random.random();
            let end = domain.nearest(if up { domain.ends().0 } else { domain.ends().1 });
            if BESIDE_THE_END.come_up(random) { domain.next(end, up) } else { end }
        }
        // An everyday magnitude, from thousandths to millions, and more often positive.
        (_, Domain::Real { .. }) => {
            let scale = 10f64.powi(random.random_range(-3..=6));
            domain.nearest(Number::Real((random.random::<f64>() * 2.0 - 0.7) * scale))
        }
        // A power of two, or one less.
        (13, _) => {
            let power = 1i128 << random.random_range(0..64);
            wrapped(domain, Number::Whole(power - i128::from(random.random_range(0..=1u64))))
        }
        // Each number of bits is as likely as any other.
        _ => {
            let bits = u128::BITS - domain.count().unwrap_or(1).leading_zeros();
            let magnitude = i128::from(
                random.random::<u64>() >> (63 - random.random_range(0..u64::from(bits.min(64)))),
            );
            whole(if NEGATIVE.come_up(random) { -magnitude } else { magnitude })
        }
    }
}

/// Half the time a byte of the dictionary, if it has any. Otherwise a digit, a letter, a separator
/// or any printable character.
fn character(dictionary: &Dictionary, random: &mut Random) -> u8 {
    match (random.random_range(0..8), dictionary.bytes.choose(random)) {
        (0..=3, Some(&known)) => known,
        (0 | 4, _) => random.random_range(b'0'..=b'9'),
        (1 | 5, _) => random.random_range(b'a'..=b'z'),
        (2, _) => one_of(b" \n\t,.-", random),
        _ => random.random_range(b' '..=b'~'),
    }
}

/// A byte as a signed or an unsigned character, whichever the domain has.
pub fn byte(domain: &Domain, byte: u8) -> u64 {
    wrapped(domain, Number::Whole(byte.into()))
}

/// The value nearest to a number. If the domain is a whole integer type, a number outside it is
/// instead converted as C would, since the program may have compared it in another type.
pub fn wrapped(domain: &Domain, number: Number) -> u64 {
    let nearest = domain.nearest(number);
    let Number::Whole(n) = number else { return nearest };
    let readings = [
        n,
        (n as u64).into(),
        (n as i64).into(),
        (n as u32).into(),
        (n as i32).into(),
        (n as u16).into(),
        (n as i16).into(),
        (n as u8).into(),
        (n as i8).into(),
    ];
    let fits = |&reading: &i128| {
        domain.decode(domain.nearest(Number::Whole(reading))) == Number::Whole(reading)
    };
    let is_whole_type = domain.count().is_some_and(|count| count >= 256 && count.is_power_of_two());
    if is_whole_type {
        readings.into_iter().find(fits).map_or(nearest, |reading| reading as u64)
    } else {
        nearest
    }
}

/// Draws interesting values, in one of several styles for each input.
pub struct Biased<'a> {
    random: &'a mut Random,
    dictionary: &'a Dictionary,
    style: Style,
    /// Values of other slots, to repeat, since two numbers are otherwise seldom equal.
    recent: [Option<Number>; RECENT_VALUES],
}

#[derive(Clone, Copy)]
enum Style {
    /// Interesting values of all kinds.
    Mixed,
    /// Mostly zero: a record with many members rarely passes its sanity checks otherwise.
    Sparse,
    /// From the value nearest to zero up to this much more, so that many values are equal.
    Small(u64),
    /// Digits and spaces for text.
    Numeric,
}

impl<'a> Biased<'a> {
    pub fn new(random: &'a mut Random, dictionary: &'a Dictionary) -> Self {
        // The weights of the styles, out of eight.
        let style = match random.random_range(0..8) {
            0..=2 => Style::Mixed,
            3 | 4 => Style::Sparse,
            5 | 6 => Style::Small(1 << random.random_range(0..6)),
            _ => Style::Numeric,
        };
        Biased { random, dictionary, style, recent: [None; RECENT_VALUES] }
    }
}

impl Chooser for Biased<'_> {
    fn arrange(&mut self, calls: &Calls, values: &mut [u64]) -> bool {
        arrange::draw(calls, values, self.random);
        true
    }

    fn recall(&mut self, operation: usize, values: &mut [u64]) -> bool {
        let known = self.dictionary.examples.arguments.get(operation);
        let chosen = known.and_then(|known| known.choose(self.random));
        let chosen = chosen.filter(|_| KNOWN_ARGUMENTS.come_up(self.random));
        chosen.inspect(|chosen| values.copy_from_slice(chosen)).is_some()
    }

    fn pick(&mut self, _: usize, role: SlotRole, domain: &Domain, _: u64) -> u64 {
        let random = &mut *self.random;
        let is_data = matches!(role, SlotRole::Number | SlotRole::Character)
            && !matches!(domain, Domain::OneOf(_));
        let earlier = &mut self.recent[random.random_range(0..RECENT_VALUES)];
        let value = match (self.style, role, *earlier) {
            _ if !is_data => return interesting(role, domain, self.dictionary, random),
            (Style::Sparse, SlotRole::Number, _) if !SPARSE_NOT_ZERO.come_up(random) => {
                domain.nearest(Number::Whole(0))
            }
            (Style::Small(most), SlotRole::Number, _) => {
                let least = domain.decode(domain.nearest(Number::Whole(0)));
                domain.nearest(least.plus(random.random_range(0..=most).into()))
            }
            (Style::Numeric, SlotRole::Character, _) => {
                byte(domain, one_of(b"0123456789 -", random))
            }
            (_, _, Some(earlier)) if RECENT.come_up(random) => domain.nearest(earlier),
            _ => interesting(role, domain, self.dictionary, random),
        };
        *earlier = Some(domain.decode(value));
        value
    }
}

/// The input with a given number, below [`count_all`]. Each live slot takes one digit of the
/// number, whose base is the size of the slot's domain. Several numbers may give the same input.
pub struct Numbered<'a> {
    pub plan: &'a Plan,
    pub number: u64,
}

impl Chooser for Numbered<'_> {
    fn pick(&mut self, slot: usize, _: SlotRole, narrowed: &Domain, _: u64) -> u64 {
        let domain = &self.plan.slots[slot].domain;
        let count = domain.count().unwrap_or(1) as u64;
        let position = self.number % count;
        self.number /= count;
        narrowed.clamp(domain.nth(position))
    }
}

/// How many numbers it takes for [`Numbered`] to make every input, if that is at most `most`.
pub fn count_all(plan: &Plan, most: u64) -> Option<u64> {
    let is_output = |slot: usize| {
        plan.arrays.iter().any(|array| {
            array.output && (array.first..array.first + array.capacity).contains(&slot)
        })
    };
    let mut drawn = (0..plan.slots.len()).filter(|&slot| !is_output(slot));
    let total = drawn.try_fold(1u128, |total, slot| {
        total.checked_mul(plan.slots[slot].domain.count()?).filter(|&total| total <= most.into())
    });
    total.map(|total| total as u64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::plan::Layout;
    use crate::input::random;
    use crate::input::testing::*;
    use crate::input::walk::Input;

    #[test]
    fn uniform_elements_are_equally_likely_and_independent() {
        // An even length takes two numbers from each word, and an odd one does not.
        for len in [2, 3] {
            let contract =
                format!(r"len(a) == {len}; \forall integer i; 0 <= i < {len} ==> -1 <= a[i] <= 1");
            let plan = Function::new(&[("a", pointer(INT))], &contract).plan();
            let (mut input, mut random) = (Input::new(&plan), random::stream(1, 0));
            let mut pairs = [0; 9];
            for _ in 0..9_000 {
                assert!(input.choose(&plan, &mut Uniform(&mut random)));
                let a = described(&plan, &input)["a"].ints();
                pairs[(3 * (a[0] + 1) + a[1] + 1) as usize] += 1;
            }
            // Four standard deviations of a binomial count: sqrt(9000 * 1/9 * 8/9) is about 30.
            assert!(pairs.iter().all(|count| (880..=1_120).contains(count)), "{pairs:?}");
        }
    }

    #[test]
    fn biased_draws_find_what_uniform_ones_would_not() {
        let plan = Function::new(&[("x", INT), ("y", INT)], "").plan();
        let dictionary =
            Dictionary { numbers: vec![Number::Whole(123_456)], ..Dictionary::default() };
        let (mut input, mut random) = (Input::new(&plan), random::stream(1, 0));
        let draw = |_| {
            assert!(input.choose(&plan, &mut Biased::new(&mut random, &dictionary)));
            let values = described(&plan, &input);
            (values["x"].int(), values["y"].int())
        };
        let drawn: Vec<_> = (0..2_000).map(draw).collect();
        for wanted in [0, -1, 123_455, 123_456, 123_457, i32::MIN, i32::MAX] {
            assert!(drawn.iter().any(|&(x, _)| x == i128::from(wanted)), "{wanted}");
        }
        assert!(drawn.iter().any(|&(x, y)| x == y && (200_000..1 << 30).contains(&x)));
    }

    #[test]
    fn a_constant_converts_to_a_whole_type_as_in_c_and_is_clamped_to_a_range() {
        let of_type = |size, signed| Layout::Int { size, signed }.domain();
        assert_eq!(byte(&of_type(1, true), 0xe9) as i64, 0xe9 - 256);
        assert_eq!(wrapped(&of_type(4, false), Number::Whole(-1)), u64::from(u32::MAX));
        assert_eq!(wrapped(&of_type(4, true), Number::Whole(u32::MAX.into())) as i64, -1);
        assert_eq!(wrapped(&Domain::up_to(1_000), Number::Whole(-1)), 0);
    }

    #[test]
    fn inputs_are_counted_without_outputs_and_only_up_to_the_most() {
        let params = [("a", unsigned(1)), ("b", BOOL), ("out", pointer(INT))];
        let plan = Function::new(&params, "len(out) == 4")
            .uses(2, |uses| (uses.read, uses.written) = (false, true))
            .plan();
        assert_eq!((count_all(&plan, 512), count_all(&plan, 511)), (Some(512), None));
        assert_eq!(count_all(&Function::new(&[("x", FLOAT)], "").plan(), u64::MAX), None);
    }
}
