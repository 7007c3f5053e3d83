//! `kpath sweep`. The tables are those of the paper, with its misprints corrected.

use serde_json::{Value, json};

use crate::support::{Scratch, each, function, sample};

fn sweep(file: &str, options: &[&str]) -> Value {
    Scratch::new().json(&[&["sweep", file], options].concat())
}

fn levels(sweep: &Value) -> Value {
    json!([sweep["k_l"], sweep["k_s"], sweep["lmax"]])
}

fn column(sweep: &Value, field: &str, rounds: &[usize]) -> Vec<u64> {
    rounds.iter().map(|&k| sweep["rows"][k][field].as_u64().unwrap()).collect()
}

fn last_row(sweep: &Value) -> &Value {
    sweep["rows"].as_array().unwrap().last().unwrap()
}

fn notes(sweep: &Value) -> String {
    sweep["notes"].to_string()
}

#[test]
fn a_search_of_100_gains_one_path_and_two_steps_in_each_round() {
    let sweep = sweep(&sample("linear_search"), &["--max-len", "100", "--fixed-data"]);
    let rounds: Vec<usize> = (0..=100).collect();
    assert_eq!(column(&sweep, "ufp", &rounds), Vec::from_iter(1..=101));
    assert_eq!(column(&sweep, "llp", &rounds), Vec::from_iter((1..=201).step_by(2)));
    assert_eq!(levels(&sweep), json!([100, 101, 201]));
}

#[test]
fn the_matrix_product_has_the_papers_table_with_either_kind_of_data() {
    for data in [&["--fixed-data"][..], &[]] {
        let sweep = sweep(&sample("matrix_product"), &[&["--max-len", "4"], data].concat());
        let rounds = [0, 1, 2, 3, 5, 10, 15, 20, 30, 40, 50, 60, 62, 63, 64, 65];
        assert_eq!(
            column(&sweep, "ufp", &rounds),
            [1, 2, 9, 32, 140, 354, 502, 602, 733, 797, 831, 841, 843, 844, 845, 845]
        );
        assert_eq!(
            column(&sweep, "llp", &rounds),
            [1, 6, 11, 16, 24, 39, 54, 61, 71, 81, 91, 101, 103, 104, 105, 105]
        );
        assert_eq!(column(&sweep, "nfp", &[0, 1, 2, 3, 65]), [1, 1, 7, 23, 0]);
        assert_eq!(column(&sweep, "tests", &rounds), [64; 16]);
        assert_eq!(last_row(&sweep)["real"], 64);
        assert_eq!(levels(&sweep), json!([64, 65, 105]));
    }
}

#[test]
fn matrices_of_any_shape_have_the_levels_of_the_formula() {
    for (m, n, q) in [
        (1, 2, 1),
        (1, 3, 1),
        (1, 3, 2),
        (1, 3, 3),
        (5, 3, 8),
        (3, 4, 6),
        (4, 5, 6),
        (6, 3, 2),
        (2, 2, 2),
        (3, 3, 3),
        (4, 4, 4),
    ] {
        let bounds = format!("m <= {m} && n <= {n} && q <= {q}");
        let sweep = sweep(&sample("matrix_product"), &["--require", &bounds, "--fixed-data"]);
        assert_eq!(levels(&sweep), json!([m * n * q, m * n * q + 1, 1 + m * (2 + q * (2 + n))]));
    }
}

#[test]
fn bubble_sort_with_fixed_data_saturates_below_a_thousand_paths() {
    let sweep = sweep(&sample("bubble_sort"), &["--max-len", "19", "--fixed-data"]);
    let rounds = [0, 1, 2, 10, 20, 30, 40, 50, 60, 100, 120, 150, 170, 171, 172];
    assert_eq!(
        column(&sweep, "ufp", &rounds),
        [1, 2, 3, 36, 143, 262, 368, 463, 548, 803, 888, 964, 987, 988, 988]
    );
    assert_eq!(
        column(&sweep, "llp", &rounds),
        [1, 5, 9, 41, 77, 97, 117, 137, 157, 237, 277, 337, 377, 379, 379]
    );
    assert!(notes(&sweep).contains("fixed data hides"));
}

#[test]
fn bubble_sort_has_the_levels_of_the_formula_at_the_papers_sizes() {
    let all = sweep(&sample("bubble_sort"), &["--sizes", "1,2,4..7,9,19,29,39", "--fixed-data"]);
    let expected = [1, 2, 4, 5, 6, 7, 9, 19, 29, 39]
        .map(|n| json!([n * (n - 1) / 2, n * (n - 1) / 2 + 1, n * n + n - 1]));
    assert_eq!(Vec::from_iter(all["sweeps"].as_array().unwrap().iter().map(levels)), expected);
}

