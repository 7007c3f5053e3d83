//! The functions and data from outside the sources that are used for real.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use kpath_runtime::hooks;
use kpath_runtime::library::{self, Function};
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use crate::frontend::project::Surroundings;

pub struct Libraries {
    /// The absolute paths of the libraries given with `--link`.
    pub paths: Vec<String>,
    linked: Vec<Library>,
    c: Library,
    maths: Library,
    /// What the compiler calls for wide and complex arithmetic.
    arithmetic: Option<Library>,
}

fn open(name: &str) -> Result<Library> {
    // SAFETY: this runs the library's initialisers, which is what the user asks for with `--link`.
    unsafe { Library::open(Some(name), RTLD_NOW | RTLD_LOCAL) }.map_err(|error| {
        anyhow!(
            "{}",
            std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string)
        )
    })
}

fn find(library: &Library, symbol: &str) -> Option<usize> {
    // SAFETY: the address is only handed to C code, which has its own declaration of it.
    unsafe { library.get::<*mut c_void>(symbol) }.ok().map(|found| found.into_raw() as usize)
}

impl Libraries {
    pub fn open(given: &[PathBuf]) -> Result<Libraries> {
        let (c, maths) = (open("libc.so.6")?, open("libm.so.6")?);
        let mut libraries = Libraries {
            paths: Vec::new(),
            linked: Vec::new(),
            c,
            maths,
            arithmetic: open("libgcc_s.so.1").ok(),
        };
        for path in given {
            let remedy = || {
                format!("cannot load {}; --link takes the path of a shared library", path.display())
            };
            let absolute = path.canonicalize().with_context(remedy)?.to_string_lossy().into_owned();
            libraries.linked.push(open(&absolute).with_context(remedy)?);
            libraries.paths.push(absolute);
        }
        Ok(libraries)
    }

    /// Where a name that no source defines is to be found, unless it needs a stub.
    pub fn address(&self, symbol: &str) -> Option<usize> {
        let in_c = find(&self.c, symbol);
        // A look-up in a library also searches the C library, on which it depends.
        let defined_by =
            |library: &Library| find(library, symbol).filter(|&address| Some(address) != in_c);
        let known = library::find(symbol);
        let is_stream = known.is_some_and(Function::is_standard_stream);
        hooks::address(symbol)
            .or_else(|| {
                (symbol == library::EFFECTS_HOOK).then(|| library::effects_hook().address())
            })
            .or_else(|| Some(known?.stand_in()?.address()))
            .or_else(|| self.linked.iter().find_map(defined_by))
            .or_else(|| is_stream.then(|| find(&Library::this(), symbol)).flatten())
            .or_else(|| in_c.filter(|_| known.is_some_and(Function::is_real)))
            .or_else(|| defined_by(&self.maths))
            .or_else(|| self.arithmetic.as_ref().and_then(defined_by))
    }
}

impl Surroundings for Libraries {
    fn provides(&self, symbol: &str) -> bool {
        self.address(symbol).is_some()
    }

    fn in_c_library(&self, symbol: &str) -> bool {
        find(&self.c, symbol).is_some() || library::find(symbol).is_some_and(|f| f.is_static)
    }
}
