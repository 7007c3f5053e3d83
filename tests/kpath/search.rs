//! How well the search finds things, and what it claims when it stops.

use serde_json::Value;

use crate::support::{Scratch, each, function, sample};

const NEEDLES: &str = r#"
#include <stdint.h>
#include <string.h>
int wide(uint64_t a, uint16_t b) { if (a == 0xfeedface12345678u) { if (b == 0xbeef) return 2; return 1; } return 0; }
int affine(uint32_t a, uint32_t b) { if (5 * a - 11 == 0x7000000c) { if (b + a == 98765) return 2; return 1; } return 0; }
int square(uint16_t a) { if ((uint32_t)a * a == 1522756) return 1; return 0; }
int command(const char *s) { if (strcmp(s, "SUBSCRIBE") == 0) return 1; if (strncmp(s, "PUT /v2/", 8) == 0) return 2; return 0; }
int header(const unsigned char *p, int n) { if (n >= 6 && memcmp(p + 2, "\x89PNG", 4) == 0) return 1; return 0; }
int packed(const unsigned char *p, int n) { if (n >= 4 && ((uint32_t)p[0] << 24 | p[1] << 16 | p[2] << 8 | p[3]) == 0xcafebabe) return 1; return 0; }
int slit(double t) { if (t * 2 > 7001.25 && t * 2 < 7001.2502) return 1; return 0; }
int code(int c) { switch (c) { case 40412: return 1; case -99999: return 2; } return 0; }
int falling(const int a[12]) { for (int i = 1; i < 12; i++) if (a[i] >= a[i - 1]) return 0; return 1; }
"#;

fn without_timing(mut report: Value) -> Value {
    report["functions"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .for_each(|function| function["timing"] = Value::Null);
    report
}

#[test]
fn guided_search_finds_every_needle_for_ten_seeds() {
    let scratch = Scratch::with(NEEDLES);
    for seed in 1..=10 {
        let report = scratch.json(&[
            "code.c",
            "--seed",
            &seed.to_string(),
            "--runs",
            "150000",
            "--max-tests",
            "0",
        ]);
        for searched in report["functions"].as_array().unwrap() {
            assert_eq!(
                searched["uncovered"],
                serde_json::json!([]),
                "seed {seed}, {}",
                searched["name"]
            );
        }
    }
}

#[test]
fn the_triangle_has_its_eleven_paths_for_ten_seeds() {
    for seed in 1..=10 {
        let report = Scratch::new().json(&[
            &sample("triangle"),
            "--seed",
            &seed.to_string(),
            "--runs",
            "50000",
        ]);
        assert_eq!(report["functions"][0]["path_count"], 11, "seed {seed}");
    }
}

#[test]
fn uniform_draws_miss_a_needle_and_say_so() {
    let report = Scratch::with(NEEDLES).json(&["code.c", "-f", "wide", "--strategy", "random"]);
    let wide = function(&report, "wide");
    assert_eq!((&wide["stop"], &wide["path_count"]), (&"saturated".into(), &1.into()));
    assert_eq!(each(&wide["uncovered"], "step"), ["a", "b", "-b"]);
    assert_eq!(wide["estimate"]["uniform_runs"], wide["runs"]);
}

#[test]
fn an_endless_supply_of_paths_does_not_starve_a_later_branch() {
    let scratch = Scratch::with(
        "int f(const unsigned char *p, int n, unsigned key) {
            int odd = 0;
            for (int i = 0; i < n; i++) if (p[i] & 1) odd++;
            if (key * 3 == 0x1badb003) return -1;
            return odd;
        }",
    );
    let report = scratch.json(&["code.c", "--runs", "20000"]);
    assert_eq!(report["functions"][0]["branches"], serde_json::json!({"covered": 6, "total": 6}));
}

#[test]
fn an_untaken_branch_is_listed_with_its_line_and_nearest_miss() {
    let scratch = Scratch::with("int f(int x) {\n if (x % 100 == 123) return 1;\n return 0; }");
    let report = scratch.json(&["code.c", "--no-solver"]);
    let (searched, missed) = (&report["functions"][0], &report["functions"][0]["uncovered"][0]);
    assert_eq!((&searched["stop"], &missed["line"]), (&"saturated".into(), &2.into()));
    assert_eq!(missed["nearest"]["needed"], "99 == 123");
    assert!(searched["estimate"]["uniform_runs"].as_u64() < searched["runs"].as_u64());
}

