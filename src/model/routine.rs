//! The conditions of a C function, and how control flows between them.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::mutant::Mutant;

/// One function of the given sources, whether it is under test or only called.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Routine {
    pub name: String,
    /// The `file` of a listing.
    pub file: String,
    pub line: u32,
    pub end_line: u32,
    /// What runs before the first condition.
    pub entry: Segment,
    /// In source order.
    pub conditions: Vec<Condition>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub decisions: Vec<Decision>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mutants: Vec<Mutant>,
}

/// A whole expression of `&&` and `||`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Decision {
    /// In the order of their evaluation, without the constant ones.
    pub operands: Vec<DecisionOperand>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DecisionOperand {
    pub condition: usize,
    pub if_true: Next,
    pub if_false: Next,
}

/// What follows an operand of a decision.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Next {
    Operand(usize),
    Outcome(bool),
}

/// One atomic condition of the source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Condition {
    /// A part of a macro's body is as it is expanded, with the macro's name. Its place is that of the use.
    pub text: String,
    /// Lines and columns count from 1, columns in bytes of the listing. The end is exclusive.
    pub line: u32,
    pub column: u32,
    pub end_line: u32,
    pub end_column: u32,
    /// True then false, or the arms of a `switch` with its default last.
    pub branches: Vec<Branch>,
}

/// One way on from a condition.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Branch {
    #[serde(rename = "outcome")]
    pub direction: Direction,
    #[serde(flatten)]
    pub then: Segment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum Direction {
    True,
    False,
    /// The first and last value of a `case`, which differ only in GNU's `case 1 ... 9`.
    Case(i128, i128),
    Default,
}

/// The code that runs up to the next condition of the same function.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    /// The index of that condition; missing where the function ends first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lines: Vec<u32>,
    /// Functions of the given sources that it calls by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub calls: Vec<String>,
}

impl Routine {
    /// The routine's lines, out of the text of its file.
    pub fn lines<'t>(&self, file: &'t str) -> impl Iterator<Item = &'t str> + use<'t> {
        file.lines().take(self.end_line as usize).skip(self.line.max(1) as usize - 1)
    }

    /// The number of each condition's first branch, if the routine's are numbered from `first`.
    pub fn first_steps(&self, first: usize) -> Vec<usize> {
        let next = |step: &mut usize, condition: &Condition| {
            Some(std::mem::replace(step, *step + condition.branches.len()))
        };
        self.conditions.iter().scan(first, next).collect()
    }
}

/// Each mutant of some routines with the position of its routine, in the order in which tests number them.
pub fn mutants_of<'a>(routines: &[&'a Routine]) -> Vec<(usize, &'a Mutant)> {
    let each = routines.iter().enumerate();
    each.flat_map(|(at, routine)| routine.mutants.iter().map(move |mutant| (at, mutant))).collect()
}

impl Decision {
    /// With other numbers for its conditions. `None` if a condition has no number, as in dead code.
    pub fn renumbered(&self, number: impl Fn(usize) -> Option<usize>) -> Option<Decision> {
        let operand = |it: &DecisionOperand| {
            Some(DecisionOperand { condition: number(it.condition)?, ..*it })
        };
        Some(Decision { operands: self.operands.iter().map(operand).collect::<Option<_>>()? })
    }
}

impl Condition {
    pub fn is_switch(&self) -> bool {
        self.branches.first().is_some_and(|branch| branch.direction != Direction::True)
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Direction::True => f.write_str("true"),
            Direction::False => f.write_str("false"),
            Direction::Case(first, last) if first == last => write!(f, "{first}"),
            Direction::Case(first, last) => write!(f, "{first}...{last}"),
            Direction::Default => f.write_str("default"),
        }
    }
}

impl From<Direction> for String {
    fn from(direction: Direction) -> String {
        direction.to_string()
    }
}

impl TryFrom<String> for Direction {
    type Error = String;

    fn try_from(text: String) -> Result<Direction, String> {
        let (first, last) = text.split_once("...").unwrap_or((&text, &text));
        match (text.as_str(), first.parse(), last.parse()) {
            ("true", ..) => Ok(Direction::True),
            ("false", ..) => Ok(Direction::False),
            ("default", ..) => Ok(Direction::Default),
            (_, Ok(first), Ok(last)) => Ok(Direction::Case(first, last)),
            _ => Err(format!("`{text}` is not the outcome of a condition")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn directions_keep_the_text_that_reports_have() {
        use Direction::*;
        let all = [True, False, Case(-3, -3), Case(-9, -1), Default];
        let json = serde_json::to_string(&all).unwrap();
        assert_eq!(json, r#"["true","false","-3","-9...-1","default"]"#);
        assert_eq!(serde_json::from_str::<[Direction; 5]>(&json).unwrap(), all);
    }
}
