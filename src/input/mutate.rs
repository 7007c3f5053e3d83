//! Small changes to an input. Each leaves its slots within their domains; the walk mends the rest.

use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::domain::Number;
use super::draw::{Dictionary, byte, interesting};
use super::plan::{Layout, Plan, Slot, SlotRole};
use super::random::{Random, one_of};
use super::walk::{Input, Live};

/// How many changes one mutation makes, as weights. Mostly one, which keeps most of what the input
/// did.
const CHANGE_COUNTS: [usize; 8] = [1, 1, 1, 1, 2, 2, 3, 4];
/// The most that is added to a number or taken from it: enough to cross a nearby threshold.
const LARGEST_NUDGE: i64 = 16;
/// One change of a buffer in so many starts afresh from an example.
const EXAMPLE_ODDS: u32 = 8;
/// A little more than the 16 or 32 items that a growing table tends to start with.
const MOST_COPIES: u32 = 36;
/// When a length grows, at most so many new elements are drawn, so that a mutation stays cheap. The
/// rest keep what their slots held.
const MOST_FRESH_ELEMENTS: usize = 64;

pub struct Mutator<'a> {
    pub plan: &'a Plan,
    pub dictionary: &'a Dictionary,
    pub random: &'a mut Random,
}

/// Makes room for `count` elements at `at`, or removes them if it is negative. Returns false where
/// the array's length is not a single slot, or would leave its domain.
pub fn resize(plan: &Plan, input: &mut Input, live: Live, at: usize, count: isize) -> bool {
    let Some(array) =
        live.array.map(|array| &plan.arrays[array]).filter(|array| array.lens.len() == 1)
    else {
        return false;
    };
    let Some(slot) = array.length_slot else { return false };
    let old = (input.values[slot] as usize).min(array.capacity);
    let Some(new) =
        old.checked_add_signed(count).filter(|&new| new <= array.capacity && at <= new.min(old))
    else {
        return false;
    };
    if plan.slots[slot].domain.clamp(new as u64) != new as u64 {
        return false;
    }
    // Arrays that share the length move together, so that their elements stay paired.
    for array in plan
        .arrays
        .iter()
        .filter(|array| array.length_slot == Some(slot) && array.lens.len() == 1 && !array.output)
    {
        let values = &mut input.values[array.first..array.first + array.capacity];
        if old.max(new) <= values.len() {
            let kept = at + old.saturating_sub(new)..old;
            values.copy_within(kept, at + new.saturating_sub(old));
        }
    }
    input.values[slot] = new as u64;
    true
}

/// Writes bytes into an array from `at` on, lengthening it if need be. A last byte of zero ends a
/// string there.
pub fn write_bytes(plan: &Plan, input: &mut Input, live: Live, at: usize, bytes: &[u8]) {
    let Some(array) = live.array.map(|array| &plan.arrays[array]) else { return };
    let terminates = bytes.last() == Some(&0) && array.text;
    let bytes = &bytes[..bytes.len() - usize::from(terminates)];
    for (slot, &written) in (array.first + at..array.first + array.capacity).zip(bytes) {
        input.values[slot] = byte(&array.domain, written);
    }
    if let Some(slot) = array.length_slot.filter(|_| terminates || at + bytes.len() > live.len) {
        input.values[slot] = plan.slots[slot].domain.clamp((at + bytes.len()) as u64);
    }
}

pub fn is_bytes(plan: &Plan, live: &Live) -> bool {
    live.array.is_some_and(|array| matches!(plan.arrays[array].layout, Layout::Int { size: 1, .. }))
}

