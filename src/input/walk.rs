//! An input, and the one walk over a plan that fills it in and makes it meet the contract.

use std::ops::Range;

use super::calls::{Calls, EarlierCall, Looping, Position};
use super::domain::{Domain, Number};
use super::plan::{
    Array, IndexRange, Layout, Plan, Pointee, RootKind, Shape, SlotRole, Sorting, VariableBound,
};
use super::term::Term;
use crate::model::cost::{self, Work};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Input {
    /// By slot. Those that are not live keep whatever they last held.
    pub values: Vec<u64>,
    /// The value of each of the plan's lengths.
    pub lens: Vec<usize>,
    /// The slots that were chosen, in the order of choosing.
    pub live: Vec<Live>,
    /// What meeting the contract cost in the last walk.
    pub work: Work,
}

/// One live slot, or the live part of an array.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Live {
    pub first: usize,
    pub len: usize,
    /// The array's index in the plan.
    pub array: Option<usize>,
}

impl Live {
    pub fn slots(&self) -> Range<usize> {
        self.first..self.first + self.len
    }
}

/// Arrays are drawn and written in blocks of this many elements, since a loop of random length
/// costs more in mispredicted branches than the few numbers that it saves. An array of the default
/// length is one block.
pub const BLOCK: usize = 8;
/// Up to this length, the quadratic work of an insertion sort is small, and it has no branch to
/// mispredict.
const LONGEST_INSERTION_SORT: usize = 16;
/// An output array starts with a value that code seldom writes, so that a test shows a missing
/// write.
const OUTPUT_FILLER: u8 = 99;
const OUTPUT_BYTE_FILLER: u8 = b'?';
/// A longer output starts as zeros, which a test need not spell out.
const LONGEST_FILLED_OUTPUT: usize = 64;

/// Decides the value of each live slot.
pub trait Chooser {
    /// Whether the walk sorts, bounds and checks what is chosen.
    const ENFORCES: bool = true;
    /// Whether its values cost so little that it fills whole [`BLOCK`]s, even slots that are not
    /// live.
    const IS_CHEAP: bool = false;

    /// `domain` is the slot's, narrowed by the bounds that other slots put on it.
    fn pick(&mut self, slot: usize, role: SlotRole, domain: &Domain, current: u64) -> u64;

    /// Sets the slots that say which calls are made. If it returns false, they are picked one by one.
    fn arrange(&mut self, _calls: &Calls, _values: &mut [u64]) -> bool {
        false
    }

    /// Sets all the slots of an earlier call at once. If it returns false, they are picked one by one.
    fn recall(&mut self, _operation: usize, _values: &mut [u64]) -> bool {
        false
    }

    /// Chooses the elements of an array, which the walk then bounds and sorts.
    fn fill(&mut self, array: &Array, role: SlotRole, values: &mut [u64]) {
        for (offset, value) in values.iter_mut().enumerate() {
            *value = self.pick(array.first + offset, role, &array.domain, *value);
        }
    }
}

/// Keeps the values that an input has, as far as the contract allows. It trusts the elements of
/// arrays to be within their domains.
pub struct Keep;

impl Chooser for Keep {
    #[inline]
    fn pick(&mut self, _: usize, _: SlotRole, domain: &Domain, current: u64) -> u64 {
        domain.clamp(current)
    }

    #[inline]
    fn fill(&mut self, _: &Array, _: SlotRole, _: &mut [u64]) {}
}

/// Takes values from a packed input or, where that has run out, as they are.
struct Verbatim<'a>(std::slice::Iter<'a, u64>);

impl Chooser for Verbatim<'_> {
    const ENFORCES: bool = false;

    #[inline]
    fn pick(&mut self, _: usize, _: SlotRole, _: &Domain, current: u64) -> u64 {
        self.0.next().copied().unwrap_or(current)
    }
}

impl Input {
    /// Every slot holds the value nearest to zero, but for text and outputs. Nothing is live yet.
    pub fn new(plan: &Plan) -> Input {
        let mut values: Vec<u64> = plan.slots.iter().map(|slot| slot.domain.clamp(0)).collect();
        for array in plan.arrays.iter().filter(|array| array.output || array.text) {
            let filler = match (array.text, array.capacity) {
                (true, _) => b'a',
                (_, capacity) if capacity > LONGEST_FILLED_OUTPUT => 0,
                _ if matches!(array.layout, Layout::Int { size: 1, .. }) => OUTPUT_BYTE_FILLER,
                _ => OUTPUT_FILLER,
            };
            values[array.first..array.first + array.capacity]
                .fill(array.domain.nearest(Number::Whole(filler.into())));
        }
        Input { values, lens: vec![0; plan.lengths.len()], live: Vec::new(), work: 0 }
    }

