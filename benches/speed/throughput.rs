//! Runs a second, the search for all paths, and whole commands.

use serde_json::Value;

use crate::support::{CLANG, Scratch, repository, sample};
use crate::{Table, medians, seconds};

pub const KPATH: &str = env!("CARGO_BIN_EXE_kpath");

/// Runs a program pinned to one core.
pub fn on_one_core(scratch: &Scratch, program: &str, arguments: &[&str]) -> String {
    let ran = scratch.run("taskset", &[&["-c", "0", program], arguments].concat());
    assert!(
        ran.status == Some(0) || (program == KPATH && ran.status == Some(1)),
        "{program}: {}",
        ran.stderr
    );
    ran.stdout
}

/// The report of one sample's search on one core.
fn search(scratch: &Scratch, name: &str, options: &[&str]) -> Value {
    let file = sample(name);
    let arguments =
        [&[file.as_str(), "--values", "0..999", "--jobs", "1", "--json"], options].concat();
    serde_json::from_str::<Value>(&on_one_core(scratch, KPATH, &arguments)).unwrap()["functions"][0]
        .take()
}

pub fn search_seconds(function: &Value) -> f64 {
    function["timing"]["search_seconds"].as_f64().unwrap()
}

pub fn runs_a_second(table: &mut Table) {
    for (name, runs, bytes, factor) in [
        ("bubble_sort", 60_000_000, 18, 6.0),
        ("merge", 40_000_000, 36, 4.0),
        ("matrix_product", 20_000_000, 262, 3.0),
    ] {
        let scratch = Scratch::new();
        let sources =
            [repository("benches/peers/samples.c"), sample(name), format!("-D{name}_sample")];
        let build = |flags: &[&str]| {
            scratch
                .run(CLANG, &[&["-O2", &sources[0], &sources[1], &sources[2]], flags].concat())
                .expect(0)
        };
        build(&["-o", "plain"]);
        build(&["-o", "fuzz", "-DFUZZ", "-fsanitize=fuzzer"]);
        let [ours, fuzzer, plain] = medians(3, || {
            let time = |program: &str, arguments: &[&str]| {
                seconds(|| drop(on_one_core(&scratch, program, arguments)))
            };
            let report = search(
                &scratch,
                name,
                &["--strategy", "random", "--stop", "budget", "--runs", &runs.to_string()],
            );
            let fuzzer = time(
                "./fuzz",
                &[
                    "-seed=1",
                    "-len_control=0",
                    &format!("-max_len={bytes}"),
                    &format!("-runs={}", runs / 20),
                ],
            );
            [search_seconds(&report), fuzzer * 20.0, time("./plain", &[&runs.to_string()])]
                .map(|seconds| f64::from(runs) / seconds / 1e6)
        });
        let measured = format!(
            "{ours:.2} million: {:.1}× libFuzzer ({fuzzer:.2}), {:.2} of a plain loop ({plain:.1})",
            ours / fuzzer,
            ours / plain
        );
        let (target, met) = (format!("{factor}× libFuzzer"), ours >= factor * fuzzer);
        table.row(&format!("Runs a second, {name}"), measured, &target, Some(met));
    }
}

pub fn all_paths(table: &mut Table) {
    let scratch = Scratch::new();
    for (name, paths, most_runs) in [("merge", 48_619, 2.4), ("bubble_sort", 46_233, 0.8)] {
        let [[guided, guided_time], [random, random_time]] = ["guided", "random"].map(|strategy| {
            let seed = std::cell::Cell::new(0);
            medians(5, || {
                seed.set(seed.get() + 1);
                let options = [
                    "--strategy",
                    strategy,
                    "--seed",
                    &seed.get().to_string(),
                    "--time",
                    "600",
                    "--no-solver",
                ];
                let report = search(&scratch, name, &options);
                assert_eq!(report["path_count"], paths, "{name}, {strategy}, seed {}", seed.get());
                // The same search again, ended at the run that found the last path.
                let last =
                    report["progress"].as_array().unwrap().last().unwrap()[0].as_u64().unwrap();
                let again = search(
                    &scratch,
                    name,
                    &[&options[..], &["--runs", &last.to_string()]].concat(),
                );
                [last as f64 / 1e6, search_seconds(&again)]
            })
        });
        let measured = format!(
            "guided: {guided:.2} million runs, {guided_time:.2} s; random: {random:.1} million, {random_time:.2} s"
        );
        let met = guided <= most_runs && 5.0 * guided <= random && guided_time < random_time;
        table.row(
            &format!("All {paths} paths of {name} at length 8"),
            measured,
            "a fifth of the runs, and less time",
            Some(met),
        );
    }
}

