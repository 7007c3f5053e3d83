//! Makes an input small and readable while it keeps doing the same.
//!
//! Numbers move towards 1, 2, 3… and not towards zero: a test on all zeros would pass for many
//! wrong programs too.

use std::collections::VecDeque;

use super::call_list;
use super::domain::{Domain, Number};
use super::mutate::{by_rank, resize};
use super::plan::{Plan, SlotRole};
use super::walk::{Input, Keep, Live};

/// An input with more numbers than this reads better with zeros where they do not matter.
const FEW_NUMBERS: usize = 40;
/// With more live slots than this, clearing numbers in bulk comes first, lest the budget run out.
const BULKY: usize = 200;
/// Text up to this long becomes `abc…`. Longer text becomes `aaa…`, in which what matters stands
/// out.
const FEW_CHARACTERS: usize = 160;
/// One change can allow another, so the passes are repeated. Each repeat costs runs and gains less.
const MOST_ROUNDS: usize = 3;
/// A whole number up to this is small even in an input of one number.
const ALWAYS_SMALL: usize = 3;
/// Magnitudes below this are tried one by one, since the values that will do need not be a range.
const TRIED_IN_TURN: i128 = 9;
/// The values tried for a group of equal numbers, and the magnitudes tried for a real number: plainest
/// first.
const PLAIN_INTEGERS: [i128; 5] = [1, 2, 0, 10, 100];
const PLAIN_REALS: [f64; 10] = [2.0, 3.0, 0.5, 5.0, 10.0, 100.0, 0.1, 1e3, 1e6, 1e12];
/// Below this a real number is bisected as an integer, which then has at most 60 bits to halve.
const LARGEST_BISECTED_REAL: f64 = 1e18;
/// Seventeen significant digits give any double exactly, so only fewer can make one shorter.
const MOST_DIGITS: usize = 16;
/// What an unprintable character is tried as: one of each class that code tends to test for.
const PLAIN_CHARACTERS: &[u8] = b"a1A .\n";
/// Each attempt copies the input, even one that comes to no run. The budget counts only runs, so
/// this bounds the slots copied in all: 160 MB, a fraction of a second.
const MOST_COPIED: usize = 20_000_000;
/// What an attempt counts as beside its slots, so that those on a tiny input are bounded too.
const ATTEMPT_OVERHEAD: usize = 16;

struct Shrinker<'a> {
    plan: &'a Plan,
    best: Input,
    trial: Input,
    /// Whether an input does the same as the first; `None` once the budget is spent.
    same: &'a mut dyn FnMut(&Input) -> Option<bool>,
    spent: bool,
    slots_left: usize,
}

/// `same` runs an input and says whether it does the same as `input`, or `None` to end the
/// shrinking.
pub fn shrink(plan: &Plan, input: Input, same: &mut dyn FnMut(&Input) -> Option<bool>) -> Input {
    let mut shrinker = Shrinker {
        plan,
        trial: input.clone(),
        best: input,
        same,
        spent: false,
        slots_left: MOST_COPIED,
    };
    shrinker.calls();
    shrinker.clear_bulk();
    for _ in 0..MOST_ROUNDS {
        let before = shrinker.best.packed();
        shrinker.structure();
        shrinker.numbers();
        shrinker.characters();
        shrinker.calls();
        if shrinker.best.packed() == before {
            break;
        }
    }
    shrinker.best
}

/// How many slots an attempt copies. Of the earlier calls, nearly all slots are dead and not copied.
pub fn copied_slots(plan: &Plan, input: &Input) -> usize {
    plan.calls.as_ref().map_or(plan.slots.len(), |calls| calls.slots.start + input.live_count())
}

