//! The inputs next to one that took a new path: they tend to take the paths next to it.

use super::explorer::Explorer;
use super::known;
use crate::exec::machine::Watch;
use crate::input::domain::Number;
use crate::input::mutate::by_rank;
use crate::input::plan::Role;

/// Of a large input, only so many swaps and changes of shape are tried.
const MOST_SWAPS: usize = 48;
const MOST_RESHAPES: usize = 12;

type Ranked = Vec<(i64, usize, Option<usize>)>;

impl Explorer<'_, '_> {
    pub(super) fn neighbours(&mut self) {
        let plan = self.plan;
        let mut ranked = Ranked::new();
        by_rank(plan, &self.base, &mut ranked);
        self.harvest.work += 100 + 25 * ranked.len() as u64;
        if ranked.windows(2).any(|pair| pair[0].0 == pair[1].0) && ranked.len() <= MOST_SWAPS {
            self.untie(&mut ranked);
        }
        let first = if ranked.len() > MOST_SWAPS {
            self.random.below(ranked.len() - MOST_SWAPS)
        } else {
            0
        };
        for pair in ranked[first..].windows(2).take(MOST_SWAPS) {
            let [(low_rank, low, run), (high_rank, high, other_run)] = *pair else { continue };
            if run == other_run && run.is_some_and(|run| plan.runs[run].is_sorted()) {
                continue;
            }
            self.restore();
            let (ours, theirs) = (plan.slots[low].domain, plan.slots[high].domain);
            let values = &mut self.input.values;
            if low_rank == high_rank {
                values[low] = ours.next(values[low], self.random.one_in(2));
            } else {
                (values[low], values[high]) = (
                    ours.nearest(theirs.decode(values[high])),
                    theirs.nearest(ours.decode(values[low])),
                );
            }
            self.try_current(Watch::None);
        }
        self.reshape();
    }

    /// Gives equal numbers distinct values, if the path stays the same. Swaps do nothing to equal ones.
    fn untie(&mut self, ranked: &mut Ranked) {
        self.try_current(Watch::None);
        let path = known::hash(self.machine.steps());
        for later_first in [false, true] {
            let mut order = ranked.clone();
            order.sort_by_key(|&(rank, slot, _)| {
                (rank, if later_first { usize::MAX - slot } else { slot })
            });
            for (position, &(_, slot, _)) in order.iter().enumerate() {
                let domain = &self.plan.slots[slot].domain;
                let least = domain.decode(domain.nearest(Number::Whole(1)));
                self.input.values[slot] = domain.nearest(least.plus(position as i128));
            }
            if self.try_current(Watch::None).is_some() && known::hash(self.machine.steps()) == path
            {
                self.rebase();
                return by_rank(self.plan, &self.base, ranked);
            }
        }
    }

    /// One element more or less, and each pointer there or not.
    fn reshape(&mut self) {
        let plan = self.plan;
        let is_shape =
            |slot: &usize| matches!(plan.slots[*slot].role, Role::Length | Role::Presence);
        let slots: Vec<usize> = self
            .base
            .live
            .iter()
            .filter(|live| live.run.is_none())
            .map(|live| live.first)
            .filter(is_shape)
            .collect();
        let first = if slots.len() > MOST_RESHAPES {
            self.random.below(slots.len() - MOST_RESHAPES + 1)
        } else {
            0
        };
        for &slot in slots[first..].iter().take(MOST_RESHAPES) {
            for up in [false, true] {
                let (old, domain) = (self.base.values[slot], plan.slots[slot].domain);
                if domain.next(old, up) == old {
                    continue;
                }
                self.restore();
                self.input.values[slot] = domain.next(old, up);
                for run in plan
                    .runs
                    .iter()
                    .filter(|run| up && run.length_slot == Some(slot) && !run.output)
                {
                    if let Some(added) =
                        self.input.values[run.first..run.first + run.capacity].get_mut(old as usize)
                    {
                        *added = run.domain.uniform(&mut self.random);
                    }
                }
                self.try_current(Watch::None);
            }
        }
    }
}