pub fn whole_commands(table: &mut Table) {
    let (scratch, merge, small) = (Scratch::new(), sample("merge"), sample("triangle"));
    let time = |program: &str, arguments: &[&str]| {
        seconds(|| drop(scratch.run(program, arguments).expect(0)))
    };
    assert_eq!(scratch.json(&[&merge, "--max-len", "6"])["functions"][0]["path_count"], 3431);
    // Each figure is of a first run, which finds no earlier report in its folder.
    let kpath = |arguments: &[&str]| {
        [&["--no-verify"][..], &[]].map(|flag| {
            let _ = std::fs::remove_dir_all(scratch.path("kpath-out"));
            time(KPATH, &[arguments, flag].concat())
        })
    };
    for (tests, kept) in [("100", "100 tests"), ("all", "a test for each")] {
        let [bare, verified] =
            medians(5, || kpath(&[&merge, "--max-len", "6", "--max-tests", tests, "--no-solver"]));
        table.row(
            &format!("Whole command, all 3431 paths of merge at length 6, {kept}, no solver"),
            format!("{bare:.2} s with `--no-verify`; {verified:.2} s verified"),
            "under 1 s with `--no-verify`",
            Some(bare < 1.0),
        );
    }
    let [ours, verified, clang] = medians(11, || {
        let [bare, verified] = kpath(&[&small]);
        [bare, verified, time(CLANG, &["-O0", "-c", &small])]
    });
    let measured = format!(
        "{ours:.2} s with `--no-verify`: {:.1}× `clang -O0 -c` ({clang:.3} s); {verified:.2} s verified",
        ours / clang
    );
    table.row(
        "Whole command, triangle.c",
        measured,
        "4× clang, or under 0.3 s, with `--no-verify`",
        Some(ours < 0.3 || ours <= 4.0 * clang),
    );
}

/// The samples' own triangle has few enough inputs to run them all. This one has any `double` for a side.
const ANY_TRIANGLE: &str = "int equal_sides(double a, double b, double c) {
    if (a <= 0 || b <= 0 || c <= 0 || a >= b + c || b >= a + c || c >= a + b) return -1;
    return (a == b ? 1 : 0) + (b == c ? 1 : 0) + (a == c ? 1 : 0);
}";

pub fn proofs(table: &mut Table) {
    let (scratch, merge, triangle) =
        (Scratch::with(ANY_TRIANGLE), sample("merge"), sample("triangle"));
    for (work, arguments, most) in [
        ("triangle.c", &[&*triangle][..], Some(1.0)),
        ("a triangle of any three `double`s", &["code.c"], Some(1.0)),
        ("merge at length 3", &[&merge, "--max-len", "3"], Some(1.0)),
        ("merge at length 5", &[&merge, "--max-len", "5"], Some(5.0)),
        ("merge at length 6", &[&merge, "--max-len", "6"], None),
    ] {
        let [time] = medians(3, || {
            let _ = std::fs::remove_dir_all(scratch.path("kpath-out"));
            [seconds(|| drop(scratch.verified(arguments).expect(0)))]
        });
        let report: Value = serde_json::from_str(&scratch.read("kpath-out/report.json")).unwrap();
        let [stop, paths] = ["stop", "path_count"].map(|key| &report["functions"][0][key]);
        table.row(
            &format!("Whole command with a proof, {work}"),
            format!("{paths} paths, {stop}, in {time:.2} s, verified"),
            &most.map_or(String::new(), |most| format!("complete in under {most} s")),
            most.map(|most| stop == "complete" && time < most),
        );
    }
}
