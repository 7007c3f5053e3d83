//! `--verbose` says more, and changes nothing.

use crate::support::Scratch;

/// Seven branches that no input takes, eleven faults, and guesses about a list.
fn code() -> String {
    let never: String = (0..7).map(|n| format!("if (x * 0 == {}) return 0;\n", n + 1)).collect();
    let faults: String =
        (0..11).map(|n| format!("if (x == {n}) return 1 / (x - {n});\n")).collect();
    format!(
        "int many(int x) {{\n{never}{faults}return 1; }}\n\
         struct node {{ struct node *next; }};\n\
         int length(struct node *n) {{ return n ? 1 + length(n->next) : 0; }}\n"
    )
}

#[test]
fn it_lists_every_guess_untaken_branch_and_finding() {
    let scratch = Scratch::with(&code());
    let [brief, full] = [&[][..], &["--verbose"]]
        .map(|more| scratch.kpath(&[&["code.c", "--no-mutants"], more].concat()).expect(1));
    let count = |text: &str, what: &str| text.matches(what).count();
    assert_eq!([count(&brief.stdout, "`x * 0"), count(&brief.stdout, "division-by-zero")], [5, 10]);
    assert_eq!([count(&full.stdout, "`x * 0"), count(&full.stdout, "division-by-zero")], [7, 11]);
    assert!(!full.stdout.contains("the report has more") && !brief.stderr.contains("info:"));
    assert!(
        !brief.stdout.contains("n->next->next") && full.stderr.contains("guessed n->next->next")
    );
}

#[test]
fn it_says_how_runs_ended_and_why_there_is_no_proof() {
    let scratch = Scratch::with(
        "void __VERIFIER_assume(int);\n\
         int f(unsigned char n) { __VERIFIER_assume(n != 9); while (n > 3) n--; return 6 / n; }",
    );
    let log = scratch.kpath(&["code.c", "-v", "--max-steps", "50"]).expect(1).stderr;
    let runs = log.lines().find(|line| line.contains(" runs, ")).unwrap();
    let numbers: Vec<u64> = runs.split(' ').filter_map(|word| word.parse().ok()).collect();
    assert_eq!((numbers.len(), numbers[0]), (5, numbers[1..].iter().sum()), "{runs}");
    assert!(log.contains("f: no proof, since some runs were given up"), "{log}");
}

#[test]
fn it_is_a_key_of_the_configuration_and_leaves_json_and_tests_as_they_are() {
    let scratch = Scratch::with("int sign(int x) { return x < 0 ? -1 : 1; }");
    scratch.kpath(&["code.c"]).expect(0);
    let tests = scratch.read("kpath-out/test_code.c");
    scratch.write("kpath.toml", "verbose = true");
    let ran = scratch.kpath(&["code.c", "--json"]).expect(0);
    assert!(ran.stderr.contains("info: sign: searching 2 branches"), "{}", ran.stderr);
    serde_json::from_str::<serde_json::Value>(&ran.stdout).unwrap();
    assert_eq!(scratch.read("kpath-out/test_code.c"), tests);
}
