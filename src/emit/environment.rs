//! All that the output depends on beside the report.
//!
//! This file and `folder` are the only ones in `emit` that touch the machine: this one reads before
//! anything is rendered, and `folder` writes afterwards. The formats between them are pure functions.

use std::collections::HashMap;
use std::fs;
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};

use crate::model::report::Report;

pub struct Environment {
    /// Absolute, and with its links resolved, so that `..` in an `#include` leads where it seems to.
    pub output_folder: PathBuf,
    /// The folder that holds both the output and the sources, and moves as a whole.
    pub project: Option<PathBuf>,
    /// Empty if it cannot be found.
    pub current_folder: PathBuf,
    pub now: SystemTime,
    /// The files of the sources that were asked for and could be read, by index in the job's report.
    pub source_bytes: HashMap<usize, Vec<u8>>,
}

impl Environment {
    /// `report` is all that `dir` is to hold. `wanted_sources` are the files that some format needs,
    /// each with its key for `source_bytes`.
    pub fn read(
        report: &Report,
        dir: &Path,
        project_paths: &[PathBuf],
        wanted_sources: &[(usize, &str)],
    ) -> Result<Environment> {
        let read_source = |&(index, path): &(usize, &str)| Some((index, fs::read(path).ok()?));
        let output_folder =
            real_path(dir).with_context(|| format!("cannot find {}", dir.display()))?;
        let current_folder = std::env::current_dir().unwrap_or_default();
        let sources = report.sources.iter().map(|source| PathBuf::from(&source.path));
        let inside = sources.chain(project_paths.iter().flat_map(|path| real_path(path)));
        Ok(Environment {
            project: project(&output_folder, &current_folder, inside.collect()),
            output_folder,
            current_folder,
            now: SystemTime::now(),
            source_bytes: wanted_sources.iter().filter_map(read_source).collect(),
        })
    }
}

/// The outermost of: the checkout around the output, the current folder if that holds the output, and
/// the nearest folders that the output shares with the paths `inside`. The root holds no project.
fn project(output: &Path, here: &Path, inside: Vec<PathBuf>) -> Option<PathBuf> {
    let around = || output.ancestors().filter(|folder| folder.parent().is_some());
    let checkout = around().find(|folder| folder.join(".git").exists());
    let shared = inside.iter().filter_map(|path| around().find(|folder| path.starts_with(folder)));
    let candidates = shared.chain(checkout).chain(around().find(|folder| *folder == here));
    candidates.min_by_key(|folder| folder.components().count()).map(Path::to_owned)
}

/// `dir` with its links resolved, as far as it exists yet.
fn real_path(dir: &Path) -> std::io::Result<PathBuf> {
    let mut real = PathBuf::new();
    for part in std::path::absolute(dir)?.components() {
        if part == Component::ParentDir {
            real.pop();
        } else {
            real.push(part);
            real = real.canonicalize().unwrap_or(real);
        }
    }
    Ok(real)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_project_holds_the_output_and_all_that_is_known_to_be_in_it() {
        let project = |output, here, inside: &[&str]| {
            project(Path::new(output), Path::new(here), inside.iter().map(PathBuf::from).collect())
        };
        assert_eq!(project("/h/p/a/b/c/d/out", "/", &["/h/p/x.c"]), Some("/h/p".into()));
        assert_eq!(project("/h/p/s/out", "/h/p", &["/h/p/s/x.c"]), Some("/h/p".into()));
        assert_eq!(project("/h/p/s/out", "/h/p/s", &["/h/p/s/x.c", "/h/p/i"]), Some("/h/p".into()));
        assert_eq!(project("/h/p/out", "/h/p", &["/h/p/x.c", "/u/stb.h"]), Some("/h/p".into()));
        assert_eq!(project("/t/out", "/h/p", &["/h/p/x.c"]), None);
    }

    #[test]
    fn the_output_folder_is_resolved_through_links_before_it_exists() {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        fs::create_dir_all(root.join("deep/inner")).unwrap();
        std::os::unix::fs::symlink(root.join("deep/inner"), root.join("link")).unwrap();
        let environment =
            Environment::read(&Report::default(), &root.join("link/../out"), &[], &[]);
        assert_eq!(environment.unwrap().output_folder, root.join("deep/out"));
    }
}
