//! Branch coverage in ten seconds on one core: libFuzzer with a harness, and kpath with nothing.

use serde_json::Value;

use crate::Table;
use crate::support::{CLANG, Scratch, repository};
use crate::throughput::{KPATH, on_one_core};

const SECONDS: f64 = 10.0;
const PROFILE: [&str; 2] = ["-fprofile-instr-generate", "-fcoverage-mapping"];

/// The branches of a header that llvm-cov sees taken in the profiles named `prefix*`, and all that it has.
fn branches(scratch: &Scratch, program: &str, prefix: &str, header: &str) -> (u64, u64) {
    let tool = |name| format!("{}/{name}", env!("KPATH_LLVM_BINDIR"));
    let profiles = scratch.run("find", &[".", "-name", &format!("{prefix}*.profraw")]).stdout;
    scratch
        .run(
            tool("llvm-profdata"),
            &[&["merge", "-o", "profile"], &profiles.lines().collect::<Vec<_>>()[..]].concat(),
        )
        .expect(0);
    let export = scratch
        .run(
            tool("llvm-cov"),
            &["export", "-summary-only", program, "-instr-profile=profile", header],
        )
        .expect(0);
    let totals =
        &serde_json::from_str::<Value>(&export.stdout).unwrap()["data"][0]["totals"]["branches"];
    (totals["covered"].as_u64().unwrap(), totals["count"].as_u64().unwrap())
}

pub fn beside_libfuzzer(table: &mut Table) {
    for (name, header) in
        [("jsmn", "/usr/include/jsmn.h"), ("stb_c_lexer", "/usr/include/stb/stb_c_lexer.h")]
    {
        let (scratch, harness) = (Scratch::new(), repository(&format!("benches/peers/{name}.c")));
        scratch.write("corpus/empty", "");
        scratch.run(CLANG, &["-O2", "-fsanitize=fuzzer", &harness, "-o", "fuzz"]).expect(0);
        scratch
            .run(CLANG, &["-fsanitize=fuzzer", PROFILE[0], PROFILE[1], &harness, "-o", "replay"])
            .expect(0);
        on_one_core(
            &scratch,
            "./fuzz",
            &["-seed=1", &format!("-max_total_time={SECONDS}"), "corpus"],
        );
        scratch
            .run("env", &["LLVM_PROFILE_FILE=fuzzer.profraw", "./replay", "-runs=0", "corpus"])
            .expect(0);
        let (theirs, total) = branches(&scratch, "replay", "fuzzer", header);

        // The functions share the ten seconds evenly.
        let functions = scratch.json(&["list", header])["functions"].as_array().unwrap().len();
        let each = (SECONDS / functions as f64).to_string();
        let took = crate::seconds(|| {
            drop(on_one_core(&scratch, KPATH, &[header, "--jobs", "1", "--time", &each]))
        });
        let (compiler, flags) = (format!("CC={CLANG}"), format!("CFLAGS={}", PROFILE.join(" ")));
        scratch
            .run(
                "env",
                &[
                    "LLVM_PROFILE_FILE=ours%m.profraw",
                    "make",
                    "-s",
                    "-C",
                    "kpath-out",
                    "check",
                    &compiler,
                    &flags,
                ],
            )
            .expect(0);
        let (ours, our_total) =
            branches(&scratch, &format!("kpath-out/build/test_{name}"), "ours", header);
        let measured = format!(
            "{ours} of {our_total} in {took:.1} s, with no contract; libFuzzer {theirs} of {total}"
        );
        table.row(
            &format!("Branches of {name}.h in 10 s"),
            measured,
            "no fewer than libFuzzer",
            Some(ours >= theirs && our_total - ours <= total - theirs && took <= SECONDS),
        );
    }
}
