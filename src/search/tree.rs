//! The tree of paths. Each path is one long edge, from the step at which it leaves an earlier one.

use rustc_hash::FxHashMap;

use crate::instrument::program::BranchInfo;

#[derive(Default)]
pub struct Tree {
    /// The path that leaves a path at a position by a branch.
    children: FxHashMap<(u32, u32, u16), u32>,
    /// For each path, the first position whose other directions are its own to try.
    own_from: Vec<u32>,
    /// Directions that no path takes.
    open: u64,
    /// Two paths differed other than by a direction, so the tree proves nothing.
    broken: bool,
}

impl Tree {
    /// Adds the next path. `steps_of` gives any path by its number.
    pub fn insert<'a>(&mut self, steps_of: impl Fn(usize) -> &'a [u16], branches: &[BranchInfo]) {
        let new = self.own_from.len();
        let steps = steps_of(new);
        let (mut current, mut from) = (0, 0);
        while current != new {
            let theirs = steps_of(current);
            let at = from
                + steps[from..].iter().zip(&theirs[from..]).take_while(|(a, b)| a == b).count();
            let condition =
                |steps: &[u16]| steps.get(at).map(|&step| branches[usize::from(step)].first);
            if condition(steps) != condition(theirs) || at == steps.len() {
                self.broken = true;
                from = at;
                break;
            }
            current =
                *self.children.entry((current as u32, at as u32, steps[at])).or_insert(new as u32)
                    as usize;
            self.open -= u64::from(current == new && !self.broken);
            from = at + 1;
        }
        self.open += steps[from..]
            .iter()
            .map(|&step| branches[usize::from(step)].arity as u64 - 1)
            .sum::<u64>();
        self.own_from.push(from as u32);
    }

    pub fn own_from(&self, path: usize) -> usize {
        self.own_from[path] as usize
    }

    pub fn is_taken(&self, path: usize, position: usize, branch: u16) -> bool {
        self.children.contains_key(&(path as u32, position as u32, branch))
    }

    /// Whether there is a path, and no direction is left untried.
    pub fn is_closed(&self) -> bool {
        !self.own_from.is_empty() && self.open == 0 && !self.broken
    }
}
