//! Turns snippets of C into a project, for tests.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use tempfile::TempDir;

use super::files;
use super::project::{Project, Surroundings};
use super::unit::{Function, Unit};

/// A C library of which a few functions are used for real, and a few need stubs.
pub struct SmallLibrary;

impl Surroundings for SmallLibrary {
    fn provides(&self, symbol: &str) -> bool {
        ["strlen", "strcmp", "memcpy", "qsort", "__assert_fail", "__ctype_b_loc"].contains(&symbol)
    }

    fn in_c_library(&self, symbol: &str) -> bool {
        self.provides(symbol) || ["rand", "fopen"].contains(&symbol)
    }
}

/// A temporary folder with these files, each given by its relative path and its text.
pub fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

/// The project of these files, all named by the user. Keep the folder for as long as clang is needed.
pub fn try_project(files: &[(&str, &str)]) -> Result<(Project, TempDir)> {
    load(files, &[])
}

pub fn project_with_headers(
    files: &[(&str, &str)],
    headers: &[(&str, &str)],
) -> (Project, TempDir) {
    load(files, headers).unwrap()
}

fn load(files: &[(&str, &str)], headers: &[(&str, &str)]) -> Result<(Project, TempDir)> {
    let folder = folder(&[files, headers].concat());
    let paths: Vec<PathBuf> = files.iter().map(|(name, _)| folder.path().join(name)).collect();
    Ok((
        Project::load(
            &files::collect(&paths, None, &[])?.0,
            &[],
            &Default::default(),
            &SmallLibrary,
        )?,
        folder,
    ))
}

pub fn project(files: &[(&str, &str)]) -> (Project, TempDir) {
    try_project(files).unwrap()
}

pub fn unit(code: &str) -> Unit {
    project(&[("snippet.c", code)]).0.units.remove(0)
}

/// The function `f` of a snippet.
pub fn function(code: &str) -> Function {
    unit(code).function("f").expect("the snippet defines f").clone()
}