    /// Fills the input in. Returns false if it does not meet the contract.
    #[inline(always)]
    pub fn choose<C: Chooser>(&mut self, plan: &Plan, chooser: &mut C) -> bool {
        self.live.clear();
        self.work = 0;
        self.choose_tested(plan, chooser)
            && plan.calls.as_ref().is_none_or(|calls| self.earlier_calls(plan, calls, chooser))
    }

    /// The part of [`Input::choose`] for the call under test, and for what all calls share.
    #[inline(always)]
    pub fn choose_tested<C: Chooser>(&mut self, plan: &Plan, chooser: &mut C) -> bool {
        if !self.lead(plan, &plan.leading, 0..plan.tested_lengths, chooser) {
            return false;
        }
        for root in &plan.roots {
            let given = match root.kind {
                RootKind::Global { present: Some(slot), .. } => {
                    self.single(plan, slot, chooser) != 0
                }
                _ => true,
            };
            if given && !self.shape(plan, &root.shape, chooser) {
                return false;
            }
        }
        !C::ENFORCES || self.passes(&plan.checks)
    }

    /// The same for one earlier call.
    pub fn choose_call(
        &mut self,
        plan: &Plan,
        position: &Position,
        chooser: &mut impl Chooser,
    ) -> bool {
        let (operation, call) = (position.index(&self.values), position.call(&self.values));
        match chooser.recall(operation, &mut self.values[call.slots.clone()]) {
            true => self.arguments(plan, call, &mut Keep),
            false => self.arguments(plan, call, chooser),
        }
    }

    fn arguments<C: Chooser>(&mut self, plan: &Plan, call: &EarlierCall, chooser: &mut C) -> bool {
        self.lead(plan, &call.leading, call.lengths.clone(), chooser)
            && call.roots.iter().all(|root| self.compound(plan, &root.shape, chooser))
            && (!C::ENFORCES || self.passes(&call.checks))
    }

    /// Chooses the leading slots of a call, and works out its lengths from them.
    #[inline(always)]
    fn lead<C: Chooser>(
        &mut self,
        plan: &Plan,
        leading: &[(usize, Vec<VariableBound>)],
        lengths: Range<usize>,
        chooser: &mut C,
    ) -> bool {
        for (slot, bounds) in leading {
            let leading = &plan.slots[*slot];
            let mut domain = leading.domain;
            for bound in bounds.iter().filter(|_| C::ENFORCES) {
                self.work += cost::BOUND;
                match bound
                    .value
                    .value(&self.values)
                    .and_then(|v| domain.narrowed(bound.side, bound.strict, v))
                {
                    Some(narrower) => domain = narrower,
                    None => return false,
                }
            }
            self.values[*slot] = chooser.pick(*slot, leading.role, &domain, self.values[*slot]);
            self.live.push(Live { first: *slot, len: 1, array: None });
        }
        for (len, term) in self.lens[lengths.clone()].iter_mut().zip(&plan.lengths[lengths]) {
            *len = term.count(&self.values).max(0) as usize;
        }
        true
    }

    #[inline(always)]
    fn passes(&mut self, checks: &[(String, Term)]) -> bool {
        checks.iter().all(|(_, check)| check.holds(&self.values, &mut self.work))
    }

    #[inline(never)]
    fn earlier_calls<C: Chooser>(&mut self, plan: &Plan, calls: &Calls, chooser: &mut C) -> bool {
        let is_arranged = chooser.arrange(calls, &mut self.values);
        let arranged = |input: &mut Input, chooser: &mut C, slot| match is_arranged {
            true => input.single(plan, slot, &mut Keep),
            false => input.single(plan, slot, chooser),
        };
        arranged(self, chooser, calls.count);
        calls.in_use(&self.values).iter().all(|position| {
            let index = arranged(self, chooser, position.operation) as usize;
            if calls.operations[index].looping != Looping::Never
                && arranged(self, chooser, position.times) > 1
            {
                self.single(plan, position.counting, chooser);
            }
            self.choose_call(plan, position, chooser)
        })
    }