impl Shrinker<'_> {
    /// Drops as many calls as it can. Some go only in pairs, such as a push and a pop.
    fn calls(&mut self) {
        let Some(calls) = &self.plan.calls else { return };
        let count = |input: &Input| calls.in_use(&input.values).len();
        loop {
            let before = count(&self.best);
            for chunk in [before, 2, 1].into_iter().filter(|&chunk| chunk > 0) {
                for at in (0..count(&self.best)).rev() {
                    self.attempt(|input| call_list::remove(calls, input, at, chunk));
                }
            }
            for at in (0..count(&self.best)).rev() {
                self.attempt(|input| call_list::fold(calls, input, at));
            }
            if count(&self.best) == before {
                break;
            }
        }
        for slot in self.with_role(|role| role == SlotRole::Repeats) {
            if !self.set(&[(slot, Number::Whole(1))]) {
                self.bisect(slot);
            }
        }
    }

    /// Keeps a change if the input still does the same. A change that changes nothing succeeds.
    fn attempt(&mut self, change: impl FnOnce(&mut Input) -> bool) -> bool {
        self.slots_left =
            self.slots_left.saturating_sub(copied_slots(self.plan, &self.best) + ATTEMPT_OVERHEAD);
        self.spent |= self.slots_left == 0;
        if self.spent {
            return false;
        }
        let shared = ..self.plan.calls.as_ref().map_or(self.plan.slots.len(), |it| it.slots.start);
        self.trial.values[shared].copy_from_slice(&self.best.values[shared]);
        self.trial.copy_live_from(&self.best);
        if !change(&mut self.trial) || !self.trial.choose(self.plan, &mut Keep) {
            return false;
        }
        let is_same =
            |live: &Live| self.trial.values[live.slots()] == self.best.values[live.slots()];
        if self.trial.live == self.best.live && self.trial.live.iter().all(is_same) {
            return true;
        }
        let verdict = (self.same)(&self.trial);
        self.spent = verdict.is_none();
        if verdict == Some(true) {
            std::mem::swap(&mut self.best, &mut self.trial);
        }
        verdict == Some(true)
    }

    /// Attempts to give slots the values nearest to these numbers.
    fn set(&mut self, changes: &[(usize, Number)]) -> bool {
        let plan = self.plan;
        let holds = |&(slot, number): &(usize, Number)| {
            plan.slots[slot].domain.nearest(number) == self.best.values[slot]
        };
        changes.iter().all(holds)
            || self.attempt(|input| {
                changes.iter().for_each(|&(slot, number)| {
                    input.values[slot] = plan.slots[slot].domain.nearest(number)
                });
                true
            })
    }

    fn value(&self, slot: usize) -> Number {
        self.plan.slots[slot].domain.decode(self.best.values[slot])
    }

    fn with_role(&self, wanted: impl Fn(SlotRole) -> bool) -> Vec<usize> {
        self.best.live_slots().filter(|&slot| wanted(self.plan.slots[slot].role)).collect()
    }

    /// Most of a large input does not matter, and would fill pages of its test.
    fn clear_bulk(&mut self) {
        if self.best.live_count() > BULKY {
            let mut slots = self.with_role(|role| role == SlotRole::Number);
            slots.sort_unstable();
            self.set_most(
                &slots.into_iter().map(|slot| (slot, Number::Whole(0))).collect::<Vec<_>>(),
            );
        }
    }

    /// Drops pointers, globals and elements, and picks the first member of each union.
    fn structure(&mut self) {
        for slot in self.with_role(|role| {
            matches!(
                role,
                SlotRole::Presence | SlotRole::Link | SlotRole::Choice | SlotRole::Length
            )
        }) {
            if !self.set(&[(slot, Number::Whole(0))])
                && self.plan.slots[slot].role == SlotRole::Length
            {
                self.bisect(slot);
            }
        }
        let plan = self.plan;
        for live in self.best.live.clone().into_iter().filter(|live| live.array.is_some()) {
            let mut chunk = live.len.next_power_of_two() / 2;
            while chunk > 0 {
                for at in (0..live.len).step_by(chunk).rev() {
                    self.attempt(|input| resize(plan, input, live, at, -(chunk as isize)));
                }
                chunk /= 2;
            }
        }
    }

    /// Tries 1, 2, 3… for all numbers at once, then their ranks, and then each number alone.
    fn numbers(&mut self) {
        let mut slots = self.with_role(|role| role == SlotRole::Number);
        slots.sort_unstable();
        let many = slots.len() > FEW_NUMBERS;
        let goal = |position: usize| Number::Whole(if many { 0 } else { position as i128 + 1 });
        let goals: Vec<_> =
            slots.iter().enumerate().map(|(position, &slot)| (slot, goal(position))).collect();
        if many {
            self.set_most(&goals);
        } else if self.set(&goals) {
            return;
        }
        self.compress_ranks();
        for &(slot, goal) in &goals {
            if self.spent {
                return;
            }
            let size = self.value(slot).real().abs();
            let small =
                size <= slots.len().clamp(ALWAYS_SMALL, FEW_NUMBERS) as f64 && size.fract() == 0.0;
            let plain = [goal, Number::Whole(1), Number::Whole(0), Number::Whole(-1)];
            // A zero that need not be one hides mistakes.
            let tried = if !small {
                &plain[..]
            } else if size == 0.0 && !many {
                &plain[..1]
            } else {
                &[]
            };
            if !tried.iter().any(|&number| self.set(&[(slot, number)])) && !small {
                self.lessen(slot, &slots);
            }
        }
    }

    /// Applies as many of the changes as it can, in few runs where most are harmless.
    fn set_most(&mut self, changes: &[(usize, Number)]) {
        // Large parts first, so that most is gained by the time the budget is spent.
        let mut parts = VecDeque::from([changes]);
        while let Some(part) = parts.pop_front().filter(|_| !self.spent) {
            if !self.set(part) && part.len() > 1 {
                let (front, back) = part.split_at(part.len() / 2);
                parts.extend([back, front]);
            }
        }
    }

    /// Replaces the values by their ranks, which keeps every comparison between two of them.
    fn compress_ranks(&mut self) {
        let mut ranked = Vec::new();
        by_rank(self.plan, &self.best, &mut ranked);
        let mut distinct: Vec<i64> = ranked.iter().map(|&(rank, ..)| rank).collect();
        distinct.dedup();
        let negative = distinct.partition_point(|&rank| rank < 0) as i128;
        let has_zero = distinct.contains(&0);
        let renumbered = |keep_signs: bool| -> Vec<(usize, Number)> {
            let number = |rank: i64| {
                let position = distinct.partition_point(|&other| other < rank) as i128;
                if keep_signs {
                    position - negative + i128::from(rank > 0 && !has_zero)
                } else {
                    position + 1
                }
            };
            ranked.iter().map(|&(rank, slot, _)| (slot, Number::Whole(number(rank)))).collect()
        };
        let (positive, signed) = (renumbered(false), renumbered(true));
        // The zeros of a large input stay, since its test leaves them out.
        let may_lose_zeros = ranked.len() <= FEW_NUMBERS || !has_zero;
        if !(may_lose_zeros && self.set(&positive)) {
            self.set(&signed);
        }
    }

    /// Moves a number that cannot have a plain value towards zero. `numbers` are the slots of all
    /// of them.
    fn lessen(&mut self, slot: usize, numbers: &[usize]) {
        let current = self.value(slot);
        // Values that must be equal can only move together.
        let equal: Vec<usize> =
            numbers.iter().copied().filter(|&other| self.value(other) == current).collect();
        for small in PLAIN_INTEGERS.into_iter().filter(|_| equal.len() > 1) {
            if self.set(&equal.iter().map(|&slot| (slot, Number::Whole(small))).collect::<Vec<_>>())
            {
                return;
            }
        }
        match (self.plan.slots[slot].domain, current) {
            (Domain::Real { .. }, Number::Real(x)) if x.is_finite() => self.round(slot, x),
            (Domain::Real { .. }, _) => {}
            _ => self.bisect(slot),
        }
    }

    /// Finds the value nearest to zero that will do, if those that do are a range.
    fn bisect(&mut self, slot: usize) {
        let mut good = self.value(slot).whole();
        let sign = good.signum();
        if let Some(small) = (1..good.abs().min(TRIED_IN_TURN))
            .find(|&small| self.set(&[(slot, Number::Whole(sign * small))]))
        {
            good = sign * small;
        }
        let mut bad = sign * good.abs().min(TRIED_IN_TURN) - sign;
        while good.abs_diff(bad) > 1 && !self.spent {
            let middle = bad + (good - bad) / 2;
            if self.set(&[(slot, Number::Whole(middle))]) { good = middle } else { bad = middle }
        }
    }

    /// Gives a real number a plain value, or else as few digits as will do.
    fn round(&mut self, slot: usize, x: f64) {
        let mut simple = PLAIN_REALS.into_iter();
        if simple.any(|size| self.set(&[(slot, Number::Real(f64::copysign(size, x)))])) {
            return;
        }
        if x.abs() > 1.0
            && x.abs() < LARGEST_BISECTED_REAL
            && self.set(&[(slot, Number::Real(x.trunc()))])
        {
            return self.bisect(slot);
        }
        let shorter = (0..MOST_DIGITS).filter_map(|digits| format!("{x:.digits$e}").parse().ok());
        shorter.into_iter().any(|rounded| self.set(&[(slot, Number::Real(rounded))]));
    }

    fn characters(&mut self) {
        let slots = self.with_role(|role| role == SlotRole::Character);
        let letter = |position: usize| {
            Number::Whole(
                i128::from(b'a')
                    + if slots.len() > FEW_CHARACTERS { 0 } else { position as i128 % 26 },
            )
        };
        let goals: Vec<_> =
            slots.iter().enumerate().map(|(position, &slot)| (slot, letter(position))).collect();
        self.set_most(&goals);
        for slot in slots {
            if !(i128::from(b' ')..=b'~'.into()).contains(&self.value(slot).whole()) {
                PLAIN_CHARACTERS
                    .iter()
                    .any(|&plain| self.set(&[(slot, Number::Whole(plain.into()))]));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::testing::*;
    use crate::model::value::Values;

    /// Shrinks the given values while they keep a property.
    fn shrunk(function: Function, json: &str, keeps: fn(&Values) -> bool) -> Values {
        let plan = function.plan();
        let mut same = |input: &Input| Some(keeps(&described(&plan, input)));
        described(&plan, &shrink(&plan, given(&plan, json), &mut same))
    }

    fn three_ints() -> Function {
        Function::new(&[("x", INT), ("y", INT), ("z", INT)], "")
    }

    #[test]
    fn numbers_that_do_not_matter_count_from_one() {
        let small = shrunk(three_ints(), r#"{"x": -900, "y": 0, "z": 77}"#, |_| true);
        assert_eq!(small, values(r#"{"x": 1, "y": 2, "z": 3}"#));
    }

    #[test]
    fn numbers_whose_order_matters_become_their_ranks() {
        let keeps = |v: &Values| v["x"].int() == v["z"].int() && v["y"].int() < v["x"].int();
        let small = shrunk(three_ints(), r#"{"x": 5000, "y": -70, "z": 5000}"#, keeps);
        assert_eq!(small, values(r#"{"x": 2, "y": 1, "z": 2}"#));
    }

    #[test]
    fn a_number_stops_at_its_threshold() {
        let keeps = |v: &Values| v["x"].int() > 1_000 && v["y"].int() <= -345;
        let small = shrunk(three_ints(), r#"{"x": 987654, "y": -99999, "z": 3}"#, keeps);
        assert_eq!((small["x"].int(), small["y"].int()), (1_001, -345));
    }

    #[test]
    fn a_real_keeps_only_the_digits_that_matter() {
        let keeps = |v: &Values| (0.731..0.739).contains(&v["x"].real());
        let small = shrunk(Function::new(&[("x", DOUBLE)], ""), r#"{"x": 0.73412345678}"#, keeps);
        assert_eq!(small["x"].real(), 0.734);
    }

    #[test]
    fn an_array_keeps_only_the_element_that_matters_and_a_needless_pointer_goes() {
        let params = [("a", pointer(INT)), ("n", INT), ("p", pointer(INT))];
        let function = Function::new(&params, r"len(a) == n; p == \null || \valid(p)");
        let small = shrunk(function, r#"{"a": [9, 8, 7, 42, 6], "p": [5]}"#, |v| {
            v["a"].ints().contains(&42)
        });
        assert_eq!(small, values(r#"{"a": [42], "n": 1, "p": null}"#));
    }

    #[test]
    fn characters_that_do_not_matter_become_letters() {
        let function = Function::new(&[("s", pointer(CHAR))], "valid_string(s)");
        let small = shrunk(function, r#"{"s": "\u0001~=%\u00ff"}"#, |v| {
            v["s"].text().get(2) == Some(&b'=')
        });
        assert_eq!(small["s"].text(), b"ab=");
    }

    #[test]
    fn a_large_input_is_zero_where_it_does_not_matter() {
        let json = format!(r#"{{"a": {:?}}}"#, [7; 300]);
        let function = Function::new(&[("a", pointer(INT))], "len(a) == 300");
        let small = shrunk(function, &json, |v| v["a"].ints()[123] == 7);
        assert_eq!(small["a"].ints().iter().filter(|&&n| n != 0).count(), 1);
    }

    #[test]
    fn nothing_is_tried_once_the_budget_is_spent() {
        let plan = three_ints().plan();
        let (input, mut runs) = (given(&plan, r#"{"x": 500, "y": 40, "z": 3000}"#), 0);
        let small = shrink(&plan, input.clone(), &mut |_| {
            runs += 1;
            None
        });
        assert_eq!((small, runs), (input, 1));
    }
}
