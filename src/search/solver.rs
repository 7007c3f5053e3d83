//! Steers an input towards one branch by what its comparison sees. There is no constraint solver:
//! an operand is copied into the input, or a slot is moved until the distance is zero.

use super::batch::Miss;
use super::explorer::Explorer;
use crate::exec::machine::Watch;
use crate::input::domain::Number;
use crate::input::draw::wrapped;
use crate::input::mutate::{is_bytes, write_bytes};
use crate::input::plan::Role;
use crate::input::walk::Live;
use crate::instrument::program::{Goal, Operands, Relation};

/// How many places in a path, and slots or offsets in an input, one attempt tries.
const PLACES: usize = 3;
const COPIES: usize = 16;
const DESCENTS: usize = 10;
const MOVES: usize = 72;

/// The two operands of a step, as numbers.
pub fn operands(goal: &Goal, (left, right): (u64, u64)) -> (Number, Number) {
    let number = |bits: u64| match goal.operands {
        Operands::Real => Number::Real(f64::from_bits(bits)),
        Operands::Signed => Number::Whole((bits as i64).into()),
        Operands::Unsigned | Operands::Pointers => Number::Whole(bits.into()),
    };
    (number(left), number(goal.case.unwrap_or(right)))
}

/// How far the left operand is above the nearest value that reaches the goal.
pub fn gap(goal: &Goal, (left, right): (Number, Number)) -> Number {
    match (left, aim(goal.relation, right)) {
        (Number::Whole(left), Number::Whole(aim)) => Number::Whole(left - aim),
        (left, aim) => Number::Real(left.real() - aim.real()),
    }
}

pub fn distance(gap: Number) -> f64 {
    Some(gap.real().abs()).filter(|distance| !distance.is_nan()).unwrap_or(f64::INFINITY)
}

/// The value nearest to `other` that stands in the relation to it.
fn aim(relation: Relation, other: Number) -> Number {
    match (relation, other) {
        (Relation::Less, Number::Real(x)) => Number::Real(x.next_down()),
        (Relation::Greater, Number::Real(x)) => Number::Real(x.next_up()),
        (Relation::Less, _) => other.plus(-1),
        (Relation::Greater | Relation::NotEqual, _) => other.plus(1),
        _ => other,
    }
}

fn mirrored(relation: Relation) -> Relation {
    match relation {
        Relation::Less => Relation::Greater,
        Relation::Greater => Relation::Less,
        other => other,
    }
}

struct Attempt {
    branch: u16,
    goal: Goal,
    /// The branches of the same condition.
    siblings: std::ops::Range<usize>,
    position: usize,
    /// The steps that must come first, if they must.
    prefix: Option<Vec<u16>>,
    nearest: Option<Miss>,
}

/// Ends an attempt early.
struct Solved;

impl Explorer<'_, '_> {
    pub(super) fn solve(&mut self, branch: u16, position: Option<usize>) {
        let info = self.machine.target.build.program.branches[usize::from(branch)];
        let siblings = info.first..info.first + info.arity;
        if self.try_current(Watch::None).is_none() {
            return;
        }
        let steps = self.machine.steps();
        let prefix = position.map(|position| steps[..position.min(steps.len())].to_vec());
        let mut places: Vec<usize> = match position {
            Some(position) => vec![position],
            None => (0..steps.len()).filter(|&at| siblings.contains(&steps[at].into())).collect(),
        };
        while places.len() > PLACES {
            places.swap_remove(self.random.below(places.len()));
        }
        let seed = self.base.packed();
        let mut attempt =
            Attempt { branch, goal: info.goal, siblings, position: 0, prefix, nearest: None };
        for position in places {
            attempt.position = position;
            self.base.unpack(self.plan, &seed);
            if self.solve_at(&mut attempt).is_err() {
                return self.harvest.solved.push(branch);
            }
        }
        self.harvest.misses.extend(attempt.nearest.filter(|_| position.is_none()));
    }

