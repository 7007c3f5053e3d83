//! The peer: libFuzzer, with a harness from `benches/peers`.

use std::path::Path;

use crate::gcov::{self, Branches};
use crate::projects::Project;
use crate::support::{CLANG, Scratch, repository};

/// They share one corpus, and the processor time.
const PROCESSES: u32 = 2;

/// The branches that its corpus takes after so much processor time. `None` if there is no harness.
pub fn branches(project: &Project, seconds: f64) -> Option<Branches> {
    let harness = repository(&format!("benches/peers/{}.c", project.name));
    if project.files[0].ends_with(".h") || !Path::new(&harness).exists() {
        return None;
    }
    let scratch = Scratch::new();
    let headers = format!("-I{}", Path::new(&project.files[0]).parent()?.display());
    let sources = project.files.iter().chain(&project.flags).chain([&harness, &headers]);
    let sources: Vec<&str> = sources.map(String::as_str).collect();
    let build = |compiler, flags: &[&str]| {
        scratch.run(compiler, &[&["-w"], flags, &sources].concat()).expect(0);
    };
    build(CLANG, &["-O2", "-fsanitize=fuzzer", "-o", "fuzz"]);
    build("gcc", &["--coverage", &repository("benches/peers/replay.c"), "-o", "replay"]);
    scratch.write("corpus/empty", "");
    let (time, fork) = (seconds / f64::from(PROCESSES), format!("-fork={PROCESSES}"));
    let time = format!("-max_total_time={time:.0}");
    scratch.run("./fuzz", &["-seed=1", &time, &fork, "-ignore_crashes=1", "corpus"]);
    scratch.run("find", &["corpus", "-type", "f", "-exec", "./replay", "{}", "+"]).expect(0);
    Some(gcov::measure(&scratch, ".", project))
}
