//! Shrinks an input by running it, within a budget.

use kpath_runtime::outcome::Outcome;
use kpath_runtime::trace::Watch;

use crate::exec::job_state::interrupted;
use crate::input::plan::Plan;
use crate::input::shrink::{copied_slots, shrink};
use crate::input::walk::Input;
use crate::model::cost::{self, Work};
use crate::search::executor::Executor;

/// After Ctrl-C, shrinking gets this fraction of its budget: the user is waiting.
const INTERRUPTED_FRACTION: u64 = 16;

/// Shrinks an input for as long as its runs are the `same`, and `work` lasts.
pub fn shrink_while<E: Executor>(
    executor: &mut E,
    plan: &Plan,
    input: Input,
    work: Work,
    same: impl Fn(&E, Outcome) -> bool,
) -> Input {
    let mut left = if interrupted() { work / INTERRUPTED_FRACTION } else { work };
    shrink(plan, input, &mut |trial| {
        let outcome = executor.run(trial, Watch::None);
        left = left.checked_sub(
            executor.work(&outcome) + cost::shrink_attempt(copied_slots(plan, trial)),
        )?;
        Some(same(executor, outcome))
    })
}

/// The shrunk input takes the same path, and exits if the given one did.
pub fn shrink_on_path(
    executor: &mut impl Executor,
    plan: &Plan,
    input: Input,
    work: Work,
) -> Input {
    let exits = |outcome| matches!(outcome, Outcome::Exited(_));
    let (first, steps) = (executor.run(&input, Watch::None), executor.steps().to_vec());
    shrink_while(executor, plan, input, work, |executor, outcome| {
        outcome.has_path() && exits(outcome) == exits(first) && executor.steps() == steps
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::model::comparison::Relation::{Equal, Less};
    use crate::search::testing::Subject;

    fn subject() -> Subject {
        Subject::new(&[(-1_000_000, 1_000_000); 3], &[Less, Less, Equal], |x, tracer| {
            let _ = tracer.holds(0, x[0], x[1]) && tracer.holds(1, x[1] + x[2], 5_000);
            tracer.holds(2, x[2] % 3, 0);
            if x[0] > 100 { Outcome::Exited(0) } else { Outcome::Returned }
        })
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn shrinking_keeps_the_path_and_the_outcome(values in prop::array::uniform3(-1_000_000i64..=1_000_000)) {
            let subject = subject();
            let (plan, mut executor) = (&subject.plan, subject.executor());
            let input = Input::unpacked(plan, &values.map(|value| value as u64));
            let before = (executor.run(&input, Watch::None), executor.steps().to_vec());
            let small = shrink_on_path(&mut executor, plan, input, 8 * cost::MILLISECOND);
            prop_assert_eq!((executor.run(&small, Watch::None), executor.steps().to_vec()), before);
            let sum = |values: &[i64]| values.iter().map(|value| value.abs()).sum::<i64>();
            prop_assert!(sum(bytemuck::cast_slice(&small.values)) <= sum(&values).max(20));
        }
    }

    #[test]
    fn numbers_shrink_to_one_two_three_where_the_path_allows() {
        let subject = subject();
        let input = Input::unpacked(&subject.plan, &[-700i64 as u64, 900, 3_000]);
        let small = shrink_on_path(&mut subject.executor(), &subject.plan, input, Work::MAX);
        assert_eq!(small.values, [1, 2, 3]);
    }
}
