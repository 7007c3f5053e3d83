//! What each name in the code stands for in this process.

use anyhow::{Context, Result};
use kpath_runtime::library::{self, Function};
use rustc_hash::FxHashMap;

use crate::exec::target::Target;
use crate::frontend::glue::THUNK_PREFIX;
use crate::instrument::code::Code;

/// Intrinsics that are functions of libm under another name.
const RENAMED: [(&str, &str); 2] = [("minnum", "fmin"), ("maxnum", "fmax")];

pub struct Symbols<'a> {
    pub code: &'a Code,
    /// The symbol through which the function under test is called.
    pub thunk: usize,
    /// By symbol. It is zero where the code takes no address, and calls nothing outside.
    pub addresses: Vec<u64>,
    pub entries: Vec<Option<&'static Function>>,
    by_address: FxHashMap<u64, usize>,
    /// What the interpreter calls for its own ends.
    pub copy: u64,
    pub set: u64,
    pub step: u64,
    pub access: u64,
    pub no_overlap: u64,
    pub register: u64,
    pub written: u64,
}

impl<'a> Symbols<'a> {
    pub fn of(target: &Target<'a>) -> Result<Self> {
        let (build, libraries) = (target.build, &target.build.sources.libraries);
        let code = build.code_for_solver().context("the code was not kept for the solver")?;
        let outside = |name: &str| libraries.address(name).unwrap_or(0) as u64;
        let (mut addresses, mut entries) = (Vec::new(), Vec::new());
        for symbol in &code.symbols {
            let is_outside = symbol.body.is_none();
            addresses.push(match &symbol.address_in {
                Some(constant) => build.pointer_in(constant)?,
                None if is_outside => {
                    outside(&name_in_libm(&symbol.name).unwrap_or(symbol.name.clone()))
                }
                None => 0,
            });
            // A `--link` library may have its own function of that name.
            let is_known = is_outside && libraries.paths.is_empty();
            entries.push(library::find(&symbol.name).filter(|_| is_known));
        }
        let thunk = code.symbol(&format!("{THUNK_PREFIX}{}", target.function.name));
        Ok(Symbols {
            code,
            thunk: thunk.context("the function has no thunk")?,
            by_address: addresses.iter().copied().zip(0..).filter(|&(at, _)| at != 0).collect(),
            addresses,
            entries,
            copy: outside("memmove"),
            set: outside("memset"),
            step: outside("__kpath_step"),
            access: outside("__kpath_access_range"),
            no_overlap: outside("__kpath_no_overlap"),
            register: outside("__kpath_register"),
            written: outside("__kpath_written"),
        })
    }

    pub fn at(&self, address: u64) -> Option<usize> {
        self.by_address.get(&address).copied()
    }
}

/// `roundf` for `llvm.round.f32`.
fn name_in_libm(intrinsic: &str) -> Option<String> {
    let (stem, ty) = intrinsic.strip_prefix("llvm.")?.split_once('.')?;
    let stem = RENAMED.iter().find(|(name, _)| *name == stem).map_or(stem, |(_, name)| name);
    match ty {
        "f32" => Some(format!("{stem}f")),
        "f64" => Some(stem.to_owned()),
        _ => None,
    }
}
