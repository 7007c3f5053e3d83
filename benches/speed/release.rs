//! Whole jobs beside the first release of kpath, which is built from the repository's history.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::clock::processor_seconds;
use crate::projects::{self, Project};
use crate::support::{Ran, SANITIZERS, Scratch, repository, sample, test_count};
use crate::throughput::{KPATH, on_one_core};
use crate::{Table, gcov, medians, seconds};

const COMMIT: &str = "863ebdf";

/// Builds it, unless that has been done.
fn first_release() -> String {
    let folder = format!("{}/{COMMIT}", env!("CARGO_TARGET_TMPDIR"));
    let (program, scratch) = (format!("{folder}/target/release/kpath"), Scratch::new());
    if !Path::new(&program).exists() {
        let archive = format!("{}", scratch.path("sources.tar").display());
        scratch.run("git", &["-C", &repository(""), "archive", "-o", &archive, COMMIT]).expect(0);
        fs::create_dir_all(&folder).unwrap();
        scratch.run("tar", &["-xf", &archive, "-C", &folder]).expect(0);
        let [manifest, target] = ["Cargo.toml", "target"].map(|name| format!("{folder}/{name}"));
        let build = [
            "build",
            "--release",
            "--locked",
            "--manifest-path",
            &manifest,
            "--target-dir",
            &target,
        ];
        scratch.run(env!("CARGO"), &build).expect(0);
    }
    program
}

pub fn many_tests(table: &mut Table) {
    let (merge, old) = (sample("merge"), first_release());
    let time = |program: &str, options: &[&str]| {
        let scratch = Scratch::new();
        let arguments = [&[&merge, "--max-len", "6", "--max-tests", "all"], options].concat();
        let time = seconds(|| drop(on_one_core(&scratch, program, &arguments)));
        let report: Value = serde_json::from_str(&scratch.read("kpath-out/report.json")).unwrap();
        assert!(test_count(&report) >= 3431);
        time
    };
    let [new, old] = medians(9, || [time(KPATH, &["--no-verify", "--no-solver"]), time(&old, &[])]);
    table.row(
        "Whole command on one core, 3431 tests of merge at length 6",
        format!("{new:.2} s: {:.2} of {COMMIT} ({old:.2} s)", new / old),
        "half",
        Some(2.0 * new <= old),
    );
}

/// A copy of zlib, in which a job may be run again after an edit.
struct Checkout<'a> {
    scratch: Scratch,
    project: &'a Project,
    kpath: &'a str,
}

impl<'a> Checkout<'a> {
    fn new(project: &'a Project, kpath: &'a str) -> Self {
        let (scratch, folder) = (Scratch::new(), Path::new(&project.files[0]).parent().unwrap());
        scratch.run("cp", &["-rT", folder.to_str().unwrap(), "."]).expect(0);
        Checkout { scratch, project, kpath }
    }

    /// Its processor seconds.
    fn job(&self) -> f64 {
        let files = self.project.files.iter().filter_map(|it| Path::new(it).file_name()?.to_str());
        let flags = self.project.flags.iter().map(String::as_str);
        let before = processor_seconds();
        let mut kpath = Command::new(self.kpath);
        let ran =
            Ran::of(kpath.args(files).arg("--").args(flags).current_dir(self.scratch.path("")));
        assert!(matches!(ran.status, Some(0 | 1)), "{}", ran.stderr);
        processor_seconds() - before
    }

    /// The seconds that a user waits for `make check`.
    fn check(&self, flags: &str) -> f64 {
        let _ = fs::remove_dir_all(self.scratch.path("kpath-out/build"));
        seconds(|| drop(self.scratch.check("gcc", flags).expect(0)))
    }

    fn branches(&self) -> usize {
        self.check(&gcov::FLAGS.join(" "));
        gcov::measure(&self.scratch, "kpath-out", self.project).taken
    }
}

pub fn whole_library(table: &mut Table) {
    let (old, zlib) =
        (first_release(), projects::all().into_iter().find(|it| it.name == "zlib").unwrap());
    let checkouts = [KPATH, &old].map(|kpath| Checkout::new(&zlib, kpath));
    let [new, old] = checkouts.each_ref().map(Checkout::job);
    let [ours, theirs] = checkouts.each_ref().map(Checkout::branches);
    table.row(
        "All of zlib",
        format!(
            "{new:.0} CPU s: {:.2} of {COMMIT} ({old:.0}); {ours} branches against {theirs}",
            new / old
        ),
        "half, and no fewer branches",
        Some(2.0 * new <= old && ours >= theirs),
    );
    let [ours, theirs] = checkouts.each_ref().map(|it| it.check(SANITIZERS));
    table.row(
        "`make check` on its suite, with sanitizers",
        format!("{ours:.0} s: {:.2} of {COMMIT}'s ({theirs:.0} s)", ours / theirs),
        "a quarter",
        Some(4.0 * ours <= theirs),
    );
    for (function, file, line, added, has_target) in [
        ("uncompress2", "uncompr.c", "    stream.opaque =", "    stream.total_out = 0;\n", true),
        // The tests of every function on a `gzFile` may call it, so they are all searched again.
        (
            "gzgets",
            "gzread.c",
            "    /* check parameters and get",
            "    if (len > 1 << 30) return NULL;\n",
            false,
        ),
    ] {
        let text = checkouts[0].scratch.read(file);
        assert_eq!(text.matches(line).count(), 1, "{line}");
        checkouts[0].scratch.write(file, text.replace(line, &format!("{added}{line}")));
        let again = checkouts[0].job();
        table.row(
            &format!("zlib again, after an edit to `{function}`"),
            format!("{again:.0} CPU s: {:.2} of the first run", again / new),
            if has_target { "a tenth" } else { "" },
            has_target.then_some(10.0 * again <= new),
        );
    }
}
