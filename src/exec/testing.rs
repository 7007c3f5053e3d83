//! Compiles C for unit tests that run it in a worker.

use std::process::Command;

use super::build::{Build, Recipe, Sources};
use super::libraries::Libraries;
use crate::frontend::files;
use crate::frontend::project::Project;

const IS_ALONE: &str = "KPATH_TEST_IS_ALONE";

/// Hands `test` a build of all the functions of `code`. The harness runs other tests on other threads,
/// which a fork must not meet, so the calling test is run again in a process where it is alone.
pub fn with_build(code: &str, test: impl FnOnce(&Build<'_>)) {
    if std::env::var_os(IS_ALONE).is_none() {
        let name = std::thread::current().name().unwrap().to_owned();
        let mut again = Command::new(std::env::current_exe().unwrap());
        let output = again.args(["--exact", &name]).env(IS_ALONE, "1").output().unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && printed.contains("1 passed"), "{printed}");
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("code.c");
    std::fs::write(&path, code).unwrap();
    let libraries = Libraries::open(&[]).unwrap();
    let project = Project::load(
        &files::collect(&[path], None, &[]).unwrap().0,
        &[],
        &Default::default(),
        &libraries,
    )
    .unwrap();
    let names: Vec<_> = project.units[0].functions.iter().map(|f| f.name.clone()).collect();
    let sources = Sources::compile(project, libraries, &[0], 1).unwrap();
    test(&Build::new(&sources, 0, Recipe { called: names, ..Recipe::default() }).unwrap());
}