    /// Chooses one slot, unless it is a leading one and so has its value, and returns that value.
    #[inline(always)]
    fn single(&mut self, plan: &Plan, slot: usize, chooser: &mut impl Chooser) -> u64 {
        let planned = &plan.slots[slot];
        if !planned.is_leading {
            self.values[slot] =
                chooser.pick(slot, planned.role, &planned.domain, self.values[slot]);
            self.live.push(Live { first: slot, len: 1, array: None });
        }
        self.values[slot]
    }

    /// Chooses the slots of a shape. The commonest shapes are handled here, to save a call.
    #[inline(always)]
    fn shape(&mut self, plan: &Plan, shape: &Shape, chooser: &mut impl Chooser) -> bool {
        match shape {
            Shape::Number { slot, high: None, .. } => {
                self.single(plan, *slot, chooser);
                true
            }
            Shape::Pointer { present: None, pointee: Pointee::Object { shape, .. } } => {
                match **shape {
                    Shape::Numbers(array) => self.array(plan, array, chooser),
                    _ => self.compound(plan, shape, chooser),
                }
            }
            _ => self.compound(plan, shape, chooser),
        }
    }

    fn compound<C: Chooser>(&mut self, plan: &Plan, shape: &Shape, chooser: &mut C) -> bool {
        match shape {
            Shape::Zero => true,
            Shape::Number { slot, high, .. } => {
                for slot in [*slot].into_iter().chain(*high) {
                    self.single(plan, slot, chooser);
                }
                true
            }
            Shape::Numbers(array) => self.array(plan, *array, chooser),
            Shape::Record(members) => {
                members.iter().all(|member| self.shape(plan, &member.shape, chooser))
            }
            Shape::Union { choice, members, tag } => {
                self.single(plan, *choice, chooser);
                if let Some(tag) = tag.as_ref().filter(|_| C::ENFORCES) {
                    self.values[*choice] = tag.member(&self.values);
                }
                let chosen = self.values[*choice] as usize;
                members.get(chosen).is_some_and(|member| self.shape(plan, &member.shape, chooser))
            }
            Shape::Items { len, items, .. } => items
                .get(..self.lens[*len])
                .is_some_and(|items| items.iter().all(|item| self.shape(plan, item, chooser))),
            Shape::Pointer { present, pointee } => {
                if present.is_some_and(|slot| self.single(plan, slot, chooser) == 0) {
                    return true;
                }
                if let Pointee::Either { choice, .. } = pointee
                    && self.single(plan, *choice, chooser) != 0
                {
                    return true;
                }
                match pointee.separate() {
                    Pointee::Object { shape, .. } => self.compound(plan, shape, chooser),
                    Pointee::Stream(array) => self.array(plan, *array, chooser),
                    Pointee::Made { which: Some(slot) } => {
                        self.single(plan, *slot, chooser);
                        true
                    }
                    _ => true,
                }
            }
        }
    }

    /// The number of elements that an array has in this input.
    #[inline]
    pub fn count(&self, array: &Array) -> usize {
        match array.lens[..] {
            [len] => self.lens[len],
            [rows, columns] => self.lens[rows].saturating_mul(self.lens[columns]),
            _ => {
                array.lens.iter().fold(1, |count: usize, &len| count.saturating_mul(self.lens[len]))
            }
        }
    }

    #[inline]
    pub fn elements(&self, array: &Array) -> &[u64] {
        &self.values[array.first..array.first + self.count(array)]
    }

    #[inline(always)]
    fn array<C: Chooser>(&mut self, plan: &Plan, index: usize, chooser: &mut C) -> bool {
        let array = &plan.arrays[index];
        let live = Live { first: array.first, len: self.count(array), array: Some(index) };
        if live.len > array.capacity {
            return false;
        }
        if array.output {
            return true;
        }
        self.live.push(live);
        let Some(role) = plan.slots.get(array.first).map(|slot| slot.role) else { return true };
        let filled = if C::IS_CHEAP {
            live.len.max(1).next_multiple_of(BLOCK).min(array.capacity)
        } else {
            live.len
        };
        chooser.fill(array, role, &mut self.values[array.first..array.first + filled]);
        let is_free = !array.text && array.order.is_none() && array.bounds.is_empty();
        !C::ENFORCES || is_free || self.constrain(array, live, role, chooser)
    }

