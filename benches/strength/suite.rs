//! An exported suite, built by gcc on one mutant after another.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::Value;

use crate::mutants::Mutant;
use crate::subjects::Subject;
use crate::support::{SANITIZERS, Scratch, test_count};

pub struct Suite<'a> {
    subject: &'a Subject,
    scratch: Scratch,
    programs: Vec<String>,
    pub tests: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Killed,
    KilledWithSanitizers,
    Survived,
}

impl<'a> Suite<'a> {
    pub fn generate(subject: &'a Subject, kpath: &str) -> Suite<'a> {
        let scratch = subject.scratch();
        let ran = scratch.run(kpath, &subject.with_flags(&[&subject.file, "--json", "--"]));
        let report: Value = serde_json::from_str(&ran.stdout).expect(&ran.stderr);
        let tests = test_count(&report);
        let files = ["kpath-out", "-maxdepth", "1", "-name", "test_*.c", "-printf", "%f\n"];
        let files = scratch.run("find", &files).stdout;
        let programs = files.lines().map(|it| format!("build/{}", it.trim_end_matches(".c")));
        Suite { subject, programs: programs.collect(), scratch, tests }
    }

    pub fn judge(&self, mutants: &[Mutant]) -> Vec<Fate> {
        let mut fates = vec![Fate::Survived; mutants.len()];
        for (flags, killed) in [("", Fate::Killed), (SANITIZERS, Fate::KilledWithSanitizers)] {
            assert!(self.passes(&self.subject.text, flags), "the suite fails on the original");
            for (mutant, fate) in mutants.iter().zip(&mut fates) {
                if *fate == Fate::Survived && !self.passes(&mutant.text, flags) {
                    *fate = killed;
                }
            }
        }
        fates
    }

    fn passes(&self, source: &str, flags: &str) -> bool {
        self.scratch.write(&self.subject.file, source);
        let flags = format!("CFLAGS={flags}");
        let mut build = vec!["-s", "-C", "kpath-out", "CC=gcc", &flags];
        build.extend(self.programs.iter().map(String::as_str));
        self.scratch.run("make", &build).expect(0);
        self.programs.iter().all(|program| self.program_passes(program))
    }

    /// It is ended at its first failure, since a mutant may hang every test.
    fn program_passes(&self, program: &str) -> bool {
        let mut command = self.scratch.command(self.scratch.path("kpath-out").join(program), &[]);
        command.env("KPATH_TIMEOUT", "2").stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).split(b'\n');
        if lines.any(|line| line.unwrap().starts_with(b"not ok")) {
            child.kill().unwrap();
            child.wait().unwrap();
            return false;
        }
        child.wait().unwrap().success()
    }
}
