//! How a stub fills a buffer that it is handed. The search and the exported tests share this C.

use std::ops::Not;

use kpath_runtime::stubs::{FILL_PARTLY, FILL_TEXT};
use serde::{Deserialize, Serialize};

/// Parameters count from 1.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Fill {
    pub parameter: usize,
    /// The parameters whose product is the number of elements.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub factors: Vec<usize>,
    /// Without factors, the bytes that it stores.
    pub bytes: u64,
    /// The sizes of the variables that its callers hand it. Without factors, an object that has just
    /// one of these sizes is filled whole.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sizes: Vec<u64>,
    /// Where it says how many elements it has stored: in its result (0), or through a parameter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amount: Option<usize>,
    /// The last byte is a terminator.
    #[serde(skip_serializing_if = "Not::not")]
    pub is_text: bool,
    /// It has no use for what the buffer held.
    #[serde(skip_serializing_if = "Not::not")]
    pub is_output: bool,
}

/// What a stub's body calls things.
pub struct FillNames<'a> {
    /// A parameter's name is this and its number.
    pub parameter: &'a str,
    pub result: &'a str,
    /// The call that fills, up to its argument for the buffer. Those for the bytes and the flags follow.
    pub call: &'a str,
}

impl Fill {
    /// One statement, which comes after the stub has drawn its other values. `stride` is the size of
    /// an element.
    pub fn statement(&self, stride: u64, names: &FillNames<'_>) -> String {
        let name = |nth: usize| format!("{}{nth}", names.parameter);
        let (buffer, call) = (name(self.parameter), names.call);
        let factor = |&nth: &usize| format!("({0} > 0 ? {0} : 0ul)", name(nth));
        let count = match self.factors.is_empty() {
            true => format!("{}ul", self.bytes / stride),
            false => Vec::from_iter(self.factors.iter().map(factor)).join(" * "),
        };
        let scaled =
            |operator| if stride == 1 { String::new() } else { format!(" {operator} {stride}") };
        let flags = if self.is_text { FILL_TEXT } else { 0 };
        let Some(at) = self.amount else {
            return format!("{call}{buffer}, {count}{}, {flags});", scaled('*'));
        };
        let (amount, guard) = match at {
            0 => (names.result.to_owned(), String::new()),
            _ => (format!("*{}", name(at)), format!("{} && ", name(at))),
        };
        format!(
            "if ({guard}{amount} > 0)\n        {amount} = {call}{buffer}, \
             ({amount} < {count} ? {amount} : {count}){}, {FILL_PARTLY}){};",
            scaled('*'),
            scaled('/')
        )
    }
}