    /// Runs the current input. The operands at the attempt's place, if the run still gets there.
    fn probe(&mut self, attempt: &mut Attempt) -> Result<Option<(Number, Number)>, Solved> {
        self.harvest.work += 40;
        if self.try_current(Watch::At(attempt.position)).is_none() {
            return Ok(None);
        }
        let steps = self.machine.steps();
        let on_the_way = attempt.prefix.as_ref().is_none_or(|prefix| steps.starts_with(prefix));
        let step = steps
            .get(attempt.position)
            .filter(|&&step| on_the_way && attempt.siblings.contains(&step.into()));
        if step == Some(&attempt.branch) {
            return Err(Solved);
        }
        let seen =
            step.and(self.machine.watched().operands).map(|raw| operands(&attempt.goal, raw));
        if let Some(distance) = seen.map(|seen| distance(gap(&attempt.goal, seen)))
            && attempt.prefix.is_none()
            && attempt.nearest.as_ref().is_none_or(|nearest| distance < nearest.distance)
        {
            attempt.nearest =
                Some(Miss { branch: attempt.branch, distance, input: self.input.packed() });
        }
        Ok(seen)
    }

    fn with(
        &mut self,
        attempt: &mut Attempt,
        slot: usize,
        value: u64,
    ) -> Result<Option<Number>, Solved> {
        self.restore();
        self.input.values[slot] = value;
        Ok(self.probe(attempt)?.map(|seen| gap(&attempt.goal, seen)))
    }

    fn solve_at(&mut self, attempt: &mut Attempt) -> Result<(), Solved> {
        self.restore();
        let Some((left, right)) = self.probe(attempt)? else { return Ok(()) };
        let [ours, theirs] = self.machine.watched().bytes.clone();
        self.copy_bytes(attempt, &ours, &theirs)?;
        self.copy_bytes(attempt, &theirs, &ours)?;
        let relation = attempt.goal.relation;
        if attempt.goal.operands != Operands::Pointers {
            self.copy_number(attempt, left, aim(relation, right))?;
            self.copy_number(attempt, right, aim(mirrored(relation), left))?;
        }
        let mut slots: Vec<usize> = self.base.live_slots().collect();
        self.harvest.work += 4 * slots.len() as u64;
        self.shuffle(&mut slots, DESCENTS);
        if slots.len() > DESCENTS {
            // A length takes part in many comparisons, and would drown among the elements.
            let lengths =
                self.base.live_slots().filter(|&slot| self.plan.slots[slot].role == Role::Length);
            slots.splice(DESCENTS.., lengths.take(3).collect::<Vec<_>>());
        }
        let mut left_over = gap(&attempt.goal, (left, right));
        for slot in slots {
            left_over = self.descend(attempt, slot, left_over)?;
        }
        Ok(())
    }

    /// Moves a random choice of `count` items to the front.
    fn shuffle<T>(&mut self, items: &mut [T], count: usize) {
        for index in 0..count.min(items.len()) {
            items.swap(index, index + self.random.below(items.len() - index));
        }
    }

    /// Where the input has the bytes `seen`, puts `wanted` in their place.
    fn copy_bytes(
        &mut self,
        attempt: &mut Attempt,
        seen: &[u8],
        wanted: &[u8],
    ) -> Result<(), Solved> {
        if wanted.is_empty() {
            return Ok(());
        }
        let mut places: Vec<(Live, usize)> = Vec::new();
        for live in self.base.live.iter().filter(|live| is_bytes(self.plan, live)) {
            let bytes: Vec<u8> = self.base.values[live.slots()]
                .iter()
                .map(|&value| value as u8)
                .chain([0])
                .collect();
            // What was compared may be a token that the program cut out and terminated.
            let core = &seen[..seen
                .iter()
                .position(|&byte| byte == 0)
                .unwrap_or(seen.len())
                .max(1)
                .min(seen.len())];
            places.extend(
                (0..bytes.len()).filter(|&at| bytes[at..].starts_with(core)).map(|at| (*live, at)),
            );
            self.harvest.work += 4 * bytes.len() as u64;
        }
        self.shuffle(&mut places, COPIES);
        let unterminated = wanted.strip_suffix(&[0]).filter(|rest| !rest.is_empty());
        for (live, at) in places.into_iter().take(COPIES / 2) {
            for bytes in [wanted].into_iter().chain(unterminated) {
                self.restore();
                write_bytes(self.plan, &mut self.input, live, at, bytes);
                self.probe(attempt)?;
            }
        }
        Ok(())
    }

