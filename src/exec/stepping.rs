//! Lends a machine to an interpreter, which makes the call under test one instruction at a time.

#![allow(unsafe_code)]

use kpath_runtime::outcome::Outcome;
use kpath_runtime::{OutsideCall, Runtime};

use super::machine::Machine;
use crate::input::walk::Input;

/// Where the parts of the call under test lie.
pub struct Places {
    /// The address of each root of the plan that is a parameter or a global.
    pub roots: Vec<u64>,
    /// The addresses of the arguments, and that of this list, which the thunk is given.
    pub arguments: Vec<u64>,
    pub list: u64,
    pub result: u64,
}

impl Machine<'_> {
    /// All of a run up to the call under test. An error is the outcome of a run that ends sooner.
    pub fn begin_stepping(&mut self, input: &Input) -> Result<Places, Outcome> {
        self.prepare(input, &{ self.mode })?;
        self.runtime.clear_errno();
        let call = self.tested();
        Ok(Places {
            roots: call.locations.iter().map(|it| it.address).collect(),
            arguments: call.frame.arguments.clone(),
            list: call.frame.arguments.as_ptr() as u64,
            result: call.frame.result,
        })
    }

    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// # Safety
    /// As for [`Runtime::call_outside`].
    pub unsafe fn call_outside(&mut self, call: &mut OutsideCall) -> Outcome {
        // SAFETY: the caller's promise, and that which the machine was made with.
        unsafe { self.runtime.call_outside(call) }
    }
}
