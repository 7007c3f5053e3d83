//! The calls of one test or finding, with all that it takes to repeat them.

use std::collections::BTreeMap;
use std::ops::Not;

use serde::{Deserialize, Serialize};

use super::ctype::{TypeId, Variable};
use super::value::{Value, Values, describe};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub returns: TypeId,
    /// For a variadic function, the further arguments that kpath passes come last.
    pub params: Vec<Variable>,
    /// The globals that can be inputs.
    pub globals: Vec<Variable>,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub variadic: bool,
}

/// What the library makes is kept in variables, numbered from 1; see [`Value::Made`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sequence {
    /// The calls that come before the one under test.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub before: Vec<Call>,
    /// The parameters of the call under test, and what all the calls share: globals, stubs (see
    /// `Stub`), standard input and the failing allocation (see `value`).
    pub inputs: Values,
    /// What becomes of the result of the call under test.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<Fate>,
    /// The calls that destroy what the test still owns.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub after: Vec<Call>,
    /// It names only what the public headers declare.
    #[serde(skip_serializing_if = "Not::not")]
    pub public: bool,
    /// The function frees part of its input or looks at its address, so it must be on the heap.
    #[serde(skip_serializing_if = "Not::not")]
    pub heap_inputs: bool,
    /// The keys of the nondet stubs (see `verifier`) that were called, in the order of the calls.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub nondet_order: Vec<String>,
    /// By a position in `nondet_order`: how many calls it stands for, if more than one. They all yield zero.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub nondet_repeats: Vec<(usize, u64)>,
    /// By the key of a buffer that a stub fills: the bytes that successive calls stored, where the
    /// objects and not the arguments decided that.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub fill_sizes: BTreeMap<String, Vec<u64>>,
    /// The registers of devices that the calls use, in the order of their first use.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub registers: Vec<Register>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Register {
    /// As the source names it, or else its address.
    pub name: String,
    /// The extern variable that it is part of. `address` then counts from the start of that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symbol: Option<String>,
    /// The same for a member of the struct behind this parameter of the call under test. It starts with the
    /// value that the inputs give it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parameter: Option<String>,
    pub address: u64,
    pub size: u64,
    /// What its first reads yield. Any later one yields what was last read or written.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reads: Vec<u64>,
}

/// A call that builds state for the one under test, or cleans up after it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub function: String,
    /// Its parameters.
    pub inputs: Values,
    /// Missing where the result is dropped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub result: Option<Fate>,
    /// Missing for a single call.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub repeat: Option<Repeat>,
    /// The test leaves it where it gives way to another task, so it stays blocked.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub switches: bool,
    /// In the types of the source under test.
    pub signature: Signature,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fate {
    /// It goes into the variable with this number.
    Made(usize),
    /// It is dropped, and the call must have stored an object in the variable with this number.
    Stores(usize),
    /// It must be this number, which says that an object was made.
    Equals(i64),
    /// It is memory that the caller owns.
    Freed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Repeat {
    pub times: u64,
    /// The parameter that differs from call to call: the number of the turn, from 0, is added to an
    /// integer, and appended to a string.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub counting: Option<String>,
    /// The call shares the loop of the call before it, and takes the object that the earlier call makes.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub same_loop: bool,
}

impl Signature {
    pub fn type_ids(&mut self) -> impl Iterator<Item = &mut TypeId> {
        let variables = self.params.iter_mut().chain(&mut self.globals);
        variables.map(|variable| &mut variable.ty).chain([&mut self.returns])
    }
}

impl Call {
    /// A single call whose result is dropped.
    pub fn new(function: &str, signature: Signature, inputs: Values) -> Call {
        let function = function.to_owned();
        Call { function, inputs, result: None, repeat: None, switches: false, signature }
    }
}

impl Sequence {
    /// The calls besides the one under test.
    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.before.iter().chain(&self.after)
    }

    /// Whether it is more than one call on given values.
    pub fn has_state(&self) -> bool {
        self.calls().next().is_some()
            || self.result.is_some()
            || self.inputs.values().any(|value| matches!(value, Value::Made { .. }))
    }

    pub fn switches_tasks(&self) -> bool {
        self.before.iter().any(|call| call.switches)
    }

    /// On one line: `#1 = new(n = 2); push(q = #1) 3 times; q = #1, x = 5`.
    pub fn describe(&self) -> String {
        let earlier = self.before.iter().map(|call| {
            let variable = match call.result {
                Some(Fate::Made(number)) => format!("#{number} = "),
                _ => String::new(),
            };
            let repeat = call.repeat.as_ref().map_or(String::new(), |repeat| {
                let counting = repeat.counting.iter().map(|name| format!(", counting {name} up"));
                let times = match repeat.same_loop {
                    true => " each time".to_owned(),
                    false => format!(" {} times", repeat.times),
                };
                times + &counting.collect::<String>()
            });
            let switch = if call.switches { " until it switches tasks" } else { "" };
            format!("{variable}{}({}){repeat}{switch}", call.function, describe(&call.inputs))
        });
        let last = (!self.inputs.is_empty()).then(|| describe(&self.inputs));
        earlier.chain(last).collect::<Vec<_>>().join("; ")
    }
}
