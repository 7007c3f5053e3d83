//! The peer: libFuzzer, with a harness from `benches/peers`.

use std::path::Path;

use crate::clock::processor_seconds;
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
    let replay = repository("benches/peers/replay.c");
    build("gcc", &[&gcov::FLAGS[..], &[&replay, "-o", "replay"]].concat());
    scratch.write("corpus/empty", "");
    // A limit on processor time holds however busy the machine is. A process that crashes is started again.
    let (end, mut seeds) = (processor_seconds() + seconds, 1..);
    while let share @ 1.. = ((end - processor_seconds()) / f64::from(PROCESSES)) as u64 {
        let start = |seed: u32| {
            format!("(ulimit -t {share}; exec ./fuzz -seed={seed} corpus 2>/dev/null) & ")
        };
        let starts: String = seeds.by_ref().take(PROCESSES as usize).map(start).collect();
        scratch.run("sh", &["-c", &(starts + "wait")]);
    }
    scratch.run("find", &["corpus", "-type", "f", "-exec", "./replay", "{}", "+"]).expect(0);
    Some(gcov::measure(&scratch, ".", project))
}