#[test]
fn merge_has_a_longest_path_of_6n_plus_2_at_all_ten_sizes() {
    let all = sweep(&sample("merge"), &["--sizes", "2,3,5..10,20,50", "--max-k", "120"]);
    assert_eq!(each(&all["sweeps"], "lmax"), [14, 20, 32, 38, 44, 50, 56, 62, 122, 302]);
    for sweep in all["sweeps"].as_array().unwrap() {
        assert!(sweep["k_l"].as_u64().unwrap() >= 2 * sweep["size"].as_u64().unwrap() - 1);
    }
}

#[test]
fn fresh_data_saturates_with_every_real_path_of_merge() {
    let all = sweep(&sample("merge"), &["--sizes", "2,3,5"]);
    for (sweep, paths) in all["sweeps"].as_array().unwrap().iter().zip([19, 69, 923]) {
        assert_eq!(last_row(sweep)["real"], paths);
        assert!(sweep["k_s"].as_u64() > sweep["k_l"].as_u64());
    }
}

#[test]
fn saturation_that_is_out_of_reach_leaves_k_l() {
    let sweep = sweep(&sample("bubble_sort"), &["--max-len", "12", "--runs", "2000"]);
    assert_eq!(levels(&sweep), json!([66, null, 155]));
    assert!(notes(&sweep).contains("out of reach") && sweep["still_cut"] == false);
}

#[test]
fn a_sweep_that_ends_while_loops_are_cut_gives_lower_bounds() {
    let file = sample("bubble_sort");
    let ran = Scratch::new().kpath(&["sweep", &file, "--max-k", "2"]).expect(0);
    assert!(ran.stdout.contains("k_L >= 2, k_S not reached, lmax >= 9"), "{}", ran.stdout);
}

#[test]
fn every_form_of_loop_is_capped() {
    // Each loop wants six turns. Beside it: the steps of the path with a cap of 0, 1, 2 and 3.
    let forms = [
        ("for (; i < 6; i++) s++;", [1, 2, 3, 4]),
        ("while (i < 6) i++;", [1, 2, 3, 4]),
        ("while (i++ < 6);", [1, 2, 3, 4]),
        ("while (i < 6) { if (++i % 2) continue; s++; }", [1, 3, 5, 7]),
        ("while (i < 6 && s == 0) i++;", [2, 4, 6, 8]),
        ("while (s == 1 || i < 6) i++;", [2, 4, 6, 8]),
        ("while (!(i >= 6)) i++;", [1, 2, 3, 4]),
        ("while (1) { if (i >= 6) break; i++; }", [1, 2, 3, 4]),
        ("for (;;) { if (s == 1 || i >= 6) break; i++; }", [2, 4, 6, 8]),
        ("for (;;) { if (s == 0 && i >= 6) return s; i++; }", [2, 4, 6, 8]),
        ("do i++; while (i < 6);", [1, 1, 2, 3]),
        ("do i++; while (i < 6 && s == 0);", [2, 2, 4, 6]),
        ("top: if (i >= 6) goto end; i++; goto top; end:;", [1, 2, 3, 4]),
        ("top: i++; if (i < 6) goto top;", [1, 1, 2, 3]),
        ("top: i++; if (i < 6 && s == 0) goto top;", [2, 2, 4, 6]),
        ("top: i++; if (s == 1 || i < 6) goto top;", [2, 2, 4, 6]),
        // One counter serves both calls, so the second finds the cap used up.
        ("s = up_to(6) + up_to(6);", [2, 3, 4, 5]),
        // A loop with no way out to force ends the run.
        ("for (;;) switch (i++) { case 5: return s; }", [0, 1, 2, 3]),
    ];
    let helper = "static int up_to(int n) { int i = 0; while (i < n) i++; return i; }";
    for (form, steps) in forms {
        let code = format!("{helper}\nint f(void) {{ int i = 0, s = 0; {form} return s; }}");
        let sweep = Scratch::with(&code).json(&["sweep", "code.c", "-f", "f", "--fixed-data"]);
        assert_eq!(column(&sweep, "llp", &[0, 1, 2, 3]), steps, "{form}");
        assert_eq!(column(&sweep, "real", &[3, 5]), [0, 0], "{form}");
        assert_eq!(last_row(&sweep)["real"], 1, "{form}");
    }
}

#[test]
fn a_while_with_an_empty_body_turns_as_often_as_its_test_holds() {
    let scratch = Scratch::with("int f(const char *s) { int i = 0; while (s[i++]); return i; }");
    let report = scratch.json(&["gen", "code.c", "-k", "2"]);
    assert_eq!(each(&function(&report, "f")["tests"], "path"), ["-a", "a -a", "a a -a"]);
}