#[test]
fn a_small_domain_is_enumerated_and_so_complete_despite_an_infeasible_branch() {
    let report = Scratch::with(
        "int f(unsigned char a, _Bool b) { if (a > 9 && a < 5) return b; return 0; }",
    )
    .json(&["code.c"]);
    assert_eq!(
        (&report["functions"][0]["stop"], &report["functions"][0]["path_count"]),
        (&"complete".into(), &2.into())
    );
}

#[test]
fn a_small_budget_is_not_spent_on_the_start_of_an_enumeration() {
    let scratch = Scratch::with(
        "int f(unsigned char x, unsigned char y) { if ((x & 3) && y >= 229) return 1; return 0; }",
    );
    assert_eq!(scratch.json(&["code.c", "--runs", "500"])["functions"][0]["path_count"], 3);
}

#[test]
fn a_tree_proves_nothing_where_a_function_pointer_chooses() {
    let scratch = Scratch::with(
        "static int low(int x) { return x & 1; }
         static int rare(int x) { if (x & 2) return 1; return 0; }
         static int (*const table[2])(int) = { low, rare };
         int f(int x, long key) { return table[key * key == -1](x & 0xff); }",
    );
    assert_ne!(
        scratch.json(&["code.c", "-f", "f", "--no-solver"])["functions"][0]["stop"],
        "complete"
    );
}

#[test]
fn the_good_turing_estimate_is_near_the_true_chance() {
    // All 2^14 paths are equally likely, so the true chance is the share of them that is still unseen.
    let scratch = Scratch::with(
        "int f(unsigned x) { int n = 0; for (int i = 0; i < 14; i++) if (x >> i & 1) n++; return n; }",
    );
    let report =
        scratch.json(&["code.c", "--strategy", "random", "--runs", "30000", "--max-tests", "0"]);
    let searched = &report["functions"][0];
    let unseen = 1.0 - searched["path_count"].as_f64().unwrap() / 16384.0;
    assert_eq!((&searched["stop"], &searched["runs"]), (&"budget".into(), &30000.into()));
    assert!(
        (searched["estimate"]["new_path_chance"].as_f64().unwrap() - unseen).abs() < 0.01,
        "{} against {unseen}",
        searched["estimate"]
    );
}

#[test]
fn one_seed_gives_one_report_whatever_the_jobs() {
    let scratch = Scratch::new();
    for strategy in ["guided", "random"] {
        let files = [sample("merge"), sample("binary_search")];
        let report = |jobs: &str, seed: &str| {
            let options =
                ["--strategy", strategy, "--runs", "100000", "--jobs", jobs, "--seed", seed];
            without_timing(scratch.json(&[&[files[0].as_str(), &files[1]], &options[..]].concat()))
        };
        let one = report("1", "7");
        assert!(one == report("2", "7") && one == report("5", "7"), "{strategy}");
        assert_ne!(one["functions"][0]["progress"], report("2", "8")["functions"][0]["progress"]);
    }
}

#[test]
fn one_seed_gives_one_report_wherever_the_kernel_would_put_the_code() {
    let scratch = Scratch::with(
        "static int twice(int x) { return x * 2; }
        static const int table[4] = {1, 2, 3, 4};
        int hashed(unsigned char n) {
            union { int (*function)(int); unsigned char bytes[8]; } pointer = {twice};
            int sum = table[n & 3];
            for (int at = 0; at < 8; at++)
                for (int turn = 0; turn < pointer.bytes[at]; turn++) sum++;
            return sum > 0;
        }",
    );
    let report = || {
        let options = "code.c -f hashed --no-mutants";
        without_timing(scratch.json(&Vec::from_iter(options.split(' '))))
    };
    let first = report();
    assert_eq!(first["functions"][0]["path_count"], 1);
    assert!((0..3).all(|_| report() == first));
}

#[test]
fn the_address_of_a_stream_does_not_guide_the_search() {
    // Where glibc puts a stream depends on all that its worker has allocated before.
    let scratch = Scratch::with(
        r#"#include <stdio.h>
        int opens(const char *path, const char *mode) {
            int flags = 0;
            for (; *mode; mode++) if (*mode == 'r') flags++; else if (*mode > 'x') flags--;
            FILE *file = fopen(path, flags ? "r" : "w");
            if (!file) return -1;
            if (file == stdin || file == NULL) return -2;
            return fclose(file);
        }"#,
    );
    let report = |jobs: &str| {
        let options = "code.c --runs 30000 --no-mutants --no-verify -j".split(' ');
        without_timing(scratch.json(&Vec::from_iter(options.chain([jobs]))))
    };
    let one = report("1");
    assert!(["1", "2", "3"].iter().all(|jobs| report(jobs) == one));
}

