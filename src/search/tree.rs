//! The tree of paths. Each path is one long edge, from the step at which it leaves an earlier one.

use rustc_hash::FxHashMap;

use crate::instrument::program::BranchInfo;

/// The steps that a path shares with no earlier one.
#[derive(Clone, Copy, Default)]
struct Edge {
    path: u32,
    /// Where they lie in [`PathTree::steps`].
    start: usize,
    len: u32,
}

#[derive(Default)]
pub struct PathTree {
    root: Edge,
    /// The edge that leaves a path at a position by a branch.
    children: FxHashMap<(u32, u32, u16), Edge>,
    /// The steps of all edges. A walk down the tree waits less for memory when they lie together.
    steps: Vec<u16>,
    /// For each path, the first position that it shares with no earlier path.
    first_unshared: Vec<u32>,
    /// Directions that no path takes.
    open: u64,
    /// Two paths differed other than by a direction.
    hidden_choice: bool,
}

impl PathTree {
    /// Adds the next path, and returns how many of its steps are new.
    pub fn insert(&mut self, steps: &[u16], branches: &[BranchInfo]) -> usize {
        let (new, start) = (self.first_unshared.len() as u32, self.steps.len());
        let edge_from = |from: usize| Edge { path: new, start, len: (steps.len() - from) as u32 };
        if new == 0 {
            self.root = edge_from(0);
        }
        let (mut edge, mut from) = (self.root, 0);
        while edge.path != new {
            let earlier = &self.steps[edge.start..][..edge.len as usize];
            let shared = steps[from..].iter().zip(earlier).take_while(|(a, b)| a == b).count();
            let at = from + shared;
            let condition = |step: Option<&u16>| step.map(|&s| branches[usize::from(s)].first);
            if condition(steps.get(at)) != condition(earlier.get(shared)) || at == steps.len() {
                self.hidden_choice = true;
                from = at;
                break;
            }
            from = at + 1;
            let fork = (edge.path, at as u32, steps[at]);
            edge = *self.children.entry(fork).or_insert(edge_from(from));
            self.open -= u64::from(edge.path == new && !self.hidden_choice);
        }
        let unshared = &steps[from..];
        self.open +=
            unshared.iter().map(|&step| branches[usize::from(step)].arity as u64 - 1).sum::<u64>();
        self.steps.extend(unshared);
        self.first_unshared.push(from as u32);
        unshared.len()
    }

    pub fn first_unshared(&self, path: usize) -> usize {
        self.first_unshared[path] as usize
    }

    pub fn is_taken(&self, path: usize, position: usize, branch: u16) -> bool {
        self.children.contains_key(&(path as u32, position as u32, branch))
    }

    pub fn open_directions(&self) -> u64 {
        self.open
    }

    pub fn has_hidden_choice(&self) -> bool {
        self.hidden_choice
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instrument::program::{Goal, Operands};
    use crate::model::comparison::Relation;

    /// Branches 0 and 1 are those of an `if`, and 2 to 4 those of a `switch`.
    fn tree_of(paths: &[&[u16]]) -> PathTree {
        let goal =
            Goal { relation: Relation::Equal, operands: Operands::Signed, bits: 32, case: None };
        let branches = [(0, 2), (0, 2), (2, 3), (2, 3), (2, 3)].map(|(first, arity)| BranchInfo {
            routine: 0,
            condition: first,
            first,
            arity,
            goal,
        });
        let mut tree = PathTree::default();
        paths.iter().for_each(|steps| _ = tree.insert(steps, &branches));
        tree
    }

    #[test]
    fn each_path_closes_one_direction_and_opens_those_beside_its_new_steps() {
        let paths: [&[u16]; 4] = [&[0, 2], &[0, 4], &[1], &[0, 3]];
        assert_eq!(
            [1, 2, 3, 4].map(|count| tree_of(&paths[..count]).open_directions()),
            [3, 2, 1, 0]
        );
        let tree = tree_of(&paths[..3]);
        assert!(tree.is_taken(0, 1, 4) && !tree.is_taken(0, 1, 3) && !tree.has_hidden_choice());
        assert_eq!([0, 1, 2].map(|path| tree.first_unshared(path)), [0, 2, 1]);
    }

    #[test]
    fn paths_that_part_at_no_condition_show_a_hidden_choice() {
        assert!(tree_of(&[&[0], &[0, 2]]).has_hidden_choice());
        assert!(tree_of(&[&[0], &[2]]).has_hidden_choice());
    }
}
