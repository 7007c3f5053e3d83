//! The names of conditions and steps, and paths as text.

use std::collections::HashMap;

use super::routine::Routine;
use super::settings::Notation;

/// A branch that a function can take, its callees' included.
#[derive(Clone, Debug, PartialEq)]
pub struct Symbol {
    /// An index into the routines that the alphabet was made of.
    pub routine: usize,
    pub condition: usize,
    pub branch: usize,
    /// The condition's name: `b`, or `6a`.
    pub label: String,
    /// The step's name: `-b`, `+6a`, or `c=3` for the arm of a `switch`.
    pub step: String,
}

/// All the steps that a function's paths are made of, in the order of their letters.
#[derive(Clone, Debug)]
pub struct Alphabet {
    pub symbols: Vec<Symbol>,
    by_step: HashMap<String, usize>,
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
                    let step = match (branch.outcome.as_str(), notation) {
                        ("true", Notation::Letters) => label.clone(),
                        ("true", Notation::Lines) => format!("+{label}"),
                        ("false", _) => format!("-{label}"),
                        (arm, _) => format!("{label}={arm}"),
                    };
                    let label = label.clone();
                    symbols.push(Symbol { routine: r, condition: c, branch: b, label, step });
                }
            }
        }
        let by_step = symbols.iter().enumerate().map(|(i, s)| (s.step.clone(), i)).collect();
        Alphabet { symbols, by_step }
    }

    /// The text of a path, from indexes into `symbols`.
    pub fn spell(&self, steps: impl IntoIterator<Item = usize>) -> String {
        let steps: Vec<_> = steps.into_iter().map(|i| self.symbols[i].step.as_str()).collect();
        steps.join(" ")
    }

    /// The inverse of [`Alphabet::spell`]. Unknown steps are left out.
    pub fn read(&self, path: &str) -> Vec<usize> {
        path.split_whitespace().filter_map(|step| self.by_step.get(step).copied()).collect()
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

/// The line, with a letter where it has several conditions, and the file where it is another.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn letters_go_on_past_z() {
        let names: Vec<_> = [0, 25, 26, 27, 701, 702].into_iter().map(letters).collect();
        assert_eq!(names, ["a", "z", "aa", "ab", "zz", "aaa"]);
    }
}
