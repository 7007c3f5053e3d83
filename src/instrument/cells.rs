//! Chooses the cells of the arena for a program's variables.
//!
//! A search can depend on addresses, so the cache reuses a result only if its variables lie where they lay. Each
//! variable's cell therefore follows from its name, and an edit seldom moves the variables of other functions.

use std::collections::HashMap;

use kpath_runtime::layout;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The end of the variables, where inputs and allocations begin, is a multiple of this.
const GRAIN: u64 = 256;
/// The cells that names can lead to, for each that is needed. So few new variables take the place of another.
const ROOM_FACTOR: u64 = 16;
/// There are no more than this, since each worker looks through them when it starts.
const MOST_ROOM: u64 = 8_192;
/// A variable that finds no free cells in so many tries goes behind all those.
const TRIES: u64 = 8;

/// For variables with these names and sizes: the first cell of each, from zero, and the end of all.
pub fn choose(variables: &[(String, u64)]) -> (Vec<u64>, u64) {
    let needed = variables.iter().map(|it| layout::cells_for(it.1)).fold(0, u64::saturating_add);
    let room = needed.saturating_mul(ROOM_FACTOR).clamp(GRAIN, MOST_ROOM).next_power_of_two();
    let (mut is_taken, mut end, mut namesakes) = (vec![false; room as usize], room, HashMap::new());
    let mut firsts = Vec::new();
    for (name, size) in variables {
        let nth = *namesakes.entry(name).and_modify(|count| *count += 1).or_insert(0);
        let cells = layout::cells_for(*size);
        let span = |first: u64| first as usize..(first + cells) as usize;
        let cell_of = |seed| xxh3_64_with_seed(name.as_bytes(), seed) % room;
        let is_free = |&it: &u64| is_taken.get(span(it)).is_some_and(|all| !all.contains(&true));
        let free = (nth * TRIES..(nth + 1) * TRIES).map(cell_of).find(is_free);
        firsts.push(free.unwrap_or(end));
        match free {
            Some(first) => is_taken[span(first)].fill(true),
            None => end += cells,
        }
    }
    (firsts, end.next_multiple_of(GRAIN))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn variables(count: u64) -> Vec<(String, u64)> {
        let size = |at: u64| if at.is_multiple_of(10) { at * 1_000 } else { 8 };
        (0..count).map(|at| (format!("v{}", at / 2), size(at))).collect()
    }

    #[test]
    fn no_two_variables_share_a_cell_however_many_they_are() {
        for count in [0, 1, 100, 3_000] {
            let (all, mut end_of_last) = (variables(count), 0);
            let (firsts, end) = choose(&all);
            let mut spans = Vec::from_iter(firsts.into_iter().zip(all.iter().map(|it| it.1)));
            spans.sort_unstable();
            for (first, size) in spans {
                assert!(first >= end_of_last, "{count}");
                end_of_last = first + layout::cells_for(size);
            }
            assert!(end_of_last <= end, "{count}");
        }
    }

    #[test]
    fn a_new_variable_moves_few_others() {
        let old = Vec::from_iter((0..100).map(|at| (format!("v{}", at / 20), 8)));
        let (before, end) = choose(&old);
        let moved = (0..100).map(|at| {
            let (after, new_end) = choose(&[&[(format!("new{at}"), 8)], &old[..]].concat());
            assert_eq!(new_end, end);
            before.iter().zip(&after[1..]).filter(|(a, b)| a != b).count()
        });
        // One in twenty new names leads to a cell that is taken.
        assert!(moved.sum::<usize>() < 15);
    }
}