impl Mutator<'_> {
    /// One to four random changes. `donor` is an input to take parts from.
    pub fn havoc(&mut self, input: &mut Input, donor: &Input) {
        if input.live.is_empty() {
            return;
        }
        for _ in 0..one_of(&CHANGE_COUNTS, self.random) {
            let live = self.some_live(input);
            if live.array.is_some() && (live.len == 0 || self.random.random()) {
                self.change_array(input, live, donor);
            } else {
                let slot = self.random.random_range(live.slots());
                self.change_number(input, slot, donor);
            }
        }
    }

    /// Long arrays are chosen more often than single numbers, but not in proportion.
    fn some_live(&mut self, input: &Input) -> Live {
        // Among the many arguments of a sequence, the data that it works on would seldom have a turn.
        if self.plan.calls.is_some() && self.random.random() {
            let buffers = Vec::from_iter(input.live.iter().filter(|it| is_bytes(self.plan, it)));
            if let Ok(&&buffer) = buffers.choose_weighted(self.random, |it| 1 + it.len.isqrt()) {
                return buffer;
            }
        }
        let [a, b] = [(); 2].map(|()| one_of(&input.live, self.random));
        let is_call = self.plan.slots.get(a.first).is_some_and(|slot| slot.role == SlotRole::Call);
        if is_call || (b.len > a.len && self.random.random()) { b } else { a }
    }

    /// The ranges in the `match` are the weights of the kinds of change, out of twelve.
    fn change_number(&mut self, input: &mut Input, slot: usize, donor: &Input) {
        let Slot { ref domain, role, .. } = self.plan.slots[slot];
        let current = input.values[slot];
        let partner = Some(self.some_live(input)).filter(|live| live.len > 0);
        let partner = partner.map_or(slot, |live| self.random.random_range(live.slots()));
        let partner_value = self.plan.slots[partner].domain.decode(input.values[partner]);
        input.values[slot] = match (self.random.random_range(0..12), role) {
            (_, SlotRole::Presence) => current ^ 1,
            (_, SlotRole::Link) => 1,
            // `rearrange` changes which calls are made, since it also sees to their arguments.
            (_, SlotRole::Call) => current,
            (0..=3, _) | (4 | 7.., SlotRole::Repeats) | (_, SlotRole::Choice) => {
                interesting(role, domain, self.dictionary, self.random)
            }
            (4, _) => domain.uniform(self.random),
            (5, _) => domain.next(current, self.random.random()),
            (6, _) => {
                let nudge = self.random.random_range(-LARGEST_NUDGE..=LARGEST_NUDGE);
                domain.nearest(domain.decode(current).plus(nudge.into()))
            }
            (7, _) if domain.is_real() => {
                let factors = [-1.0, 0.5, 2.0, 10.0, 0.1, self.random.random::<f64>() + 1.0];
                let factor = one_of(&factors, self.random);
                domain.nearest(Number::Real(f64::from_bits(current) * factor))
            }
            // Flips one bit.
            (7, _) => {
                let bits = u128::BITS
                    - domain.count().unwrap_or(2).saturating_sub(1).max(1).leading_zeros();
                domain.clamp(current ^ (1 << self.random.random_range(0..bits.min(64))))
            }
            // Another slot's value, one next to that, or a swap with that slot.
            (8, _) => domain.nearest(partner_value),
            (9, _) => domain.next(domain.nearest(partner_value), self.random.random()),
            (10, _) => {
                input.values[partner] =
                    self.plan.slots[partner].domain.nearest(domain.decode(current));
                domain.nearest(partner_value)
            }
            _ => domain.clamp(donor.values[slot]),
        };
        if self.plan.arrays.iter().any(|array| array.length_slot == Some(slot)) {
            self.fill_growth(input, slot, current);
        }
    }

    /// Draws the elements that are new, since the slot `length` has grown from `old`.
    fn fill_growth(&mut self, input: &mut Input, length: usize, old: u64) {
        for array in self
            .plan
            .arrays
            .iter()
            .filter(|array| array.length_slot == Some(length) && !array.output)
        {
            let grown = old as usize..(input.values[length] as usize).min(array.capacity);
            for slot in grown.take(MOST_FRESH_ELEMENTS).map(|offset| array.first + offset) {
                input.values[slot] = interesting(
                    self.plan.slots[slot].role,
                    &array.domain,
                    self.dictionary,
                    self.random,
                );
            }
        }
    }

    /// The donor's array for the same data, which in another sequence has another position.
    fn counterpart(&mut self, live: Live, donor: &Input) -> Option<Live> {
        let (plan, filled) = (self.plan, donor.live.iter().copied().filter(|it| it.len > 0));
        let kind = |it: &Live| {
            it.array.map(|array| (plan.arrays[array].domain, plan.arrays[array].capacity))
        };
        match plan.calls {
            Some(_) => filled.filter(|it| kind(it) == kind(&live)).choose(self.random),
            None => filled.into_iter().find(|it| it.array == live.array),
        }
    }

    /// The ranges in the `match` are the weights of the kinds of change, out of nine. One that is
    /// not possible gives way to a swap.
    fn change_array(&mut self, input: &mut Input, live: Live, donor: &Input) {
        let plan = self.plan;
        if let Some(example) = self.dictionary.examples.buffers.choose(self.random)
            && is_bytes(plan, &live)
            && self.random.random_ratio(1, EXAMPLE_ODDS)
        {
            resize(plan, input, live, 0, -(live.len as isize));
            return write_bytes(plan, input, Live { len: 0, ..live }, 0, example);
        }
        let at = self.random.random_range(0..=live.len);
        // One to eight elements, and mostly few.
        let longest = 1 << self.random.random_range(0..4);
        let count = self.random.random_range(1..=longest);
        let word = self.dictionary.words.choose(self.random).filter(|_| is_bytes(plan, &live));
        let part = at.min(live.len.saturating_sub(count))..(at + count).min(live.len);
        match (self.random.random_range(0..9), word) {
            // Inserts a word, or writes it over what is there.
            (0 | 1, Some(word)) => {
                if self.random.random() {
                    resize(plan, input, live, at, word.len() as isize);
                }
                write_bytes(plan, input, live, at, word);
            }
            // Inserts new elements.
            (0..=2, _) if resize(plan, input, live, at, count as isize) => {
                for slot in live.first + at..live.first + at + count {
                    let Slot { ref domain, role, .. } = plan.slots[slot];
                    input.values[slot] = interesting(role, domain, self.dictionary, self.random);
                }
            }
            // Repeats some bytes many times, as it takes to fill a buffer or to nest deeply.
            (3, _) if is_bytes(plan, &live) && part.len() == count && self.random.random() => {
                for _ in 0..self.random.random_range(2..=MOST_COPIES) {
                    resize(plan, input, live, part.start, count as isize);
                }
            }
            // Repeats some elements: the room that `resize` makes keeps a copy of what it moved.
            (3, _)
                if part.len() == count && resize(plan, input, live, part.start, count as isize) => {
            }
            // Data that goes into an object may end at any point, even within a word.
            (4, word) if plan.calls.is_some() && is_bytes(plan, &live) && self.random.random() => {
                resize(plan, input, live, at, at as isize - live.len as isize);
                let start =
                    word.and_then(|word| word.get(..self.random.random_range(0..=word.len())));
                write_bytes(plan, input, Live { len: at, ..live }, at, start.unwrap_or_default());
            }
            // Removes some.
            (4, _) if resize(plan, input, live, at, -(count as isize)) => {}
            // Replaces the tail by one of the donor's. In a sequence, it may also put a part in.
            (5, _) => {
                let Some(donated) = self.counterpart(live, donor) else { return };
                let from = self.random.random_range(0..donated.len);
                if plan.calls.is_some() && is_bytes(plan, &live) && self.random.random() {
                    let part = donor.values[donated.slots()][from..].iter().take(2 * count);
                    let part = Vec::from_iter(part.map(|&byte| byte as u8));
                    resize(plan, input, live, at, part.len() as isize);
                    return write_bytes(plan, input, live, at, &part);
                }
                let count = donated.len - from;
                let tail = live.len - at;
                let count = if resize(plan, input, live, at, count as isize - tail as isize) {
                    count
                } else {
                    count.min(tail)
                };
                // An earlier change may have made the array shorter than `live` says.
                let count =
                    count.min(live.array.map_or(0, |array| plan.arrays[array].capacity) - at);
                input.values[live.first + at..][..count]
                    .copy_from_slice(&donor.values[donated.first + from..][..count]);
            }
            // Makes all or some of the elements equal.
            (6, _) if live.len > 0 => {
                let values = &mut input.values[live.slots()];
                let value = one_of(values, self.random);
                if self.random.random() { values.fill(value) } else { values[part].fill(value) }
            }
            (7, _) if live.len > 1 => {
                let values = &mut input.values[live.slots()];
                if self.random.random() {
                    values.sort_unstable_by_key(|&value| plan.slots[live.first].domain.rank(value));
                }
                if self.random.random() {
                    values.reverse();
                }
            }
            _ if live.len > 1 => {
                let [a, b] = [(); 2].map(|()| self.random.random_range(live.slots()));
                input.values.swap(a, b);
            }
            _ => {}
        }
    }
}

