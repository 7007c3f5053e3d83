//! What a plan takes for granted where the contract is silent, and how a report says that.

use indexmap::{IndexMap, IndexSet};

use crate::contract::expr::Expr;
use crate::contract::place::{indexes, pattern};
use crate::contract::relation::Side;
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

    pub fn bounds_a_length(&self) -> bool {
        self.bounds.values().flat_map(|(_, ends)| ends).any(|&(side, _)| side == Side::Upper)
    }

    /// `separated` has the pointers of each `\separated` of the contract.
    pub fn separates_more_than(&self, separated: &[Vec<Expr>]) -> bool {
        let is_stated = |a, b| separated.iter().any(|set| set.contains(a) && set.contains(b));
        let objects = &self.objects;
        (0..objects.len()).any(|at| objects[..at].iter().any(|b| !is_stated(&objects[at], b)))
    }

    pub fn in_words(
        &self,
        plan: &Plan,
        separated: &[Vec<Expr>],
        settings: &Settings,
    ) -> Vec<String> {
        let mut words = self.bounds_in_words();
        let has_numbers = plan
            .slots
            .iter()
            .any(|slot| matches!(slot.role, SlotRole::Number | SlotRole::Character));
        if let Some(values) = settings.values.filter(|_| has_numbers) {
            words.push(format!(
                "numbers lie in {values} where the contract does not bound them (--values)"
            ));
        }
        words.extend(plan.contract.guessed.iter().map(|clause| format!("{clause} (guessed)")));
        if !plan.further_guesses.is_empty() {
            words.push(
                "guesses about what lies deeper in the input (--verbose lists them)".to_owned(),
            );
        }
        let objects = &self.objects;
        if self.separates_more_than(separated) {
            let is_near = |pointer: &&Expr| indexes(pointer).len() <= 1;
            let mut names: Vec<_> = objects.iter().filter(is_near).map(Expr::to_string).collect();
            names.extend((names.len() < objects.len()).then(|| "deeper pointers".to_owned()));
            words.push(format!("{} point to separate objects", listed(names)));
        }
        words.extend(
            self.not_null.iter().map(|p| format!("{p} is not null, even with no elements")),
        );
        words.extend(self.dropped.iter().map(|name| {
            format!("no input is {name}, which is taken for a count of the other enumerators")
        }));
        if !self.enums.is_empty() {
            words.push(format!("inputs of type {} are made of enumerators", listed(&self.enums)));
        }
        if !self.tags.is_empty() {
            words.push(format!(
                "a union holds the member that goes with its tag: {}",
                listed(&self.tags)
            ));
        }
        if !self.zero_members.is_empty() {
            let members = listed(&self.zero_members);
            words.push(format!("members that the code does not name are zero: {members}"));
        }
        words
    }

    /// A bound that all elements of an array share is given once, as `len(a[*]) <= 8`.
    fn bounds_in_words(&self) -> Vec<String> {
        let mut alike = IndexMap::<_, Vec<&String>>::new();
        for (name, (length, ends)) in &self.bounds {
            for &(side, end) in ends {
                alike.entry((pattern(length), side == Side::Upper, end)).or_default().push(name);
            }
        }
        let mut words = Vec::new();
        for ((pattern, is_upper, end), names) in alike.iter().take(MOST_BOUNDS) {
            let name = if let [only] = names[..] { only } else { pattern };
            words.push(match is_upper {
                true => format!("{name} <= {end} (--max-len)"),
                false => format!("{name} >= {end} (it gives a length)"),
            });
        }
        if alike.len() > MOST_BOUNDS {
            words.push(format!("{} more bounds on lengths (--max-len)", alike.len() - MOST_BOUNDS));
        }
        words
    }
}
