//! Steers an input towards one branch by what its comparison sees: an operand is copied into the
//! input, or a number is moved until the gap is closed. Other strategies make its tasks.

mod text;
mod words;

use std::ops::Range;

use kpath_runtime::trace::Watch;
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::input::domain::{Domain, Number};
use crate::input::draw::wrapped;
use crate::input::mutate::{is_bytes, write_bytes};
use crate::input::numerals::Numeral;
use crate::input::plan::SlotRole;
use crate::input::random::Odds;
use crate::input::walk::Live;
use crate::instrument::program::{Goal, Operands};
use crate::model::comparison::Relation;
use crate::model::cost;
use crate::search::batch::Miss;
use crate::search::distance::{aim, distance, gap, mirrored, operands, towards, wrapping_solution};
use crate::search::executor::Executor;
use crate::search::runner::Runner;

// A task tries only a random few of each kind of thing, and so stays short on a large input. A
// branch that is missed gets further tasks.

/// Places in the path where it meets the condition.
const PLACES: usize = 3;
/// Slots that hold an operand. For bytes it is half as many offsets, each tried in two ways.
const COPIES: usize = 16;
/// Slots that are moved, and lengths on top of those.
const MOVED_SLOTS: usize = 10;
const MOVED_LENGTHS: usize = 3;
/// Moves of one slot: enough to halve a range of 32 bits, with a secant between two halvings.
const MOVES: usize = 72;
/// Each move that gains nothing is followed by one a quarter as long, up to this often.
const MOST_STALLS: i32 = 2;
/// The powers of two of a long first move, which gets past a division or a shift.
const LONG_STRIDES: Range<usize> = 4..16;
/// A real number first moves by this fraction of itself, or else by the least stride.
const REAL_STRIDE_FRACTION: f64 = 64.0;
const LEAST_REAL_STRIDE: f64 = 0.25;
/// A comparison may need one turn of a loop of calls to differ from the others, or all to change together.
const PEEL: Odds = Odds(1, 2);

/// With a `position`, the seed's path must stay the same up to there. Otherwise any place will do.
pub fn perform<E: Executor>(
    runner: &mut Runner<'_, E>,
    seed: &[u64],
    branch: u16,
    position: Option<u32>,
) {
    steer_from(runner, seed, branch, position, false);
}

/// As [`perform`], but the only slots that it moves are lengths with raised bounds. The search before has
/// tried the other slots.
pub fn lengthen<E: Executor>(runner: &mut Runner<'_, E>, seed: &[u64], branch: u16) {
    steer_from(runner, seed, branch, None, true);
}

fn steer_from<E: Executor>(
    runner: &mut Runner<'_, E>,
    seed: &[u64],
    branch: u16,
    position: Option<u32>,
    only_lengths: bool,
) {
    // A comparison may ask for a long input.
    runner.plan = runner.problem.plan;
    let (info, position) =
        (runner.problem.branches[usize::from(branch)], position.map(|at| at as usize));
    runner.load(seed);
    if position.is_none() {
        runner.rearrange_base(|it, input| PEEL.come_up(it.random) && it.peel_some_loop(input));
    }
    if runner.mend_and_run(Watch::None).is_none() {
        return;
    }
    let (steps, siblings) = (runner.executor.steps(), info.siblings());
    let prefix = position.map(|position| steps[..position.min(steps.len())].to_vec());
    let places: Vec<usize> = match position {
        Some(position) => vec![position],
        None => (0..steps.len()).filter(|&at| siblings.contains(&steps[at].into())).collect(),
    };
    let seed = runner.base.packed();
    let mut steering = Steering {
        runner,
        branch,
        goal: info.goal,
        siblings,
        position: 0,
        earlier_meetings: 0,
        prefix,
        reads_unsigned: false,
        nearest: None,
    };
    for position in steering.some_of(&places, PLACES) {
        steering.position = position;
        steering.earlier_meetings = places.partition_point(|&place| place < position);
        steering.runner.base.unpack(steering.runner.plan, &seed);
        if let Err(BranchTaken) = steering.steer(only_lengths) {
            return steering.runner.result.reached.push(branch);
        }
    }
    steering.runner.result.misses.extend(steering.nearest);
}

