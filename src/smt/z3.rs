//! Z3, spoken to in SMT-LIB.
//!
//! Its effort is limited by `rlimit`, a count of its own steps. Unlike a timeout, that starts no thread,
//! and gives the same answers on any machine.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};

use anyhow::{Context, Result};
use z3_sys::*;

use super::query::Query;

/// In MiB. Past it, Z3 answers with an error.
const MOST_MEMORY: u32 = 2_048;

/// Z3 has several ways to a result. Which is quickest depends on the query, often by a factor of ten.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Method {
    /// Its general engine, which takes no time to start.
    General,
    /// A circuit as the program has it, which suits checksums and hashes.
    Circuit,
    /// A circuit with sums and products multiplied out, which suits equations.
    FlatCircuit,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    /// The bits of each of the query's variables.
    Model(Vec<u64>),
    Unsatisfiable,
    Unknown,
}

pub struct Z3 {
    context: Z3_context,
    /// Its count of steps when the last query ended.
    counted: u64,
}

impl Z3 {
    pub fn new() -> Result<Z3> {
        // SAFETY: each call is given what the one before has made. Without a handler, an error is only
        // part of the text that `eval` returns.
        let context = unsafe {
            let config = Z3_mk_config().context("Z3 cannot start")?;
            let context = Z3_mk_context(config);
            Z3_del_config(config);
            let context = context.context("Z3 cannot start")?;
            Z3_set_error_handler(context, None);
            context
        };
        let mut z3 = Z3 { context, counted: 0 };
        z3.eval(&format!("(set-option :memory_max_size {MOST_MEMORY})"));
        Ok(z3)
    }

    fn eval(&mut self, commands: &str) -> String {
        let commands = CString::new(commands).unwrap_or_default();
        // SAFETY: the context is alive, and the result is a C string until its next call.
        unsafe {
            let printed = Z3_eval_smtlib2_string(self.context, commands.as_ptr());
            if printed.is_null() {
                String::new()
            } else {
                CStr::from_ptr(printed).to_string_lossy().into()
            }
        }
    }

    /// The answer within `most` of Z3's steps, and the steps that it took.
    pub fn ask(&mut self, query: &Query, method: Method, most: u64) -> (Answer, u64) {
        let check = match method {
            Method::General => "(check-sat)",
            _ if query.has_floats => "(check-sat-using qffp)",
            Method::Circuit => {
                "(check-sat-using (then (using-params simplify :flat false) bit-blast sat))"
            }
            Method::FlatCircuit => "(check-sat-using (then simplify bit-blast sat))",
        };
        // Z3 goes on after an error, so any text but the bare verdict shows nothing.
        let limited = format!("(set-option :rlimit {}){check}(set-option :rlimit 0)", most.max(1));
        let answer = match self.eval(&format!("(push){}{limited}", query.text)).trim() {
            "unsat" => Answer::Unsatisfiable,
            "sat" => self.model(&query.variables).map_or(Answer::Unknown, Answer::Model),
            _ => Answer::Unknown,
        };
        let printed = self.eval("(pop)(get-info :rlimit)");
        let count = printed.trim_matches(|c: char| !c.is_ascii_digit()).parse().ok();
        let steps = count.and_then(|count: u64| count.checked_sub(self.counted));
        self.counted = count.unwrap_or(self.counted);
        (answer, steps.unwrap_or(most))
    }

    fn model(&mut self, variables: &[u32]) -> Option<Vec<u64>> {
        let names = String::from_iter(variables.iter().map(|number| format!(" v{number}")));
        // Z3 prints `((v1 #x1f) (v2 #b101))`.
        let printed = self.eval(&format!("(get-value (true{names}))"));
        let bits = printed.split('#').skip(1).map(|rest| {
            let (base, digits) = rest.split(')').next()?.split_at_checked(1)?;
            u64::from_str_radix(digits, if base == "x" { 16 } else { 2 }).ok()
        });
        bits.collect::<Option<Vec<_>>>().filter(|bits| bits.len() == variables.len())
    }
}

impl Drop for Z3 {
    fn drop(&mut self) {
        // SAFETY: nothing else has the context.
        unsafe { Z3_del_context(self.context) };
    }
}
