//! MC/DC, held against what llvm-cov measures on the exported tests.

use serde_json::{Value, json};

use crate::support::{CLANG, Scratch, each, function};

const CODE: &str = "#include <stdbool.h>
#define IN(x, low, high) ((x) >= (low) && (x) <= (high))
int siren(bool armed, bool door, bool window, int noise) {
    if (armed && (door || window || noise > 90)) return 1;
    return 0;
}
int is_leap(unsigned year) { return (year % 4 == 0 && year % 100 != 0) || year % 400 == 0; }
int is_hex(char c) { return IN(c, '0', '9') || IN(c, 'a', 'f'); }
int coupled(int x, int y) { if (x > 5 && y > 0 && x > 2) return 1; return 0; }
int negated(int a, int b, int c) { return !a && (b == 77 || !c) ? 3 : 4; }
int span(const char *s, int n) {
    int i = 0;
    while (i < n && s[i] != ';' && s[i] != ',') i++;
    return i;
}
int single(int x) { return x > 0 ? 1 : 2; }";

/// For each function, the conditions that have a pair, and all of them.
fn by_llvm_cov(scratch: &Scratch) -> Vec<(String, Value)> {
    scratch.check(CLANG, "-fprofile-instr-generate -fcoverage-mapping -fcoverage-mcdc").expect(0);
    let tools = env!("KPATH_LLVM_BINDIR");
    let merge = format!("{tools}/llvm-profdata merge -o all.profdata kpath-out/build/*.profraw");
    scratch.run("sh", &["-c", &merge]).expect(0);
    let export = ["export", "kpath-out/build/test_code", "-instr-profile=all.profdata"];
    let exported = scratch.run(format!("{tools}/llvm-cov"), &export).expect(0).stdout;
    let exported: Value = serde_json::from_str(&exported).unwrap();
    let figure = |function: &Value| {
        let records = function["mcdc_records"].as_array().unwrap().iter();
        let last = records.map(|record| record.as_array().unwrap().last().unwrap());
        let paired: Vec<_> = last.flat_map(|flags| flags.as_array().unwrap()).collect();
        let covered = paired.iter().filter(|&&flag| flag == true).count();
        let name = function["name"].as_str().unwrap().to_owned();
        (name, json!({"covered": covered, "total": paired.len()}))
    };
    exported["data"][0]["functions"].as_array().unwrap().iter().map(figure).collect()
}

#[test]
fn the_figure_is_that_of_llvm_cov_for_whole_and_for_cut_suites() {
    let scratch = Scratch::with(CODE);
    for (options, missing) in [(["--criterion", "mcdc"], 1..=1), (["--max-tests", "2"], 8..=20)] {
        let report = scratch.json(&[&["code.c", "--runs", "20000"], &options[..]].concat());
        let (measured, mut unpaired) = (by_llvm_cov(&scratch), 0);
        for ours in report["functions"].as_array().unwrap() {
            let (name, theirs) = measured.iter().find(|(name, _)| ours["name"] == **name).unwrap();
            assert_eq!(&ours["mcdc"], theirs, "{name} with {options:?}");
            unpaired += theirs["total"].as_u64().unwrap() - theirs["covered"].as_u64().unwrap();
        }
        assert!(missing.contains(&unpaired), "{unpaired} with {options:?}");
        scratch.run("rm", &["-r", "kpath-out"]).expect(0);
    }
}

#[test]
fn each_condition_names_two_tests_that_differ_in_it_and_in_the_result() {
    let scratch = Scratch::with(CODE);
    let report = scratch.json(&["code.c", "-f", "siren", "-f", "coupled", "--runs", "20000"]);
    let siren = function(&report, "siren");
    let extra = siren["extra_tests"].as_array().into_iter().flatten();
    let tests: Vec<&Value> = siren["tests"].as_array().unwrap().iter().chain(extra).collect();
    let pairs = each(&siren["independence"], "pair");
    assert_eq!(pairs.len(), 4);
    for (pair, letter) in pairs.into_iter().zip(["a", "b", "c", "d"]) {
        let [one, other] = [0, 1].map(|at| {
            let number = pair[at].as_str().unwrap().strip_prefix("test_siren_").unwrap();
            tests[number.parse::<usize>().unwrap() - 1]
        });
        assert_ne!(one["outputs"]["return"], other["outputs"]["return"]);
        let step = |test: &Value| {
            let mut steps = test["path"].as_str().unwrap().split(' ');
            steps.find(|step| step.ends_with(letter)).unwrap().to_owned()
        };
        assert_ne!(step(one), step(other));
    }
    let last = &function(&report, "coupled")["independence"][2];
    assert_eq!((&last["condition"], &last["pair"]), (&json!("x > 2"), &Value::Null));
}
