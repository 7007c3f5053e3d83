//! Long inputs: those with a length beyond its default bound, and how to make them of short ones.

use std::ops::Range;

use rand::seq::IndexedRandom;

use super::domain::Number;
use super::plan::{OpenLength, Plan};
use super::random;
use super::walk::{Input, Keep};

/// Where the new elements of an array come from.
#[derive(Clone, Copy, Debug)]
pub enum Filling {
    /// The letter `a` or the number 1 is appended, which is neither a separator nor a terminator.
    Plain,
    /// `count` elements are repeated in place, starting at the fraction `from` of the array's length.
    Repeat { from: f64, count: usize },
    /// The array's own elements are appended in an order with no period, which compressors and sorts tell from a repeat.
    Shuffled,
}

impl OpenLength {
    pub fn value(&self, plan: &Plan, input: &Input) -> u64 {
        plan.slots[self.slot].domain.decode(input.values[self.slot]).whole().max(0) as u64
    }

    pub fn most(&self, plan: &Plan) -> u64 {
        plan.slots[self.slot].domain.ends().1.whole().max(0) as u64
    }
}

impl Plan {
    #[inline]
    pub fn is_long(&self, input: &Input) -> bool {
        self.raised_lengths.iter().any(|length| length.value(self, input) > length.usual)
    }

    /// A plan with the same slots and no long inputs, if this one has any.
    pub fn without_long_inputs(&self) -> Option<Plan> {
        let mut plan = (!self.raised_lengths.is_empty()).then(|| self.clone())?;
        for OpenLength { slot, usual, .. } in std::mem::take(&mut plan.raised_lengths) {
            let domain = &mut plan.slots[slot].domain;
            *domain = domain.within(i128::MIN, usual.into()).unwrap_or(*domain);
        }
        Some(plan)
    }
}

/// Makes `input` like `seed`, but with `len` in the slot of a length. Returns false if that breaks
/// the contract.
pub fn stretch(
    plan: &Plan,
    seed: &Input,
    (slot, len): (usize, u64),
    filling: Filling,
    input: &mut Input,
) -> bool {
    input.copy_live_from(seed);
    input.values[slot] = plan.slots[slot].domain.nearest(Number::Whole(len.into()));
    // This walk is only for the lengths of the arrays. A clause about their elements may yet fail.
    input.choose(plan, &mut Keep);
    for (array, live) in input.live.iter().filter_map(|live| Some((live.array?, live))) {
        let old = seed.live.iter().find(|old| old.array == live.array);
        let old = old.map_or(&[][..], |old| &seed.values[old.slots()]);
        let Some(added) = live.len.checked_sub(old.len()) else { continue };
        let array = &plan.arrays[array];
        let plain = if array.layout.size() == 1 || array.text { b'a' } else { 1 };
        let plain = [array.domain.nearest(Number::Whole(plain.into()))];
        let part = filling.part_of(old.len());
        let repeated = if part.is_empty() { &plain } else { &old[part.clone()] };
        let (head, tail) = old.split_at(part.end);
        let mut random = matches!(filling, Filling::Shuffled).then(|| random::stream(0, 0));
        let element = |nth: usize| match &mut random {
            Some(random) => old.choose(random).unwrap_or(&plain[0]),
            None => &repeated[nth % repeated.len()],
        };
        let new = head.iter().chain((0..added).map(element)).chain(tail);
        input.values[live.slots()].iter_mut().zip(new).for_each(|(value, new)| *value = *new);
    }
    input.choose(plan, &mut Keep)
}

impl Filling {
    /// The elements that are repeated, in an array of `len` elements.
    fn part_of(self, len: usize) -> Range<usize> {
        match self {
            Filling::Plain | Filling::Shuffled => len..len,
            Filling::Repeat { from, count } => {
                let start = ((from * len as f64) as usize).min(len.saturating_sub(1));
                start..start.saturating_add(count).min(len)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::testing::*;

    fn text(contract: &str) -> Function {
        Function::new(&[("s", pointer(CHAR))], &format!("valid_string(s); {contract}"))
            .with(|f| f.settings.raised_bounds = [("len(s)".to_owned(), 50)].into())
    }

    #[test]
    fn a_raised_bound_yields_to_a_clause_and_to_max_len() {
        let most = |function: Function| function.plan().arrays[0].capacity;
        assert_eq!(most(text("")), 50);
        assert_eq!(most(text("len(s) <= 40")), 40);
        assert_eq!(most(text("").with(|f| f.settings.max_len = Some(32))), 32);
        let bound = "len(s) <= 50 (--max-len)";
        assert!(text("").plan().assumptions.iter().any(|it| it.words == bound));
    }

    #[test]
    fn without_long_inputs_a_length_is_mended_to_its_default_bound() {
        let plan = text("").plan();
        let mut input = given(&plan, &format!(r#"{{"s": "{}"}}"#, "x".repeat(33)));
        assert!(plan.is_long(&input));
        assert!(input.choose(&plan.without_long_inputs().unwrap(), &mut Keep));
        assert!(!plan.is_long(&input));
        assert_eq!(described(&plan, &input)["s"].text().len(), 32);
    }

    #[test]
    fn a_part_is_repeated_in_place_and_the_rest_stays() {
        let plan = text("").plan();
        let stretched = |json, filling| {
            let (seed, mut input) = (given(&plan, json), Input::new(&plan));
            assert!(stretch(&plan, &seed, (plan.open_lengths[0].slot, 7), filling, &mut input));
            described(&plan, &input)["s"].text().to_vec()
        };
        let repeat = |from, count| Filling::Repeat { from, count };
        assert_eq!(stretched(r#"{"s": "k=v"}"#, Filling::Plain), b"k=vaaaa");
        assert_eq!(stretched(r#"{"s": "k=v"}"#, repeat(0.0, 1)), b"kkkkk=v");
        assert_eq!(stretched(r#"{"s": "k=v"}"#, repeat(1.0, 1)), b"k=vvvvv");
        assert_eq!(stretched(r#"{"s": "k=v"}"#, repeat(0.0, usize::MAX)), b"k=vk=vk");
        assert_eq!(stretched(r#"{"s": ""}"#, repeat(0.5, 2)), b"aaaaaaa");
    }
}
