//! The paths and the exact counts of the method's reference programs.

use serde_json::json;

use crate::support::{Scratch, sample};

fn trace(name: &str, input: serde_json::Value) -> String {
    let traced =
        Scratch::new().json(&["trace", &sample(name), "-f", name, "--input", &input.to_string()]);
    traced["path"].as_str().unwrap().to_owned()
}

fn count(name: &str, options: &[&str]) -> u64 {
    let file = sample(name);
    let report = Scratch::new()
        .json(&[&[file.as_str(), "--max-tests", "1", "--no-mutants"], options].concat());
    report["functions"][0]["path_count"].as_u64().unwrap()
}

fn binomial(n: u64, k: u64) -> u64 {
    (1..=k).fold(1, |product, i| product * (n - k + i) / i)
}

fn merge_paths(n: u64) -> u64 {
    binomial(2 * n + 2, n + 1) - 1
}

fn bubble_sort_paths(n: u64) -> u64 {
    (1..=n).map(|length| (1..=length).product::<u64>()).sum()
}

#[test]
fn the_matrix_product_takes_the_papers_paths() {
    let product = |a, b| trace("matrix_product", json!({ "a": a, "b": b }));
    assert_eq!(product(json!([[1]]), json!([[2]])), "a b c -c -b -a");
    assert_eq!(product(json!([[1, 2]]), json!([[1, 2], [3, 4]])), "a b c c -c b c c -c -b -a");
    assert_eq!(
        product(json!([[1], [2]]), json!([[3, 4]])),
        "a b c -c b c -c -b a b c -c b c -c -b -a"
    );
}

#[test]
fn linear_search_takes_the_papers_path() {
    assert_eq!(
        trace("linear_search", json!({ "a": [0, 2, 5], "n": 3, "key": 7 })),
        "a -b a -b a -b -a"
    );
}

#[test]
fn bubble_sort_takes_the_papers_paths() {
    let sort = |a: &[i32]| trace("bubble_sort", json!({ "a": a, "n": a.len() }));
    assert_eq!(sort(&[]), "-a");
    assert_eq!(sort(&[2]), "-a");
    assert_eq!(sort(&[2, 4]), "a b -c -b -a");
    assert_eq!(sort(&[2, 4, 3]), "a b -c b c -b a b -c -b -a");
    assert_eq!(sort(&[2, 4, 3, 7]), "a b -c b c b -c -b a b -c b -c -b a b -c -b -a");
}

#[test]
fn merge_has_a_binomial_number_of_paths_under_both_strategies() {
    for strategy in ["random", "guided"] {
        for n in [2, 3, 5, 6] {
            let options =
                ["--max-len", &n.to_string(), "--values", "0..999", "--strategy", strategy];
            assert_eq!(count("merge", &options), merge_paths(n), "{strategy}, length {n}");
        }
    }
}

#[test]
fn merge_has_the_known_number_of_k_paths() {
    for k in [2u64, 5] {
        let options =
            ["-k", &k.to_string(), "--max-len", &(2 * k).to_string(), "--values", "0..999"];
        assert_eq!(count("merge", &options), 1 + k * (2 << k));
    }
}

#[test]
fn bubble_sort_has_a_path_for_each_permutation_under_both_strategies() {
    for strategy in ["random", "guided"] {
        for n in [4, 6, 7] {
            let options =
                ["--max-len", &n.to_string(), "--values", "0..999", "--strategy", strategy];
            assert_eq!(
                count("bubble_sort", &options),
                bubble_sort_paths(n),
                "{strategy}, length {n}"
            );
        }
    }
}

#[test]
fn linear_search_has_a_path_for_each_set_of_matches() {
    for n in [5, 10] {
        let length = n.to_string();
        assert_eq!(
            count("linear_search", &["--max-len", &length, "--values", "0..999"]),
            (2 << n) - 1
        );
        assert_eq!(
            count(
                "linear_search",
                &["--max-len", &length, "--values", "0..1", "--strategy", "random"]
            ),
            (2 << n) - 1
        );
    }
}

#[test]
fn guided_search_has_all_paths_at_length_8_in_a_fifth_of_the_runs_that_uniform_draws_need() {
    assert_eq!(count("merge", &["--values", "0..999", "--runs", "2400000"]), merge_paths(8));
    assert_eq!(
        count("bubble_sort", &["--values", "0..999", "--runs", "800000"]),
        bubble_sort_paths(8)
    );
}

#[test]
fn uniform_draws_find_all_paths_at_length_8_with_a_larger_budget() {
    let options = ["--values", "0..999", "--strategy", "random", "--runs", "20000000"];
    assert_eq!(count("merge", &options), merge_paths(8));
    assert_eq!(count("bubble_sort", &options), bubble_sort_paths(8));
}