struct Steering<'r, 'a, E> {
    runner: &'r mut Runner<'a, E>,
    branch: u16,
    goal: Goal,
    /// The branches of the same condition.
    siblings: Range<usize>,
    /// The place in the path that is steered.
    position: usize,
    /// How often the path meets the condition before that.
    earlier_meetings: usize,
    /// The steps that must come first, if they must.
    prefix: Option<Vec<u16>>,
    /// The gap is measured with the operands read as unsigned. A test for equality does not tell if they are.
    reads_unsigned: bool,
    nearest: Option<Miss>,
}

/// A run took the branch. It is an error, so that `?` ends the task.
struct BranchTaken;

/// A number of the input that can be moved.
#[derive(Clone, Copy)]
enum Knob {
    Slot(usize),
    Numeral(Numeral),
}

/// A value of a knob, and the gap that it leaves.
type Reading = (Number, Number);

impl<E: Executor> Steering<'_, '_, E> {
    fn steer(&mut self, only_lengths: bool) -> Result<(), BranchTaken> {
        self.runner.restore();
        let Some((left, right)) = self.probe()? else { return Ok(()) };
        let [left_bytes, right_bytes] = self.runner.executor.watched().bytes.clone();
        self.steer_words()?;
        self.copy_bytes(&left_bytes, &right_bytes)?;
        self.copy_bytes(&right_bytes, &left_bytes)?;
        let relation = self.goal.relation;
        if self.goal.operands != Operands::Pointers {
            self.copy_number(left, aim(relation, right))?;
            self.copy_number(right, aim(mirrored(relation), left))?;
        }
        let Some(seen) = self.steer_numerals((left, right))? else { return Ok(()) };
        let live: Vec<usize> = match only_lengths {
            true => self.runner.plan.raised_lengths.iter().map(|length| length.slot).collect(),
            false => {
                let is_value = |&slot: &usize| self.runner.plan.slots[slot].role != SlotRole::Call;
                self.runner.base.live_slots().filter(is_value).collect()
            }
        };
        self.runner.charge(cost::scan_numbers(live.len()));
        let mut slots = self.some_of(&live, MOVED_SLOTS);
        if live.len() > MOVED_SLOTS {
            // A length takes part in many comparisons, and would drown among the elements.
            let is_length = |&slot: &usize| self.runner.plan.slots[slot].role == SlotRole::Length;
            slots.extend(self.runner.base.live_slots().filter(is_length).take(MOVED_LENGTHS));
        }
        let mut remaining = gap(&self.goal, seen);
        for slot in slots {
            remaining = self.descend(Knob::Slot(slot), remaining)?;
        }
        Ok(())
    }

    /// Runs the current input. The operands at the steered place, if the run still gets there.
    fn probe(&mut self) -> Result<Option<(Number, Number)>, BranchTaken> {
        self.runner.charge(cost::WATCH_STEP);
        if self.runner.mend_and_run(Watch::At(self.position)).is_none() {
            return Ok(None);
        }
        let executor = &*self.runner.executor;
        let steps = executor.steps();
        let is_on_the_way = self.prefix.as_ref().is_none_or(|prefix| steps.starts_with(prefix));
        let step = steps
            .get(self.position)
            .filter(|&&step| is_on_the_way && self.siblings.contains(&step.into()));
        if step == Some(&self.branch) {
            return Err(BranchTaken);
        }
        let seen = step.and(executor.watched().operands).map(|raw| operands(&self.goal, raw));
        if let Some(distance) = seen.map(|seen| distance(gap(&self.goal, seen)))
            && self.prefix.is_none()
            && self.nearest.as_ref().is_none_or(|nearest| distance < nearest.distance)
        {
            self.nearest =
                Some(Miss { branch: self.branch, distance, input: self.runner.input.packed() });
        }
        Ok(seen)
    }

    /// The domain of a knob, and its value in the base.
    fn state_of(&self, knob: Knob) -> (Domain, u64) {
        match knob {
            Knob::Slot(slot) => {
                (self.runner.plan.slots[slot].domain, self.runner.base.values[slot])
            }
            Knob::Numeral(numeral) => (numeral.domain(), numeral.domain().nearest(numeral.value)),
        }
    }

    /// The gap of the base with one knob changed.
    fn gap_with(&mut self, knob: Knob, value: u64) -> Result<Option<Number>, BranchTaken> {
        let seen = match knob {
            Knob::Slot(slot) => {
                self.runner.restore();
                self.runner.input.values[slot] = value;
                self.probe()?
            }
            Knob::Numeral(numeral) => {
                // As many digits as before keep the steps of a loop over them.
                let keeps_width = self.prefix.is_some();
                self.rewrite(numeral, &numeral.spell(numeral.domain().decode(value), keeps_width));
                self.probe_wherever()?
            }
        };
        Ok(seen.map(|seen| self.gap_of(seen)))
    }