/// The live slots that hold data, in the order of their values, each as its rank, the slot itself
/// and the array that it is in.
///
/// Swapping two neighbours in this order changes the result of exactly one comparison between
/// inputs, and so tends to give a path that differs little from the input's.
pub fn by_rank(plan: &Plan, input: &Input, ranked: &mut Vec<(i64, usize, Option<usize>)>) {
    ranked.clear();
    for live in &input.live {
        for slot in live.slots().filter(|&slot| plan.slots[slot].role == SlotRole::Number) {
            let domain = &plan.slots[slot].domain;
            let rank = match domain.decode(input.values[slot]) {
                Number::Whole(n) => n.clamp(i64::MIN.into(), i64::MAX.into()) as i64,
                Number::Real(_) => domain.rank(input.values[slot]),
            };
            ranked.push((rank, slot, live.array));
        }
    }
    ranked.sort_unstable();
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::input::random;
    use crate::input::testing::*;
    use crate::input::walk::Keep;
    use crate::model::value::Values;

    fn paired() -> Plan {
        let params = [("a", pointer(INT)), ("b", pointer(INT)), ("n", INT)];
        Function::new(&params, "len(a) == n; len(b) == n; 2 <= n <= 4").plan()
    }

    /// The given values after a change to their first array, unless it is refused.
    fn changed(
        plan: &Plan,
        json: &str,
        change: impl FnOnce(&mut Input, Live) -> bool,
    ) -> Option<Values> {
        let mut input = given(plan, json);
        let live = *input.live.iter().find(|live| live.array.is_some()).unwrap();
        (change(&mut input, live) && input.choose(plan, &mut Keep)).then(|| described(plan, &input))
    }

    #[test]
    fn arrays_of_one_length_are_resized_together_and_within_its_bounds() {
        let plan = paired();
        let resized = |at, count| {
            changed(&plan, r#"{"a": [1, 2, 3], "b": [4, 5, 6]}"#, |input, live| {
                resize(&plan, input, live, at, count)
            })
        };
        assert_eq!(resized(1, -1), Some(values(r#"{"a": [1, 3], "b": [4, 6], "n": 2}"#)));
        assert_eq!(
            resized(1, 1),
            Some(values(r#"{"a": [1, 2, 2, 3], "b": [4, 5, 5, 6], "n": 4}"#))
        );
        assert_eq!([resized(0, -2), resized(0, 2), resized(3, -1)], [None, None, None]);
    }

    #[test]
    fn written_bytes_lengthen_a_string_as_far_as_they_fit_and_a_zero_ends_it() {
        let plan = Function::new(&[("s", pointer(CHAR))], "valid_string(s); len(s) <= 6").plan();
        let written = |at, bytes: &[u8]| {
            let write = |input: &mut Input, live| {
                write_bytes(&plan, input, live, at, bytes);
                true
            };
            changed(&plan, r#"{"s": "abcd"}"#, write).unwrap()["s"].text().to_vec()
        };
        assert_eq!(written(1, b"X"), b"aXcd");
        assert_eq!(written(1, b"X\0"), b"aX");
        assert_eq!(written(3, b"VWXYZ"), b"abcVWX");
    }

    #[test]
    fn havoc_reaches_every_length_and_takes_values_from_the_donor() {
        let (plan, dictionary) = (&paired(), &Dictionary::default());
        let donor = given(plan, r#"{"a": [7654321, 7654321], "b": [0, 0]}"#);
        let mut mutator = Mutator { plan, dictionary, random: &mut random::stream(1, 0) };
        let mutate = |_| {
            changed(plan, r#"{"a": [1, 2, 3], "b": [4, 5, 6]}"#, |input, _| {
                mutator.havoc(input, &donor);
                true
            })
        };
        let arrays: Vec<_> = (0..300).filter_map(mutate).map(|values| values["a"].ints()).collect();
        assert_eq!(arrays.iter().map(Vec::len).collect::<BTreeSet<_>>(), [2, 3, 4].into());
        assert!(arrays.iter().any(|a| a.contains(&7_654_321)));
    }

    #[test]
    fn ranking_orders_data_by_value_and_leaves_out_lengths() {
        let plan = paired();
        let mut ranked = Vec::new();
        by_rank(&plan, &given(&plan, r#"{"a": [5, -1], "b": [9, 0]}"#), &mut ranked);
        let ranked: Vec<_> =
            ranked.iter().map(|&(rank, _, array)| (rank, array.unwrap())).collect();
        assert_eq!(ranked, [(-1, 0), (0, 1), (5, 0), (9, 1)]);
    }
}
