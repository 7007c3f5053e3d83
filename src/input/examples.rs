//! What the searches of other functions have shown to be worth trying.

use std::collections::BTreeSet;

use super::domain::Number;
use crate::model::value::Value;

#[derive(Clone, Debug, Default)]
pub struct Examples {
    /// Whole buffers that are well-formed.
    pub buffers: Vec<Vec<u8>>,
    /// Packed inputs, whose earlier calls are those of other functions' tests.
    pub seeds: Vec<Vec<u64>>,
    /// Numbers from the inputs on which a callee has faulted.
    pub numbers: Vec<Number>,
    /// For each operation of the plan's calls, values of its slots with which it makes its object.
    pub arguments: Vec<Vec<Vec<u64>>>,
    /// The branches that the tests of a callee take already, by the program's numbers.
    pub tested_branches: BTreeSet<u16>,
}

impl Examples {
    /// Takes the numbers and the buffers that a value has.
    pub fn add(&mut self, value: &Value) {
        let byte = |item: &Value| match *item {
            Value::Int(byte @ -128..=255) => Some(byte as u8),
            _ => None,
        };
        let bytes = match value {
            Value::Text(text) | Value::Stream(text) => Some(text.clone()),
            Value::List(items) => items.iter().map(byte).collect(),
            _ => None,
        };
        match (value, bytes) {
            (_, Some(bytes)) if bytes.is_empty() || self.buffers.contains(&bytes) => {}
            (_, Some(bytes)) => self.buffers.push(bytes),
            (&Value::Int(n), _) if !self.numbers.contains(&Number::Whole(n)) => {
                self.numbers.push(Number::Whole(n))
            }
            (Value::List(items), _) => items.iter().for_each(|item| self.add(item)),
            (Value::Fields(fields), _) => fields.values().for_each(|field| self.add(field)),
            _ => {}
        }
    }
}
