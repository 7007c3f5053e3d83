//! The functions by which programs for verifiers, as in Test-Comp, talk to the tool that runs them.
//! No source defines them, so each gets a stub.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VerifierFunction {
    /// `__VERIFIER_nondet_int()` and its like return the next input.
    Nondet,
    /// `__VERIFIER_assume(holds)` ends a run whose input is not one of the program's.
    Assume,
    /// To call it is the program's error.
    Error,
    Other,
}

/// The results that a nondet function has ready at first. A program for verifiers reads its whole input from
/// such functions, so they have more than other stubs, and get still more if it calls them more often.
pub const NONDET_VALUES: u64 = 64;
/// Up to so many calls of a run are each listed.
const MOST_LISTED_CALLS: u64 = 1 << 16;

const PREFIX: &str = "__VERIFIER_";
/// The nondet functions, as a message names them.
pub const NONDET_NAMES: &str = "__VERIFIER_nondet_*";
pub const ERROR_FUNCTIONS: [&str; 2] = ["reach_error", "__VERIFIER_error"];

impl VerifierFunction {
    /// `name` is that of a stub, or its key among a test's inputs.
    pub fn of(name: &str) -> Option<VerifierFunction> {
        Some(match name.strip_prefix(PREFIX) {
            _ if ERROR_FUNCTIONS.contains(&name) => VerifierFunction::Error,
            Some("assume") => VerifierFunction::Assume,
            Some(rest) if rest.starts_with("nondet") => VerifierFunction::Nondet,
            Some(_) => VerifierFunction::Other,
            None => return None,
        })
    }
}

pub fn is_nondet(name: &str) -> bool {
    VerifierFunction::of(name) == Some(VerifierFunction::Nondet)
}

/// The name under which the count of a nondet function's results is raised, from its key among the inputs.
pub fn length_of(key: &str) -> String {
    format!("len({}())", key.trim_end_matches("()"))
}

/// Whether a program that uses this stub calls `abort` to say that an assumption does not hold.
pub fn makes_abort_an_assumption(name: &str) -> bool {
    name.starts_with(PREFIX)
}

/// The `nondet_order` and `nondet_repeats` of a sequence, from keys with the counts of their calls.
pub fn order_of(calls: Vec<(&String, u64)>) -> (Vec<String>, Vec<(usize, u64)>) {
    if calls.iter().map(|(_, count)| count).sum::<u64>() <= MOST_LISTED_CALLS {
        let each = calls.into_iter().flat_map(|(key, count)| (0..count).map(|_| key.clone()));
        return (each.collect(), Vec::new());
    }
    let repeats = calls.iter().map(|&(_, count)| count).enumerate().filter(|&(_, count)| count > 1);
    (calls.iter().map(|&(key, _)| key.clone()).collect(), repeats.collect())
}

/// A goal of Test-Comp, as in `COVER( init(main()), FQL(COVER EDGES(@CALL(reach_error))) )`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Property {
    pub entry: String,
    /// The function of which one call is wanted. Without it, the goal is every branch.
    pub error: Option<String>,
}

impl Property {
    pub fn parse(text: &str) -> Option<Property> {
        let text = String::from_iter(text.split_whitespace());
        let (entry, goal) = text.strip_prefix("COVER(init(")?.split_once("()),FQL(COVEREDGES(@")?;
        let error = match goal.strip_suffix(")))")? {
            "DECISIONEDGE" => None,
            call => Some(
                call.strip_prefix("CALL(")?
                    .strip_suffix(')')
                    .filter(|it| ERROR_FUNCTIONS.contains(it))?,
            ),
        };
        Some(Property { entry: entry.to_owned(), error: error.map(str::to_owned) })
    }

    pub fn text(&self) -> String {
        let goal =
            self.error.as_ref().map_or("DECISIONEDGE".to_owned(), |error| format!("CALL({error})"));
        format!("COVER( init({}()), FQL(COVER EDGES(@{goal})) )", self.entry)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_goals_are_read_and_written_back_and_no_other_is() {
        for goal in ["@DECISIONEDGE", "@CALL(reach_error)"] {
            let text = format!("COVER( init(main()), FQL(COVER EDGES({goal})) )");
            assert_eq!(Property::parse(&format!("{text}\r\n")).unwrap().text(), text);
        }
        assert_eq!(
            Property::parse("COVER( init(main()), FQL(COVER EDGES(@BASICBLOCKENTRY)) )"),
            None
        );
        assert_eq!(Property::parse("CHECK( init(main()), LTL(G valid-free) )"), None);
    }
}
