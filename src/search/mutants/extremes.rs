//! Inputs that random changes seldom make. Some mutants differ only where a number is at an extreme,
//! such as NaN. Others hide in a long array that is mostly zeros.

use crate::input::domain::{Domain, Number};
use crate::input::plan::{Plan, SlotRole};
use crate::input::walk::Input;
use crate::search::batch::Packed;

/// The most numbers of one input that are set to extremes. More would mostly be elements of an array.
const MOST_NUMBERS: usize = 8;
/// An input with more numbers is also tried with them counting up to this, over and over. It is a prime,
/// so no unrolled loop keeps step with it, and it fits a `char`.
const RAMP: i128 = 127;

/// Variants of `seed` with extreme numbers. Each may still have to be mended to meet the contract.
pub fn around(plan: &Plan, seed: &Packed) -> Vec<Packed> {
    let (mut input, mut all) = (Input::unpacked(plan, seed), Vec::new());
    let is_number =
        |&slot: &usize| matches!(plan.slots[slot].role, SlotRole::Number | SlotRole::Character);
    let numbers = Vec::from_iter(input.live_slots().filter(is_number));
    let few = &numbers[..numbers.len().min(MOST_NUMBERS)];
    let mut groups = Vec::from_iter(few.iter().map(|&slot| vec![slot]));
    if numbers.len() > 2 && numbers.len() <= MOST_NUMBERS {
        // All numbers but one: later conditions on the others may hide what a mutant does to that one.
        groups.extend((0..few.len()).map(|at| [&few[..at], &few[at + 1..]].concat()));
    }
    let usual = input.values.clone();
    for group in groups {
        for nth in 0..3 {
            group.iter().for_each(|&it| input.values[it] = extremes(&plan.slots[it].domain)[nth]);
            let packed = input.packed();
            if packed != *seed && all.last() != Some(&packed) {
                all.push(packed);
            }
        }
        group.iter().for_each(|&slot| input.values[slot] = usual[slot]);
    }
    if numbers.len() > MOST_NUMBERS {
        let ramp = |nth: usize| Number::Whole(1 + nth as i128 % RAMP);
        for (nth, &slot) in numbers.iter().enumerate() {
            input.values[slot] = plan.slots[slot].domain.nearest(ramp(nth));
        }
        all.insert(0, input.packed());
    }
    all
}

fn extremes(domain: &Domain) -> [u64; 3] {
    let (least, most) = domain.ends();
    let middle = if domain.is_real() { Number::Real(f64::NAN) } else { Number::Whole(0) };
    [least, middle, most].map(|number| domain.nearest(number))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::testing::integers;

    #[test]
    fn one_number_at_a_time_goes_to_its_ends_and_to_zero() {
        let all = around(&integers(&[(-5, 5), (0, 9)]), &vec![2, 9]);
        assert_eq!(all, [[-5i64 as u64, 9], [0, 9], [5, 9], [2, 0]]);
    }

    #[test]
    fn of_a_few_numbers_all_but_one_go_there_together() {
        let all = around(&integers(&[(0, 9); 3]), &vec![1, 2, 3]);
        assert_eq!(all[6..], [[1, 0, 0], [1, 9, 9], [0, 2, 0], [9, 2, 9], [0, 0, 3], [9, 9, 3]]);
    }

    #[test]
    fn many_numbers_count_up_within_their_domains() {
        let all = around(&integers(&[(0, 7); 10]), &vec![0; 10]);
        assert_eq!(all[0], [1, 2, 3, 4, 5, 6, 7, 7, 7, 7]);
    }
}
