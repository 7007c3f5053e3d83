//! A comparison of two values that a run has seen, as in `41 == 42`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Comparison {
    pub left: Operand,
    pub relation: Relation,
    pub right: Operand,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    Whole(i128),
    Real(f64),
    Null,
    /// An address says nothing by itself, so it is given by its distance from the right operand.
    Address(i128),
    /// An address that is far from the right operand.
    OtherAddress,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
}

const RELATIONS: [(Relation, &str); 6] = [
    (Relation::Equal, "=="),
    (Relation::NotEqual, "!="),
    (Relation::Less, "<"),
    (Relation::LessEqual, "<="),
    (Relation::Greater, ">"),
    (Relation::GreaterEqual, ">="),
];
const ADDRESS: &str = "<address>";
const OTHER_ADDRESS: &str = "<another address>";

impl Relation {
    pub fn negated(self) -> Relation {
        match self {
            Relation::Equal => Relation::NotEqual,
            Relation::NotEqual => Relation::Equal,
            Relation::Less => Relation::GreaterEqual,
            Relation::LessEqual => Relation::Greater,
            Relation::Greater => Relation::LessEqual,
            Relation::GreaterEqual => Relation::Less,
        }
    }
}

impl Comparison {
    /// How far apart two numbers are. Infinite for anything else.
    pub fn distance(&self) -> f64 {
        let number = |operand| match operand {
            Operand::Whole(n) => Some(n as f64),
            Operand::Real(x) => Some(x),
            _ => None,
        };
        number(self.left).zip(number(self.right)).map_or(f64::INFINITY, |(a, b)| (a - b).abs())
    }
}

impl fmt::Display for Operand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Operand::Whole(n) => write!(f, "{n}"),
            Operand::Real(x) => write!(f, "{x:?}"),
            Operand::Null => f.write_str("NULL"),
            Operand::Address(0) => f.write_str(ADDRESS),
            Operand::Address(offset) => write!(f, "{ADDRESS}{offset:+}"),
            Operand::OtherAddress => f.write_str(OTHER_ADDRESS),
        }
    }
}

impl FromStr for Operand {
    type Err = std::num::ParseFloatError;

    fn from_str(text: &str) -> Result<Operand, Self::Err> {
        let offset = text.strip_prefix(ADDRESS).and_then(|offset| offset.parse().ok());
        Ok(match (text, offset, text.parse()) {
            ("NULL", ..) => Operand::Null,
            (OTHER_ADDRESS, ..) => Operand::OtherAddress,
            (ADDRESS, ..) => Operand::Address(0),
            (_, Some(offset), _) => Operand::Address(offset),
            (.., Ok(whole)) => Operand::Whole(whole),
            _ => Operand::Real(text.parse()?),
        })
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.left, RELATIONS[self.relation as usize].1, self.right)
    }
}

impl From<Comparison> for String {
    fn from(comparison: Comparison) -> String {
        comparison.to_string()
    }
}

impl TryFrom<String> for Comparison {
    type Error = String;

    fn try_from(text: String) -> Result<Comparison, String> {
        let read = |&(relation, symbol): &(Relation, &str)| {
            let (left, right) = text.split_once(&format!(" {symbol} "))?;
            Some(Comparison { left: left.parse().ok()?, relation, right: right.parse().ok()? })
        };
        RELATIONS.iter().find_map(read).ok_or_else(|| format!("`{text}` is not a comparison"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_operand_survives_its_text() {
        for text in [
            "-41 == 18446744073709551615",
            "1.0 <= -1e300",
            "NaN > inf",
            "<address>-4 >= <address>",
            "<another address> != NULL",
            "<address>+8 < <address>",
        ] {
            assert_eq!(Comparison::try_from(text.to_owned()).unwrap().to_string(), text);
        }
        assert!(Comparison::try_from("1 = 2".to_owned()).is_err());
    }

    #[test]
    fn only_numbers_have_a_distance() {
        let distance = |text: &str| Comparison::try_from(text.to_owned()).unwrap().distance();
        assert_eq!(["39 == 42", "NULL == <address>"].map(distance), [3.0, f64::INFINITY]);
    }
}