    fn gap_of(&self, (left, right): (Number, Number)) -> Number {
        let read = |operand| match operand {
            Number::Whole(n @ ..0) if self.reads_unsigned => {
                Number::Whole(n + (1 << self.goal.bits))
            }
            operand => operand,
        };
        gap(&self.goal, (read(left), read(right)))
    }

    /// A random choice of up to `count` items, in random order.
    fn some_of<T: Copy>(&mut self, items: &[T], count: usize) -> Vec<T> {
        items.sample(&mut self.runner.random, count).copied().collect()
    }

    /// Where the input has the bytes `seen`, puts `wanted` in their place.
    fn copy_bytes(&mut self, seen: &[u8], wanted: &[u8]) -> Result<(), BranchTaken> {
        if wanted.is_empty() {
            return Ok(());
        }
        let (plan, base) = (self.runner.plan, &self.runner.base);
        // What was compared may be a token that the program cut out and terminated.
        let terminator = seen.iter().position(|&byte| byte == 0);
        let token = &seen[..terminator.map_or(seen.len(), |at| at.max(1))];
        let mut places: Vec<(Live, usize)> = Vec::new();
        for live in base.live.iter().filter(|live| is_bytes(plan, live)) {
            let bytes: Vec<u8> =
                base.values[live.slots()].iter().map(|&value| value as u8).chain([0]).collect();
            places.extend(
                (0..bytes.len()).filter(|&at| bytes[at..].starts_with(token)).map(|at| (*live, at)),
            );
            self.runner.result.work += cost::scan_numbers(bytes.len());
        }
        let unterminated = wanted.strip_suffix(&[0]).filter(|rest| !rest.is_empty());
        for (live, at) in self.some_of(&places, COPIES / 2) {
            for bytes in [wanted].into_iter().chain(unterminated) {
                self.runner.restore();
                write_bytes(plan, &mut self.runner.input, live, at, bytes);
                self.probe()?;
            }
        }
        Ok(())
    }

    /// Where the input has the number `seen`, in a slot or spread over bytes, puts `wanted` in its place.
    fn copy_number(&mut self, seen: Number, wanted: Number) -> Result<(), BranchTaken> {
        let (plan, base) = (self.runner.plan, &self.runner.base);
        let mask = u64::MAX >> (64 - self.goal.bits.clamp(1, 64));
        let holds = |&slot: &usize| match (plan.slots[slot].domain.decode(base.values[slot]), seen)
        {
            (Number::Whole(held), Number::Whole(seen)) => {
                (held ^ seen) as u64 & mask == 0 || (held < 0 && held as u8 as i128 == seen)
            }
            (held, seen) => held.real() == seen.real(),
        };
        let slots: Vec<usize> = base.live_slots().filter(holds).collect();
        for slot in self.some_of(&slots, COPIES) {
            let domain = &plan.slots[slot].domain;
            let mut value = wrapped(domain, wanted);
            if domain.is_real()
                && domain.decode(value) != wanted
                && self.goal.relation != Relation::Equal
            {
                // Rounding to `float` has lost the one step beyond the limit.
                value = domain.next(value, wanted.real() > domain.decode(value).real());
            }
            if value != self.runner.base.values[slot] {
                self.gap_with(Knob::Slot(slot), value)?;
            }
        }
        let (Number::Whole(seen), Number::Whole(wanted)) = (seen, wanted) else { return Ok(()) };
        let fits = |width: &usize| ((wanted | seen) as u64 & mask) >> (8 * width - 1) >> 1 == 0;
        if let Some(width) = [1, 2, 4, 8].into_iter().find(fits).filter(|&width| width > 1) {
            let [mut seen, mut wanted] =
                [seen, wanted].map(|number| number.to_le_bytes()[..width].to_vec());
            self.copy_bytes(&seen, &wanted)?;
            // And big-endian.
            seen.reverse();
            wanted.reverse();
            self.copy_bytes(&seen, &wanted)?;
        }
        Ok(())
    }