    /// Where the input has the number `seen`, in a slot or spread over bytes, puts `wanted` in its place.
    fn copy_number(
        &mut self,
        attempt: &mut Attempt,
        seen: Number,
        wanted: Number,
    ) -> Result<(), Solved> {
        let plan = self.plan;
        let mask = u64::MAX >> (64 - attempt.goal.bits.clamp(1, 64));
        let holds =
            |slot: &usize| match (plan.slots[*slot].domain.decode(self.base.values[*slot]), seen) {
                (Number::Whole(own), Number::Whole(seen)) => {
                    (own ^ seen) as u64 & mask == 0 || (own < 0 && own as u8 as i128 == seen)
                }
                (own, seen) => own.real() == seen.real(),
            };
        let mut slots: Vec<usize> = self.base.live_slots().filter(holds).collect();
        self.shuffle(&mut slots, COPIES);
        for slot in slots.into_iter().take(COPIES) {
            let domain = &plan.slots[slot].domain;
            let mut value = wrapped(domain, wanted);
            if domain.is_real()
                && domain.decode(value) != wanted
                && attempt.goal.relation != Relation::Equal
            {
                // Rounding to `float` has lost the one step beyond the limit.
                value = domain.next(value, wanted.real() > domain.decode(value).real());
            }
            if value != self.base.values[slot] {
                self.with(attempt, slot, value)?;
            }
        }
        let (Number::Whole(seen), Number::Whole(wanted)) = (seen, wanted) else { return Ok(()) };
        let fits = |width: &usize| {
            (wanted as u64 & mask) >> (8 * width - 1) >> 1 == 0
                && (seen as u64 & mask) >> (8 * width - 1) >> 1 == 0
        };
        if let Some(width) = [1, 2, 4, 8].into_iter().find(fits).filter(|&width| width > 1) {
            let [mut seen, mut wanted] =
                [seen, wanted].map(|number| number.to_le_bytes()[..width].to_vec());
            for _ in ["little-endian", "big-endian"] {
                self.copy_bytes(attempt, &seen, &wanted)?;
                seen.reverse();
                wanted.reverse();
            }
        }
        Ok(())
    }

