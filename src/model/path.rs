//! Paths, and the names that their steps have for people.

use std::collections::HashMap;
use std::ops::Index;

use serde::{Deserialize, Serialize};

use super::routine::{Direction, Routine};
use super::settings::Notation;

/// A branch that a function can take, by its position in the function's [`Alphabet`].
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
pub struct Step(pub u32);

/// The branches that a run took, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Path(pub Vec<Step>);

/// What a step stands for.
#[derive(Clone, Debug, PartialEq)]
pub struct Symbol {
    /// An index into the routines that the alphabet was made of.
    pub routine: usize,
    pub condition: usize,
    pub branch: usize,
    pub direction: Direction,
    /// The condition's name: `b`, or `6a`.
    pub label: String,
    /// The step's name: `-b`, `+6a`, or `c=3` for the arm of a `switch`.
    pub name: String,
}

/// All the steps that a function's paths are made of, its callees' included.
#[derive(Clone, Debug)]
pub struct Alphabet {
    /// In the order of their letters.
    pub symbols: Vec<Symbol>,
}

impl Step {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Index<Step> for Alphabet {
    type Output = Symbol;

    fn index(&self, step: Step) -> &Symbol {
        &self.symbols[step.index()]
    }
}

impl Alphabet {
    /// `routines` has the function first, and then its callees.
    pub fn new(routines: &[&Routine], notation: Notation) -> Alphabet {
        let labels = match notation {
            Notation::Letters => {
                (0..routines.iter().map(|r| r.conditions.len()).sum()).map(letters).collect()
            }
            Notation::Lines => line_labels(routines),
        };
        let mut labels = labels.into_iter();
        let mut symbols = Vec::new();
        for (r, routine) in routines.iter().enumerate() {
            for ((c, condition), label) in routine.conditions.iter().enumerate().zip(&mut labels) {
                for (b, branch) in condition.branches.iter().enumerate() {
                    let (direction, label) = (branch.direction, label.clone());
                    let name = match (direction, notation) {
                        (Direction::True, Notation::Letters) => label.clone(),
                        (Direction::True, Notation::Lines) => format!("+{label}"),
                        (Direction::False, _) => format!("-{label}"),
                        (arm, _) => format!("{label}={arm}"),
                    };
                    symbols.push(Symbol {
                        routine: r,
                        condition: c,
                        branch: b,
                        direction,
                        label,
                        name,
                    });
                }
            }
        }
        Alphabet { symbols }
    }

    pub fn steps(&self) -> impl Iterator<Item = (Step, &Symbol)> {
        (0..).map(Step).zip(&self.symbols)
    }

    /// The text of a path: `a b -c`.
    pub fn spell(&self, path: &Path) -> String {
        let mut text = String::new();
        path.0.iter().for_each(|&step| text.extend([self[step].name.as_str(), " "]));
        text.pop();
        text
    }
}

/// `a` to `z`, then `aa`, `ab` and so on.
pub fn letters(index: usize) -> String {
    let last = char::from(b'a' + (index % 26) as u8);
    match index / 26 {
        0 => last.to_string(),
        rest => format!("{}{last}", letters(rest - 1)),
    }
}

/// The line, with a letter where it has several conditions, and with the file if not the function's own.
fn line_labels(routines: &[&Routine]) -> Vec<String> {
    let places: Vec<String> = routines
        .iter()
        .flat_map(|routine| {
            routine.conditions.iter().map(|condition| {
                if routine.file == routines[0].file {
                    return condition.line.to_string();
                }
                let name = routine.file.rsplit('/').next().unwrap_or_default();
                format!("{}:{}", name.replace(char::is_whitespace, "_"), condition.line)
            })
        })
        .collect();
    let mut totals = HashMap::<&str, usize>::new();
    for place in &places {
        *totals.entry(place).or_default() += 1;
    }
    let mut seen = HashMap::<&str, usize>::new();
    let label = |place| {
        let place: &String = place;
        let nth = seen.entry(place).or_default();
        *nth += 1;
        match totals[place.as_str()] {
            1 => place.clone(),
            _ => format!("{place}{}", letters(*nth - 1)),
        }
    };
    places.iter().map(label).collect()
}

/// The steps that any of the paths takes, in order of their numbers.
pub fn steps_in<'a>(paths: impl Iterator<Item = &'a Path>) -> Vec<Step> {
    let mut seen = Vec::new();
    for &step in paths.flat_map(|path| &path.0) {
        seen.resize(seen.len().max(step.index() + 1), None);
        seen[step.index()] = Some(step);
    }
    seen.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn letters_go_on_past_z() {
        let names: Vec<_> = [0, 25, 26, 27, 701, 702].into_iter().map(letters).collect();
        assert_eq!(names, ["a", "z", "aa", "ab", "zz", "aaa"]);
    }
}