    /// Moves one knob to close the gap, by secants and by halving. Keeps any progress, and returns what is left.
    fn descend(&mut self, knob: Knob, start_gap: Number) -> Result<Number, BranchTaken> {
        let (domain, start) = self.state_of(knob);
        let Some(mut near) = self.first_move(knob, start_gap)? else { return Ok(start_gap) };
        let mut far = (domain.decode(start), start_gap);
        if let Some(value) = wrapping_solution(&self.goal, far, near) {
            self.gap_with(knob, wrapped(&domain, value))?;
        }
        let opposite = |a: Reading, b: Reading| (a.1.real() < 0.0) != (b.1.real() < 0.0);
        let mut stalls = 0;
        for round in 0..MOVES {
            if distance(far.1) < distance(near.1) {
                (far, near) = (near, far);
            }
            let brackets = opposite(far, near);
            let secant = near.1.real() / (near.1.real() - far.1.real());
            let share = if brackets && round % 2 == 1 { 0.5 } else { secant };
            let mut value = domain.nearest(towards(near.0, far.0, share / 4f64.powi(stalls)));
            if domain.decode(value) == near.0 {
                value = domain.next(value, (far.0.real() > near.0.real()) == (share > 0.0));
            }
            if stalls > MOST_STALLS || [far.0, near.0].contains(&domain.decode(value)) {
                break;
            }
            match self.gap_with(knob, value)?.map(|gap| (domain.decode(value), gap)) {
                Some(new) if brackets && !opposite(new, near) => near = new,
                Some(new) if opposite(new, near) || distance(new.1) < distance(near.1) => far = new,
                _ => stalls += 1,
            }
        }
        let prefers_far = match knob {
            // Later fields can add to a value, and seldom take from it.
            Knob::Numeral(_) if opposite(far, near) => far.0.real() < near.0.real(),
            _ => distance(far.1) < distance(near.1),
        };
        let best = if prefers_far { far } else { near };
        if distance(best.1) < distance(start_gap)
            && self.gap_with(knob, domain.nearest(best.0))?.is_some()
        {
            self.runner.rebase();
            return Ok(best.1);
        }
        Ok(start_gap)
    }

    /// A nearby value of the knob at which the gap differs from `gap`.
    fn first_move(&mut self, knob: Knob, gap: Number) -> Result<Option<Reading>, BranchTaken> {
        let (domain, start) = self.state_of(knob);
        let sign = if self.runner.random.random() { 1 } else { -1 };
        for stride in [sign, -sign, sign << (self.runner.random.random_range(LONG_STRIDES))] {
            let value = domain.nearest(match domain.decode(start) {
                Number::Real(x) if x.is_finite() => Number::Real(
                    x + stride as f64 * (x.abs() / REAL_STRIDE_FRACTION).max(LEAST_REAL_STRIDE),
                ),
                Number::Real(_) => Number::Whole(stride),
                whole => whole.plus(stride),
            });
            match if value == start { None } else { self.gap_with(knob, value)? } {
                Some(moved) if distance(moved).is_finite() && moved != gap => {
                    return Ok(Some((domain.decode(value), moved)));
                }
                Some(_) if self.prefix.is_some() => break,
                _ => {}
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use kpath_runtime::outcome::Outcome;

    use super::*;
    use crate::search::testing::{Body, Subject};

    /// Each body has conditions `==` that a draw meets with a chance below one in a billion.
    fn paths(conditions: usize, body: Body) -> u64 {
        let subject = Subject::new(&[(0, 1 << 31); 2], &vec![Relation::Equal; conditions], body);
        subject.search(|search| search.corpus.known.count)
    }

    #[test]
    fn nested_magic_numbers_are_copied_into_the_input() {
        let body: Body = |x, tracer| {
            let _ = tracer.holds(0, x[0], 0x1234_5678) && tracer.holds(1, 0x0bad_cafe, x[1]);
            Outcome::Returned
        };
        assert_eq!(paths(2, body), 3);
    }

    #[test]
    fn a_curve_is_descended_to_its_root() {
        let body: Body = |x, tracer| {
            tracer.holds(0, x[1] * x[1] + x[1], 987_654 * 987_655);
            Outcome::Returned
        };
        assert_eq!(paths(1, body), 2);
    }

    #[test]
    fn a_branch_that_cannot_be_taken_keeps_its_nearest_miss() {
        let subject = Subject::new(&[(0, 1 << 31)], &[Relation::Equal], |x, tracer| {
            tracer.holds(0, 10 * x[0], 123_456_784);
            Outcome::Returned
        });
        let miss = subject.search(|search| search.corpus.nearest[&0].clone());
        assert_eq!((miss.input, miss.distance), (vec![12_345_678], 4.0));
    }
}