#[test]
fn the_cost_of_a_run_does_not_depend_on_what_its_worker_did_before() {
    // Only the runs that are given the table leave it to be restored.
    let scratch = Scratch::with(
        "int table[256];\n\
         int odd(void) { int n = 0; for (int i = 0; i < 256; i++) if (table[i] & 1) n++; return n; }",
    );
    let report = |jobs: &str| {
        without_timing(scratch.json(&["code.c", "--runs", "20000", "--max-tests", "1", "-j", jobs]))
    };
    let one = report("1");
    assert!(["2", "3", "4"].iter().all(|jobs| report(jobs) == one));
}

#[test]
fn stop_budget_spends_every_run() {
    let report = Scratch::with("int f(int x) { return x > 0 ? 1 : 2; }")
        .json(&["code.c", "--stop", "budget", "--runs", "300001"]);
    assert_eq!(
        (&report["functions"][0]["stop"], &report["functions"][0]["runs"]),
        (&"budget".into(), &300001.into())
    );
}

#[test]
fn a_k_that_leaves_no_path_names_the_smallest_that_would_do() {
    let scratch =
        Scratch::with("unsigned f(unsigned x) { for (int i = 0; i < 7; i++) x *= 3; return x; }");
    let ran = scratch.kpath(&["code.c", "-k", "2"]).expect(0);
    assert!(
        ran.stderr.contains("-k 2 leaves no path") && ran.stderr.contains("would do is 7"),
        "{}",
        ran.stderr
    );
    assert_eq!(scratch.json(&["code.c", "-k", "7"])["functions"][0]["path_count"], 1);
}

#[test]
fn k_counts_anew_at_each_entry_of_a_loop() {
    // With both loops at most 2 turns in a row: lengths 0 and 1 share a path, 2 has two and 3 has six.
    let report = Scratch::new().json(&[&sample("bubble_sort"), "-k", "2"]);
    assert_eq!(report["functions"][0]["path_count"], 1 + 2 + 6);
}

#[test]
fn few_tests_keep_every_branch_the_longest_path_and_zero_one_and_many_turns() {
    let report = Scratch::new().json(&[&sample("merge"), "--max-len", "4", "--max-tests", "8"]);
    let merge = &report["functions"][0];
    let paths: Vec<Vec<&str>> = each(&merge["tests"], "path")
        .iter()
        .map(|path| path.as_str().unwrap().split(' ').collect())
        .collect();
    assert_eq!((paths.len(), &merge["path_count"]), (8, &251.into()));
    let times = |path: &[&str], step: &str| path.iter().filter(|taken| **taken == step).count();
    for step in ["a", "-a", "b", "-b", "c", "-c", "d", "-d", "e", "-e"] {
        assert!(paths.iter().any(|path| times(path, step) > 0), "{step}");
    }
    assert!(paths.iter().any(|path| path.len() == 6 * 4 + 2));
    for (body, turns) in
        ["b", "d", "e"].into_iter().flat_map(|body| (0..3).map(move |turns| (body, turns)))
    {
        assert!(
            paths.iter().any(|path| times(path, body).min(2) == turns),
            "{turns} turns of {body}"
        );
    }
}

#[test]
fn each_limit_names_the_flag_that_lifts_it_and_keeps_what_was_found() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
         unsigned steps(unsigned short n) { unsigned s = 0; for (unsigned i = 0; i < n; i++) s += i; return s; }
         int nested(unsigned char n) { return n ? 1 + nested(n - 1) : 0; }
         void heap(unsigned n) { free(malloc(n)); }
         int many(unsigned x) { int n = 0; for (int i = 0; i < 30; i++) if (x >> i & 1) n++; return n; }
         int large(const int *a, int n) { return n > 0 && a[n - 1]; }",
    );
    for (name, flag, value) in [
        ("steps", "--max-steps", "50"),
        ("nested", "--max-recursion", "20"),
        ("heap", "--max-heap", "1"),
        ("many", "--max-memory", "1"),
    ] {
        let report = scratch.json(&[
            "code.c",
            "-f",
            name,
            flag,
            value,
            "--runs",
            "200000",
            "--max-tests",
            "3",
        ]);
        let searched = function(&report, name);
        assert!(
            searched["notes"].to_string().contains(flag)
                && searched["tests"][0].is_object()
                && searched["findings"][0].is_null(),
            "{searched}"
        );
    }
    let report = scratch.json(&["code.c", "-f", "large", "--max-len", "500", "--max-input", "100"]);
    assert!(function(&report, "large")["reason"].as_str().unwrap().contains("--max-input"));
}
