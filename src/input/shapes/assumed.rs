//! What a plan takes for granted where the contract is silent, and how a report says that.

use indexmap::{IndexMap, IndexSet};

use crate::contract::expr::Expr;
use crate::contract::place::{indexes, pattern};
use crate::contract::relation::Side;
use crate::input::assumption::Assumption;
use crate::input::domain::Domain;
use crate::input::plan::{Plan, SlotRole};
use crate::model::report::listed;
use crate::model::settings::Settings;

/// A record with many arrays would otherwise bury the other assumptions under its lengths.
const MOST_BOUNDS: usize = 12;

#[derive(Default)]
pub struct Assumed {
    /// The ends that lengths were given, by their places.
    bounds: IndexMap<String, (Expr, Vec<(Side, i128)>)>,
    /// The pointers that have an object of their own.
    pub objects: Vec<Expr>,
    /// Pointers that the code tests for null, and that the contract would let be null.
    pub not_null: IndexSet<String>,
    /// The types of the enums that hold only their enumerators.
    pub enums: IndexSet<String>,
    /// The enumerators that are taken for a count of the others.
    pub dropped: IndexSet<String>,
    /// The members that say which member of a union is in use.
    pub tags: IndexSet<String>,
    /// The members that are not drawn.
    pub zero_members: IndexSet<String>,
    /// The arrays in records and globals that are taken for strings.
    pub terminated: IndexSet<String>,
    /// The pointers to functions that the code compares or passes on.
    pub functions: IndexSet<String>,
    /// Some guess says more than that memory is there, and so may rule out what the code checks for.
    pub restricts_values: bool,
}

impl Assumed {
    pub fn note_bound(&mut self, length: &Expr, side: Side, end: i128) {
        let known = self.bounds.entry(length.to_string());
        known.or_insert_with(|| (length.clone(), Vec::new())).1.push((side, end));
    }

    /// Forgets the bounds on a number that its type implies.
    pub fn note_type(&mut self, number: &Expr, of_type: Domain) {
        let (least, most) = of_type.ends();
        if let Some((_, ends)) = self.bounds.get_mut(&number.to_string()) {
            ends.retain(|&(side, end)| match side {
                Side::Lower => end > least.whole(),
                Side::Upper => end < most.whole(),
            });
        }
    }

    /// `separated` has the pointers of each `\separated` of the contract.
    pub fn list(
        &self,
        plan: &Plan,
        separated: &[Vec<Expr>],
        settings: &Settings,
    ) -> Vec<Assumption> {
        let mut all = self.of_bounds();
        let has_numbers = plan
            .slots
            .iter()
            .any(|slot| matches!(slot.role, SlotRole::Number | SlotRole::Character));
        if let Some(values) = settings.values.filter(|_| has_numbers) {
            let words = format!(
                "numbers lie in {values} where the contract does not bound them (--values)"
            );
            all.push(Assumption::limit("--values", words));
        }
        let guess = |words: String| match self.restricts_values {
            true => Assumption::simplification(words),
            false => Assumption::precondition(words),
        };
        all.extend(plan.contract.guessed.iter().map(|clause| guess(format!("{clause} (guessed)"))));
        if !plan.further_guesses.is_empty() {
            let words = "guesses about what lies deeper in the input (--verbose lists them)";
            all.push(guess(words.to_owned()));
        }
        let not_null =
            self.not_null.iter().map(|p| format!("{p} is not null, even with no elements"));
        let dropped = self.dropped.iter().map(|name| {
            format!("no input is {name}, which is taken for a count of the other enumerators")
        });
        let left_out = self.separation(separated).into_iter().chain(not_null).chain(dropped);
        all.extend(left_out.map(Assumption::simplification));
        for (before, names, after) in [
            ("inputs of type ", &self.enums, " are made of enumerators"),
            ("a union holds the member that goes with its tag: ", &self.tags, ""),
            ("members that the code does not name are zero: ", &self.zero_members, ""),
            ("arrays hold terminated strings: ", &self.terminated, ""),
            ("pointers to functions lead only to stubs: ", &self.functions, ""),
        ] {
            if !names.is_empty() {
                all.push(Assumption::simplification(format!("{before}{}{after}", listed(names))));
            }
        }
        all
    }

    /// `None` if the contract itself keeps all the objects apart.
    fn separation(&self, separated: &[Vec<Expr>]) -> Option<String> {
        let is_stated = |a, b| separated.iter().any(|set| set.contains(a) && set.contains(b));
        let objects = &self.objects;
        (0..objects.len()).find(|&at| objects[..at].iter().any(|b| !is_stated(&objects[at], b)))?;
        let is_near = |pointer: &&Expr| indexes(pointer).len() <= 1;
        let mut names: Vec<_> = objects.iter().filter(is_near).map(Expr::to_string).collect();
        names.extend((names.len() < objects.len()).then(|| "deeper pointers".to_owned()));
        Some(format!("{} point to separate objects", listed(names)))
    }

    /// A bound that all elements of an array share is given once, as `len(a[*]) <= 8`.
    fn of_bounds(&self) -> Vec<Assumption> {
        let mut alike = IndexMap::<_, Vec<&String>>::new();
        for (name, (length, ends)) in &self.bounds {
            for &(side, end) in ends {
                alike.entry((pattern(length), side == Side::Upper, end)).or_default().push(name);
            }
        }
        let limit = |words| Assumption::limit("--max-len", format!("{words} (--max-len)"));
        let mut all = Vec::new();
        for ((pattern, is_upper, end), names) in alike.iter().take(MOST_BOUNDS) {
            let name = if let [only] = names[..] { only } else { pattern };
            all.push(match is_upper {
                true => limit(format!("{name} <= {end}")),
                false => Assumption::simplification(format!("{name} >= {end} (it gives a length)")),
            });
        }
        if alike.len() > MOST_BOUNDS {
            all.push(limit(format!("{} more bounds on lengths", alike.len() - MOST_BOUNDS)));
        }
        all
    }
}
