//! A few of the inputs that reached one site or infected one mutant, to make others from.

use std::rc::Rc;

use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::input::random::Random;
use crate::model::cost::Work;
use crate::search::batch::Packed;

#[derive(Default)]
pub struct Seeds {
    count: u64,
    /// The first, second, fourth, eighth input that was offered, and so on.
    sample: Vec<Rc<Packed>>,
    /// In a small input, a change is more likely to hit what matters.
    cheapest: Option<(Work, Rc<Packed>)>,
}

impl Seeds {
    /// The closure `input` is called only if the input is kept.
    pub fn offer(&mut self, work: Work, mut input: impl FnMut() -> Rc<Packed>) {
        self.count += 1;
        if self.count.is_power_of_two() {
            self.sample.push(input());
        }
        if self.cheapest.as_ref().is_none_or(|(least, _)| work < *least) {
            self.cheapest = Some((work, input()));
        }
    }

    pub fn cheapest(&self) -> Option<&Rc<Packed>> {
        self.cheapest.as_ref().map(|(_, input)| input)
    }

    pub fn choose(&self, random: &mut Random) -> Option<&Rc<Packed>> {
        if random.random() { self.cheapest() } else { self.sample.choose(random) }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::input::random;

    #[test]
    fn the_cheapest_is_kept_beside_a_thinning_sample() {
        let (mut seeds, random) = (Seeds::default(), &mut random::stream(1, 0));
        (1..=10u64).for_each(|n| seeds.offer(n.abs_diff(7), || Rc::new(vec![n])));
        let chosen = BTreeSet::from_iter((0..200).map(|_| seeds.choose(random).unwrap()[0]));
        assert_eq!(Vec::from_iter(chosen), [1, 2, 4, 7, 8]);
    }
}
