//! The arguments and the result of one call, as a thunk takes them.

#![allow(unsafe_code)]

use anyhow::{Context, Result};
use kpath_runtime::Runtime;
use kpath_runtime::arena::Arena;
use kpath_runtime::outcome::Outcome;

use super::build::Build;
use super::place::Storage;
use super::target::Target;
use crate::frontend::glue::THUNK_PREFIX;
use crate::frontend::unit::Function;
use crate::input::plan::{Root, RootKind};

pub struct Frame {
    /// The address of `void thunk(void **arguments, void *result)`.
    pub thunk: u64,
    /// The address of each argument.
    pub arguments: Vec<u64>,
    pub result: u64,
}

impl Frame {
    pub fn new(build: &Build<'_>, function: &Function, arena: &mut Arena) -> Result<Frame> {
        let types = &build.sources.project.units[build.unit].source.types;
        let mut buffer = |ty| {
            let too_large = || format!("`{}` is too large to pass by value", types[ty].spelling);
            arena.allocate_buffer(types[ty].size).with_context(too_large)
        };
        let arguments = function.params.iter().map(|param| buffer(param.variable.ty));
        Ok(Frame {
            thunk: build.address(&format!("{THUNK_PREFIX}{}", function.name))?,
            arguments: arguments.collect::<Result<_>>()?,
            result: buffer(function.returns)?,
        })
    }

    /// # Safety
    /// As for [`Runtime::call`]. The arguments must hold values of their types.
    #[inline(always)]
    pub unsafe fn call(&self, runtime: &mut Runtime) -> Outcome {
        // SAFETY: a thunk takes these two; the rest is the caller's promise.
        unsafe { runtime.call(self.thunk, self.arguments.as_ptr() as u64, self.result) }
    }
}

/// A call whose inputs are drawn.
pub struct PlacedCall {
    pub frame: Frame,
    /// Where each of its roots goes.
    pub locations: Vec<Storage>,
}

impl PlacedCall {
    pub fn new(target: &Target<'_>, frame: Frame, roots: &[Root]) -> Result<PlacedCall> {
        Ok(PlacedCall { locations: locations(target, &frame, roots)?, frame })
    }
}

/// Parameters come first among the roots, in their order.
fn locations(target: &Target<'_>, frame: &Frame, roots: &[Root]) -> Result<Vec<Storage>> {
    let (types, globals) = (target.types(), &target.build.program.globals);
    let address_of = |root: &Root| {
        let global = globals.iter().find(|global| global.name.as_ref() == Some(&root.name));
        global
            .map(|global| global.address)
            .with_context(|| format!("`{}` has no address", root.name))
    };
    let location = |(index, root): (usize, &Root)| match root.kind {
        RootKind::Param(ty) => {
            Ok(Storage { address: frame.arguments[index], size: types[ty].size })
        }
        RootKind::Global { ty, .. } => {
            Ok(Storage { address: address_of(root)?, size: types[ty].size })
        }
        RootKind::Presence => Ok(Storage { address: address_of(root)?, size: 1 }),
        _ => Ok(Storage::default()),
    };
    roots.iter().enumerate().map(location).collect()
}