#[test]
fn only_real_paths_become_tests() {
    let scratch = Scratch::new();
    scratch
        .kpath(&["sweep", &sample("matrix_product"), "--max-len", "2", "-o", "kpath-out"])
        .expect(0);
    let stored = |name| serde_json::from_str::<Value>(&scratch.read(name)).unwrap();
    let (report, sweep) = (stored("kpath-out/report.json"), stored("kpath-out/sweep.json"));
    let product = function(&report, "matrix_product");
    assert_eq!(
        (product["tests"].as_array().unwrap().len(), &product["path_count"]),
        (8, &json!(8))
    );
    assert!(last_row(&sweep)["ufp"].as_u64() > Some(8));
    scratch.assert_tests_pass();
}

#[test]
fn a_fault_after_a_cut_is_no_finding_but_one_without_a_cut_is() {
    let scratch = Scratch::with(
        "#include <assert.h>
         int whole(const int *a, int n) { int i = 0, s = 0; while (i < n) s += a[i++]; assert(i == n); return s; }
         int mean(const int *a, int n) { int s = 0; for (int i = 0; i < n; i++) s += a[i]; return s / n; }",
    );
    for (name, status, kinds) in [("whole", 0, &[][..]), ("mean", 1, &["division-by-zero"])] {
        let ran = scratch.kpath(&["sweep", "code.c", "-f", name, "-o", name]).expect(status);
        assert!(ran.stdout.contains("not counted"), "{}", ran.stdout);
        let report = serde_json::from_str(&scratch.read(&format!("{name}/report.json"))).unwrap();
        assert_eq!(each(&function(&report, name)["findings"], "kind"), kinds);
    }
}

#[test]
fn an_integer_that_drives_a_loop_is_a_size_and_one_that_picks_an_arm_is_not() {
    let scratch = Scratch::with(
        "int f(int turns, int mode) { int s = mode > 3 ? 1 : 2; for (int i = 0; i < turns; i++) s++; return s; }",
    );
    let sweep = scratch.json(&["sweep", "code.c", "--max-len", "12", "--fixed-data"]);
    assert_eq!(sweep["dimensions"], json!([{ "name": "turns", "least": 0, "most": 12 }]));
    assert_eq!(levels(&sweep), json!([12, 13, 14]));
}

#[test]
fn combinations_that_the_contract_rules_out_are_not_run() {
    let options = ["--max-len", "3", "--require", "n + m <= 3", "--max-k", "0"];
    assert_eq!(last_row(&sweep(&sample("merge"), &options))["tests"], 4 + 3 + 2 + 1);
}

#[test]
fn too_many_combinations_are_sampled_with_the_greatest_among_them() {
    let scratch = Scratch::with(
        "int f(int n, int m, const int a[n], const int b[m]) {
             int s = 0;
             for (int i = 0; i < n; i++) s += a[i];
             for (int i = 0; i < m; i++) s += b[i];
             return s;
         }",
    );
    let sweep = scratch.json(&["sweep", "code.c", "--max-len", "110", "--fixed-data"]);
    assert!(sweep["sampled"] == true && notes(&sweep).contains("sample"));
    assert_eq!(sweep["lmax"], 222);
}

#[test]
fn a_long_table_folds_on_the_terminal_but_not_as_csv() {
    let file = sample("linear_search");
    let lines = |option: &[&str]| {
        let arguments = [&["sweep", &file, "--max-len", "100", "--fixed-data"], option].concat();
        Vec::from_iter(Scratch::new().kpath(&arguments).expect(0).stdout.lines().map(str::to_owned))
    };
    let (folded, csv) = (lines(&[]), lines(&["--csv"]));
    assert!(folded.len() < 35 && folded.contains(&"k_L = 100, k_S = 101, lmax = 201".to_owned()));
    assert!(lines(&["--all-rows"]).len() > 102);
    assert_eq!((csv.len(), &csv[0][..30]), (103, "k,tests,ufp,nfp,llp,real,secon"));
    assert!(csv[8].starts_with("7,101,8,1,15,8,") && csv[8].ends_with(",100,100,101,201"));
}

#[test]
fn options_that_make_no_sense_are_refused() {
    let refuses = |options: &[&str], words| {
        Scratch::new().kpath(&[&["sweep", &sample("merge")], options].concat()).fails_with(words)
    };
    refuses(&["--sizes", "5..2"], &["5..2", "2,3,5..8"]);
    refuses(&["-k", "2"], &["--max-k"]);
    refuses(&["--require", "n > 0 && a[0] * a[0] == 2", "--fixed-data"], &["correct the contract"]);
}