    /// Makes the elements of an array meet their bounds and their order, and keeps zeros out of
    /// text.
    fn constrain(
        &mut self,
        array: &Array,
        live: Live,
        role: SlotRole,
        chooser: &mut impl Chooser,
    ) -> bool {
        self.work += cost::constrain_array(live.len, array.bounds.len(), array.is_sorted());
        let mut domains = Vec::new();
        if !array.bounds.is_empty() {
            domains.resize(live.len, array.domain);
        }
        for (range, bound) in &array.bounds {
            for domain in &mut domains[self.range(range, live.len)] {
                match bound
                    .value
                    .value(&self.values)
                    .and_then(|v| domain.narrowed(bound.side, bound.strict, v))
                {
                    Some(narrower) => *domain = narrower,
                    None => return false,
                }
            }
        }
        for (slot, domain) in live.slots().zip(&domains) {
            if domain.clamp(self.values[slot]) != self.values[slot] {
                self.values[slot] = chooser.pick(slot, role, domain, self.values[slot]);
            }
        }
        if array.text {
            let blank = array.domain.nearest(Number::Whole(b' '.into()));
            self.values[live.slots()]
                .iter_mut()
                .filter(|value| **value == 0)
                .for_each(|value| *value = blank);
        }
        if let Some(order) = &array.order {
            let range = self.range(&order.range, live.len);
            let sorted = &mut self.values[live.slots()][range];
            // A strict order may push a character onto zero.
            if !sort(sorted, order, &array.domain) || (array.text && sorted.contains(&0)) {
                return false;
            }
        }
        // Blanks and sorting may have put a value where it is out of bounds.
        live.slots()
            .zip(&domains)
            .all(|(slot, domain)| domain.clamp(self.values[slot]) == self.values[slot])
    }

    #[inline]
    fn range(&self, range: &IndexRange, len: usize) -> Range<usize> {
        let to = range
            .to
            .as_ref()
            .map_or(len, |to| to.count(&self.values).clamp(0, len as i64) as usize);
        range.from.count(&self.values).clamp(0, to as i64) as usize..to
    }

    #[inline]
    pub fn live_count(&self) -> usize {
        self.live.iter().map(|live| live.len).sum()
    }

    pub fn live_slots(&self) -> impl Iterator<Item = usize> + '_ {
        self.live.iter().flat_map(Live::slots)
    }

    /// Appends the live values, which are all that it takes to make the input again.
    pub fn pack_into(&self, packed: &mut Vec<u64>) {
        self.live.iter().for_each(|live| packed.extend_from_slice(&self.values[live.slots()]));
    }

    pub fn packed(&self) -> Vec<u64> {
        let mut packed = Vec::new();
        self.pack_into(&mut packed);
        packed
    }

    /// The inverse of [`Input::packed`]; slots for which `packed` has no value keep theirs. The
    /// contract is not enforced, so it returns false only if an array is too long for the plan.
    pub fn unpack(&mut self, plan: &Plan, packed: &[u64]) -> bool {
        self.choose(plan, &mut Verbatim(packed.iter()))
    }

    pub fn unpacked(plan: &Plan, packed: &[u64]) -> Input {
        let mut input = Input::new(plan);
        input.unpack(plan, packed);
        input
    }

    /// Takes the live slots of another input. Its lengths follow with the next walk.
    pub fn copy_live_from(&mut self, other: &Input) {
        for live in &other.live {
            self.values[live.slots()].copy_from_slice(&other.values[live.slots()]);
        }
        self.live.clone_from(&other.live);
    }

    /// Whether an input that was given, and not drawn, meets the contract.
    pub fn meets(&self, plan: &Plan) -> bool {
        let within =
            |slot: usize| plan.slots[slot].domain.clamp(self.values[slot]) == self.values[slot];
        let mut mended = self.clone();
        self.live_slots().all(within)
            && mended.choose(plan, &mut Keep)
            && mended.packed() == self.packed()
    }
}

