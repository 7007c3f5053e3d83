//! The exported tests, as a reviewer and a build would see them.

use crate::support::{CLANG, Scratch, each, sample};

const SAMPLES: [&str; 6] =
    ["binary_search", "bubble_sort", "linear_search", "matrix_product", "merge", "triangle"];

#[test]
fn the_samples_tests_build_without_warnings_and_pass_under_sanitizers() {
    let (scratch, files) = (Scratch::new(), SAMPLES.map(sample));
    let files: Vec<&str> = files.iter().map(String::as_str).collect();
    let report = scratch.json(&[&files[..], &["--max-len", "3", "--max-tests", "20"]].concat());
    let count: usize = each(&report["functions"], "tests")
        .iter()
        .map(|tests| tests.as_array().unwrap().len())
        .sum();
    scratch.assert_tests_pass();
    for compiler in ["gcc", CLANG] {
        let ran = scratch.check(compiler, "-O2 -Wall -Wextra -Werror").expect(0);
        assert_eq!(ran.stdout.lines().filter(|line| line.starts_with("ok ")).count(), count);
        assert!(ran.stdout.contains(&format!("1..{count}\n")), "{}", ran.stdout);
    }
}

#[test]
fn inputs_are_small() {
    let report = Scratch::new().json(&[&sample("merge"), "--max-len", "3"]);
    for inputs in each(&report["functions"][0]["tests"], "inputs") {
        let mut values = ["a", "b"].into_iter().flat_map(|name| inputs[name].as_array().unwrap());
        assert!(values.all(|value| value.as_i64().unwrap().abs() <= 6), "{inputs}");
    }
}

#[test]
fn the_tests_catch_a_later_change_to_the_source() {
    let changes = [
        ("matrix_product", "a[i][k] * b[k][j]", "a[i][k] + b[k][j]"),
        ("bubble_sort", "a[j + 1] = larger", "a[j + 1] = larger + 1"),
        ("merge", "while (j < m)\n        out[k++] = b[j++];", ""),
        ("linear_search", "found = i;", "return i;"),
    ];
    for (name, from, to) in changes {
        let code = std::fs::read_to_string(sample(name)).unwrap();
        let scratch = Scratch::with(&code);
        scratch.kpath(&["code.c", "--max-len", "2"]).expect(0);
        scratch.check("gcc", "").expect(0);
        scratch.write("code.c", code.replace(from, to));
        assert!(scratch.check("gcc", "").expect(2).stdout.contains("not ok"), "{name}");
    }
}