    /// Moves one slot to close the gap, by secants and by halving. Keeps any progress, and returns what is left.
    fn descend(
        &mut self,
        attempt: &mut Attempt,
        slot: usize,
        start_gap: Number,
    ) -> Result<Number, Solved> {
        let (domain, start) = (self.plan.slots[slot].domain, self.base.values[slot]);
        let Some((first, first_gap)) = self.first_move(attempt, slot, start_gap)? else {
            return Ok(start_gap);
        };
        let (mut a, mut b) = ((domain.decode(start), start_gap), (domain.decode(first), first_gap));
        if let Some(value) = wrapping_solution(&attempt.goal, a, b) {
            self.with(attempt, slot, wrapped(&domain, value))?;
        }
        let mut stalls = 0;
        for round in 0..MOVES {
            // `b` is the nearer of the two points.
            if distance(a.1) < distance(b.1) {
                (a, b) = (b, a);
            }
            let brackets = (a.1.real() < 0.0) != (b.1.real() < 0.0);
            let share = if brackets && round % 2 == 1 {
                0.5
            } else {
                b.1.real() / (b.1.real() - a.1.real())
            };
            let mut value = domain.nearest(towards(b.0, a.0, share / f64::from(1 << (2 * stalls))));
            if domain.decode(value) == b.0 {
                value = domain.next(value, (a.0.real() > b.0.real()) == (share > 0.0));
            }
            if stalls > 2 || [a.0, b.0].contains(&domain.decode(value)) {
                break;
            }
            match self.with(attempt, slot, value)?.map(|gap| (domain.decode(value), gap)) {
                Some(new) if brackets && (new.1.real() < 0.0) == (b.1.real() < 0.0) => b = new,
                Some(new)
                    if brackets
                        || distance(new.1) < distance(b.1)
                        || (new.1.real() < 0.0) != (b.1.real() < 0.0) =>
                {
                    a = new
                }
                _ => stalls += 1,
            }
        }
        let best = if distance(a.1) < distance(b.1) { a } else { b };
        self.restore();
        self.input.values[slot] = domain.nearest(best.0);
        if distance(best.1) < distance(start_gap) && self.probe(attempt)?.is_some() {
            self.rebase();
            return Ok(best.1);
        }
        Ok(start_gap)
    }

    /// A nearby value of the slot at which the gap is another, with that gap.
    fn first_move(
        &mut self,
        attempt: &mut Attempt,
        slot: usize,
        gap: Number,
    ) -> Result<Option<(u64, Number)>, Solved> {
        let (domain, start) = (self.plan.slots[slot].domain, self.base.values[slot]);
        let sign = if self.random.one_in(2) { 1 } else { -1 };
        // The long stride gets past a division or a shift.
        for stride in [sign, -sign, sign << (4 + self.random.below(12))] {
            let value = domain.nearest(match domain.decode(start) {
                Number::Real(x) if x.is_finite() => {
                    Number::Real(x + stride as f64 * (x.abs() / 64.0).max(0.25))
                }
                Number::Real(_) => Number::Whole(stride),
                whole => whole.plus(stride),
            });
            match if value == start { None } else { self.with(attempt, slot, value)? } {
                Some(moved) if distance(moved).is_finite() && moved != gap => {
                    return Ok(Some((value, moved)));
                }
                Some(_) if attempt.prefix.is_some() => break,
                _ => {}
            }
        }
        Ok(None)
    }
}

/// `from`, moved by a share of the way to `to`.
fn towards(from: Number, to: Number, share: f64) -> Number {
    match (from, to) {
        (Number::Whole(from), Number::Whole(to)) => {
            Number::Whole(from.saturating_add(((to - from) as f64 * share).round() as i128))
        }
        _ => Number::Real(from.real() + (to.real() - from.real()) * share),
    }
}

/// Solves a linear equation in arithmetic that wraps around, from two neighbouring points.
fn wrapping_solution(goal: &Goal, a: (Number, Number), b: (Number, Number)) -> Option<Number> {
    let [Number::Whole(x), Number::Whole(gap), Number::Whole(next), Number::Whole(next_gap)] =
        [a.0, a.1, b.0, b.1]
    else {
        return None;
    };
    let slope = ((next_gap - gap) * (next - x)) as u64;
    let twos = slope.trailing_zeros();
    if goal.relation != Relation::Equal
        || next.abs_diff(x) != 1
        || twos >= goal.bits
        || (gap as u64).trailing_zeros() < twos
    {
        return None;
    }
    // Newton's iteration for the inverse of an odd number doubles its correct bits each time.
    let odd = slope >> twos;
    let inverse =
        (0..6).fold(odd, |guess, _| guess.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(guess))));
    let value = (x as u64).wrapping_sub((gap as u64 >> twos).wrapping_mul(inverse));
    Some(Number::Whole((value & u64::MAX >> (64 - (goal.bits - twos))).into()))
}
