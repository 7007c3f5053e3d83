//! Counts the branches of a library that gcov has seen taken.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use serde_json::Value;

use crate::projects::Project;
use crate::support::Scratch;

/// gcc's flags for a build that is measured. A function that was inlined would have its branches counted
/// again for each call, those in the tests too.
pub const FLAGS: [&str; 3] =
    ["--coverage", "-Dalways_inline=unused", "-D__always_inline__=__unused__"];

#[derive(Clone, Copy, Default)]
pub struct Branches {
    pub taken: usize,
    pub total: usize,
}

impl fmt::Display for Branches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({}%)", self.taken, 100 * self.taken / self.total.max(1))
    }
}

/// From all the data below a folder. A source is compiled into several programs, so a branch is known
/// by its line and its number on that line.
pub fn measure(scratch: &Scratch, folder: &str, project: &Project) -> Branches {
    let mut taken: BTreeMap<(usize, u64, usize), bool> = BTreeMap::new();
    for notes in scratch.run("find", &[folder, "-name", "*.gcno"]).stdout.lines() {
        let arguments = ["--branch-probabilities", "--json-format", "--stdout", notes];
        let measured: Value =
            serde_json::from_str(&scratch.run("gcov", &arguments).expect(0).stdout).unwrap();
        for file in measured["files"].as_array().unwrap() {
            let name = Path::new(file["file"].as_str().unwrap()).file_name().unwrap();
            let is_same = |source: &String| Path::new(source).ends_with(name);
            let Some(source) = project.files.iter().position(is_same) else { continue };
            for line in file["lines"].as_array().unwrap() {
                let number = line["line_number"].as_u64().unwrap();
                for (nth, branch) in line["branches"].as_array().unwrap().iter().enumerate() {
                    *taken.entry((source, number, nth)).or_default() |= branch["count"] != 0;
                }
            }
        }
    }
    Branches { taken: taken.values().filter(|&&taken| taken).count(), total: taken.len() }
}
