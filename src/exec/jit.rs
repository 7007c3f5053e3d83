//! Optimises an instrumented module and turns it into machine code.

#![allow(unsafe_code)]

mod sections;

use std::ffi::{CStr, CString, c_void};
use std::sync::Mutex;

use anyhow::{Result, anyhow};
use inkwell::OptimizationLevel;
use inkwell::execution_engine::ExecutionEngine;
use inkwell::llvm_sys::LLVMDiagnosticSeverity;
use inkwell::llvm_sys::core::{
    LLVMContextSetDiagnosticHandler, LLVMDisposeMessage, LLVMGetDiagInfoDescription,
    LLVMGetDiagInfoSeverity,
};
use inkwell::llvm_sys::execution_engine::LLVMGetGlobalValueAddress;
use inkwell::llvm_sys::prelude::LLVMDiagnosticInfoRef;
use inkwell::module::{Linkage, Module};
use inkwell::targets::CodeModel;

use self::sections::Sections;
use super::libraries::Libraries;
use super::process;
use crate::instrument::lower::ADDRESS_PREFIX;
use crate::instrument::pipeline::run_passes;
use crate::instrument::program::Program;

const INLINE_HOOKS: &str = "always-inline,globaldce";
const TIDY: &str = "function(sroa,early-cse<memssa>,simplifycfg)";
/// The time of `simplifycfg` grows with the square of the ways that lead to one block.
const TIDY_WITHIN_BLOCKS: &str = "function(sroa,early-cse<memssa>)";
const THOROUGH: &str = "cgscc(inline),function(instcombine<no-verify-fixpoint>,jump-threading,\
    loop-mssa(loop-rotate,licm,simple-loop-unswitch),gvn,instcombine<no-verify-fixpoint>,dse,simplifycfg)";
/// A driver comes optimised, but for the branches that have become selects.
const AFTER_SELECTS: &str = "function(simplifycfg,early-cse<memssa>,gvn)";
/// The instructions in a module up to which thorough optimisation, and any at all, saves the search
/// more time than it takes.
const SMALL: usize = 1_500;
pub const MEDIUM: usize = 6_000;
/// With more branches than this in one function, the quadratic time of `simplifycfg` matters.
const MANY_BRANCHES: usize = 2_000;

pub struct CompiledCode {
    engine: ExecutionEngine<'static>,
}

/// The first error of the code generator, as for assembly that it cannot read. It goes on regardless.
static ERROR: Mutex<Option<String>> = Mutex::new(None);

extern "C" fn note_error(diagnostic: LLVMDiagnosticInfoRef, _: *mut c_void) {
    // SAFETY: LLVM passes a valid diagnostic, and its description is ours to free.
    let (severity, text) = unsafe {
        let description = LLVMGetDiagInfoDescription(diagnostic);
        let text = CStr::from_ptr(description).to_string_lossy().into_owned();
        LLVMDisposeMessage(description);
        (LLVMGetDiagInfoSeverity(diagnostic), text)
    };
    if let (LLVMDiagnosticSeverity::LLVMDSError, Ok(mut first)) = (severity, ERROR.lock()) {
        first.get_or_insert(text);
    }
}

impl CompiledCode {
    /// Code with mutants is run too seldom to be worth even the inlining of its hooks.
    pub fn compile(
        module: &mut Module<'static>,
        program: &Program,
        has_mutants: bool,
        libraries: &Libraries,
    ) -> Result<CompiledCode> {
        let is_huge = |routine| program.branches_of(routine).len() > MANY_BRANCHES;
        let (passes, level) = match program.size {
            _ if has_mutants => ("globaldce".to_owned(), OptimizationLevel::None),
            SMALL.. if (0..program.routines.len()).any(is_huge) => {
                (format!("{INLINE_HOOKS},{TIDY_WITHIN_BLOCKS}"), OptimizationLevel::None)
            }
            ..SMALL => (format!("{INLINE_HOOKS},{TIDY},{THOROUGH}"), OptimizationLevel::Less),
            SMALL..MEDIUM => (format!("{INLINE_HOOKS},{TIDY}"), OptimizationLevel::Less),
            _ => (format!("{INLINE_HOOKS},{TIDY}"), OptimizationLevel::None),
        };
        CompiledCode::with_passes(module, &passes, level, libraries)
    }

    /// A driver is small, and is compiled only for a search that has lasted.
    pub fn compile_driver(
        module: &mut Module<'static>,
        libraries: &Libraries,
    ) -> Result<CompiledCode> {
        CompiledCode::with_passes(module, AFTER_SELECTS, OptimizationLevel::Default, libraries)
    }

    fn with_passes(
        module: &mut Module<'static>,
        passes: &str,
        level: OptimizationLevel,
        libraries: &Libraries,
    ) -> Result<CompiledCode> {
        // The code generator calls `memset` and its like by name, and means those of the C library.
        for function in module.get_functions().filter(|f| f.get_linkage() == Linkage::Internal) {
            let name = function.get_name().to_string_lossy().into_owned();
            if libraries.address(&name).is_some() {
                function.as_global_value().set_name(&format!("own.{name}"));
            }
        }
        // SAFETY: the handler needs no data, and the context lives for good.
        unsafe {
            LLVMContextSetDiagnosticHandler(
                module.get_context().raw(),
                Some(note_error),
                std::ptr::null_mut(),
            )
        };
        // SAFETY: the module is borrowed mutably, so there is no handle on its values.
        unsafe { run_passes(module, passes) }?;
        let engine = module
            .create_mcjit_execution_engine_with_memory_manager(
                Sections::default(),
                level,
                CodeModel::JITDefault,
                false,
                false,
            )
            .map_err(|error| anyhow!("cannot start the JIT: {error}"))?;
        // One name without an address would make unrelated calls crash. Functions that come to such a name are skipped.
        let nowhere = libraries.address("abort").unwrap_or_default();
        let functions = module.get_functions().map(|function| function.as_global_value());
        for outside in functions.chain(module.get_globals()).filter(|value| value.is_declaration())
        {
            let name = outside.get_name().to_string_lossy();
            if !name.starts_with("llvm.") {
                engine.add_global_mapping(
                    &outside,
                    libraries.address(name.trim_start_matches('\u{1}')).unwrap_or(nowhere),
                );
            }
        }
        Ok(CompiledCode { engine })
    }

    /// Gives back the memory of a module that has been compiled. Each fork would copy its page tables.
    pub fn release(&self, module: Module<'static>) {
        if self.engine.remove_module(&module).is_ok() {
            drop(module);
            process::release_free_memory();
        }
    }

    /// Panics unless the name is that of a constant which `lower` has added.
    pub fn pointer_in(&self, constant: &str) -> Result<u64> {
        assert!(constant.starts_with(ADDRESS_PREFIX));
        let address = self.address(constant)?;
        // SAFETY: no name of C has a dot, so this constant is a pointer. It lives as long as the engine.
        Ok(unsafe { (address as *const u64).read() })
    }

    /// The first look-up compiles the module.
    pub fn address(&self, symbol: &str) -> Result<u64> {
        let name = CString::new(symbol)?;
        // SAFETY: the engine is alive, and the name is a C string.
        let address = unsafe { LLVMGetGlobalValueAddress(self.engine.as_mut_ptr(), name.as_ptr()) };
        match (ERROR.lock().ok().and_then(|mut first| first.take()), address) {
            (Some(error), _) => {
                Err(anyhow!("LLVM cannot compile it: {}", error.lines().next().unwrap_or_default()))
            }
            (None, 0) => Err(anyhow!("the JIT made no code for {symbol}")),
            (None, address) => Ok(address),
        }
    }
}
