//! For each branch, the path that takes it at the least cost. Where runs differ a thousandfold in
//! cost, as sequences of calls do, changing the inputs of these paths finds the most for the work.

use rand::seq::IndexedRandom;

use crate::input::random::Random;
use crate::model::cost::Work;

/// This many branches are drawn, and the one that the fewest paths take is chosen.
const RIVALS: usize = 4;

#[derive(Clone, Copy)]
struct Favourite {
    path: usize,
    work: Work,
    /// How many paths take the branch.
    takers: u32,
}

#[derive(Default)]
pub struct Favourites {
    by_branch: Vec<Option<Favourite>>,
    taken: Vec<usize>,
}

impl Favourites {
    pub fn note(&mut self, path: usize, work: Work, branches: &[u16]) {
        for branch in branches.iter().map(|&branch| usize::from(branch)) {
            self.by_branch.resize(self.by_branch.len().max(branch + 1), None);
            self.taken.extend(self.by_branch[branch].is_none().then_some(branch));
            let known = self.by_branch[branch].get_or_insert(Favourite { path, work, takers: 0 });
            known.takers += 1;
            if work < known.work {
                (known.path, known.work) = (path, work);
            }
        }
    }

    pub fn of(&self, branch: usize) -> Option<usize> {
        Some(self.by_branch.get(branch).copied()??.path)
    }

    /// The favourite path of each branch that has one, from the branch that the fewest paths take.
    pub fn by_rarity(&self) -> impl Iterator<Item = usize> {
        let mut all = Vec::from_iter(self.by_branch.iter().flatten());
        all.sort_by_key(|favourite| favourite.takers);
        all.into_iter().map(|favourite| favourite.path)
    }

    /// A random favourite path, mostly that of a branch which few paths take.
    pub fn choose(&self, random: &mut Random) -> Option<usize> {
        let rivals = (0..RIVALS).filter_map(|_| self.by_branch[*self.taken.choose(random)?]);
        rivals.min_by_key(|favourite| favourite.takers).map(|favourite| favourite.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::random;

    #[test]
    fn the_cheapest_path_of_a_rare_branch_is_chosen_most() {
        let (mut favourites, mut random) = (Favourites::default(), random::stream(1, 0));
        assert_eq!(favourites.choose(&mut random), None);
        favourites.note(0, 900, &[0, 5]);
        favourites.note(1, 50, &[0, 5]);
        favourites.note(2, 10, &[0]);
        assert_eq!([0, 1, 5].map(|branch| favourites.of(branch)), [Some(2), None, Some(1)]);
        assert_eq!(Vec::from_iter(favourites.by_rarity()), [1, 2]);
        // It loses only where all four rivals are the other branch: 100 times, give or take 10.
        let lost = (0..1_600).filter(|_| favourites.choose(&mut random) != Some(1)).count();
        assert!((60..140).contains(&lost), "{lost}");
    }
}
