//! Has universalmutator make mutants, and keeps those that gcc compiles to code of their own.

use std::collections::HashSet;
use std::fs;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::subjects::Subject;
use crate::support::Scratch;

/// Of a file that is not a sample, so many are drawn.
const DRAWN: usize = 100;

pub struct Mutant {
    pub text: String,
    /// The file, the line and what stands there now.
    pub name: String,
}

pub fn of(subject: &Subject, seed: u64) -> Vec<Mutant> {
    let scratch = subject.scratch();
    fs::create_dir(scratch.path("mutants")).unwrap();
    scratch.run("mutate", &[&subject.file, "c", "--noCheck", "--mutantDir", "mutants"]).expect(0);
    let files = fs::read_dir(scratch.path("mutants")).unwrap();
    let read = |entry: fs::DirEntry| fs::read_to_string(entry.path()).unwrap();
    let mut texts: Vec<String> = files.flatten().map(read).collect();
    texts.sort();
    texts.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
    // Most lines of a header are comments, or switched off, and the preprocessor is quick.
    let mut seen = [&["-E", "-P"], &["-S", "-O2"]].map(|stage| {
        (stage, HashSet::from([compiled(&scratch, subject, &subject.text, stage).unwrap()]))
    });
    // A function that is gone would fail the link, whatever the tests.
    let symbols = |code: &str| -> Vec<String> {
        code.lines().filter(|line| line.starts_with("\t.globl")).map(str::to_owned).collect()
    };
    let differs = |text: &String| {
        seen.iter_mut().all(|(stage, seen)| {
            let wanted = seen.iter().next().map(|code| symbols(code));
            let code = compiled(&scratch, subject, text, *stage);
            code.is_some_and(|code| Some(symbols(&code)) == wanted && seen.insert(code))
        })
    };
    let kept = texts.into_iter().filter(differs);
    let kept = kept.take(if subject.is_sample { usize::MAX } else { DRAWN });
    kept.map(|text| Mutant { name: name(subject, &text), text }).collect()
}

fn compiled(scratch: &Scratch, subject: &Subject, text: &str, stage: &[&str]) -> Option<String> {
    scratch.write(&subject.file, text);
    // gcc 12 only warns of what C forbids, such as a number for a pointer.
    let strict = ["-pedantic-errors", "-Werror=return-type", "-o-", "-xc", &subject.file];
    let ran = scratch.run("gcc", &subject.with_flags(&[stage, &strict].concat()));
    (ran.status == Some(0)).then_some(ran.stdout)
}

fn name(subject: &Subject, text: &str) -> String {
    let at = subject.text.lines().zip(text.lines()).take_while(|(old, new)| old == new).count();
    let line = text.lines().nth(at).unwrap_or_default().trim();
    format!("{}:{}: {line}", subject.file, at + 1)
}