/// Returns false if the values cannot be put in order: there are too few distinct ones, or a NaN.
fn sort(values: &mut [u64], order: &Sorting, domain: &Domain) -> bool {
    if let (Domain::Whole { lo, .. }, ..=LONGEST_INSERTION_SORT) = (*domain, values.len()) {
        // An insertion sort with no branch on the data, since every such branch would be
        // mispredicted.
        for last in 1..values.len() {
            let mut carried = values[last].wrapping_sub(lo);
            for value in &mut values[..last] {
                let offset = value.wrapping_sub(lo);
                (*value, carried) = (offset.min(carried).wrapping_add(lo), offset.max(carried));
            }
            values[last] = carried.wrapping_add(lo);
        }
    } else {
        values.sort_unstable_by_key(|&value| domain.rank(value));
    }
    // -0.0 ranks below 0.0, but is equal to it.
    let rises = |low: u64, high: u64| {
        domain.rank(low) < domain.rank(high) && domain.decode(low) != domain.decode(high)
    };
    if order.strict {
        // Equal neighbours are pushed up, and then back down from the top of the domain.
        for index in 1..values.len() {
            if !rises(values[index - 1], values[index]) {
                values[index] = domain.next(values[index - 1], true);
            }
        }
        for index in (1..values.len()).rev() {
            if !rises(values[index - 1], values[index]) {
                values[index - 1] = domain.next(values[index], false);
            }
        }
    }
    let holds = (!order.strict || values.windows(2).all(|pair| rises(pair[0], pair[1])))
        && !(domain.is_real() && values.iter().any(|&value| f64::from_bits(value).is_nan()));
    if order.descending {
        values.reverse();
    }
    holds
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::testing::*;
    use crate::model::value::Values;

    fn over_array(contract: &str) -> Plan {
        Function::new(&[("a", pointer(INT)), ("n", INT)], &format!("len(a) == n; {contract}"))
            .plan()
    }

    /// What the walk makes of given values, unless it rejects them.
    fn mended(plan: &Plan, json: &str) -> Option<Values> {
        let mut input = given(plan, json);
        input.choose(plan, &mut Keep).then(|| described(plan, &input))
    }

    #[test]
    fn a_number_moves_to_the_nearest_that_the_others_allow() {
        let plan = Function::new(&[("x", INT), ("y", INT)], "0 <= x <= 9; x < y").plan();
        assert_eq!(mended(&plan, r#"{"x": 50, "y": 3}"#), Some(values(r#"{"x": 9, "y": 10}"#)));
    }

    #[test]
    fn equal_elements_of_a_strict_order_are_spread_within_their_domain() {
        let plan = over_array(
            r"\forall integer i; 0 <= i < n ==> 0 <= a[i] <= 3;
          \forall integer i; 0 <= i < n-1 ==> a[i] < a[i+1]",
        );
        assert_eq!(mended(&plan, r#"{"a": [3, 0, 3]}"#).unwrap()["a"].ints(), [0, 2, 3]);
        assert_eq!(mended(&plan, r#"{"a": [1, 1, 1, 1]}"#).unwrap()["a"].ints(), [0, 1, 2, 3]);
        assert_eq!(mended(&plan, r#"{"a": [0, 1, 2, 3, 3]}"#), None);
    }

    #[test]
    fn only_the_stated_part_of_an_array_is_sorted() {
        let plan = over_array(r"\forall integer i; 1 <= i < n-1 ==> a[i] <= a[i+1]");
        assert_eq!(mended(&plan, r#"{"a": [9, 4, -2, 0]}"#).unwrap()["a"].ints(), [9, -2, 0, 4]);
    }

    #[test]
    fn a_given_input_meets_the_contract_only_if_nothing_needs_mending() {
        let plan = over_array(r"sorted(a); n % 2 == 0; \forall integer i; 0 <= i < n ==> a[i] > 0");
        let meets = |a: &str| given(&plan, &format!(r#"{{"a": {a}}}"#)).meets(&plan);
        assert_eq!(["[1, 2]", "[2, 1]", "[0, 1]", "[1]"].map(meets), [true, false, false, false]);
    }

    #[test]
    fn only_live_values_are_packed_with_lengths_first() {
        let plan = over_array("");
        assert_eq!(given(&plan, r#"{"a": [7, 8]}"#).packed(), [2, 7, 8]);
        assert!(!Input::new(&plan).unpack(&plan, &[9]), "the default length is at most 8");
    }

    #[test]
    fn an_output_is_not_live_and_starts_with_a_filler() {
        let plan = Function::new(&[("out", pointer(INT))], "len(out) == 2")
            .uses(0, |uses| (uses.read, uses.written) = (false, true))
            .plan();
        let input = Input::unpacked(&plan, &[]);
        assert_eq!(input.live_count(), 0);
        assert_eq!(described(&plan, &input)["out"].ints(), [OUTPUT_FILLER.into(); 2]);
    }
}
