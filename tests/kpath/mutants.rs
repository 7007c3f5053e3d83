//! Tests are chosen by what they catch. A native build of each slip is the judge.

use serde_json::{Value, json};

use crate::support::{Scratch, each, function, test_count};

/// The Nth `«right¦wrong»` becomes a macro that is right unless `-DWRONG=N` is given.
fn with_slips(code: &str) -> (Scratch, usize) {
    let (mut pieces, mut text, mut count) = (code.split('«'), String::new(), 0);
    text += pieces.next().unwrap();
    let mut macros = String::new();
    for piece in pieces {
        let (slip, rest) = piece.split_once('»').unwrap();
        let (right, wrong) = slip.split_once('¦').unwrap();
        count += 1;
        macros += &format!(
            "#if WRONG == {count}\n#define S{count} {wrong}\n#else\n#define S{count} {right}\n#endif\n"
        );
        text += &format!(" S{count} {rest}");
    }
    (Scratch::with(&(macros + &text)), count)
}

/// Each `«right¦wrong»` in the code is a slip that must fail the exported tests.
#[track_caller]
fn assert_slips_fail(code: &str, options: &[&str]) -> Value {
    let (scratch, count) = with_slips(code);
    let report = scratch.json(&[&["code.c", "--runs", "30000"], options].concat());
    scratch.check("gcc", "").expect(0);
    for slip in 1..=count {
        let ran = scratch.check("gcc", &format!("-DWRONG={slip}"));
        assert!(ran.stdout.contains("not ok"), "slip {slip} passes: {ran:?}");
    }
    report
}

#[test]
fn both_sides_of_a_boundary_and_each_constant_are_guarded() {
    let code = "int toll(unsigned kilos) {
        if (kilos «<¦<=» 3500) return 0;
        return kilos >= «44000¦44001» ? 900 : (kilos + «99¦98») / 100 * «7¦8»;
    }
    unsigned pack(unsigned char a, «unsigned¦signed» char b, unsigned char c) {
        return a << 16 «|¦&» b << 8 | (c & «0x7f¦0xff»);
    }";
    let report = assert_slips_fail(code, &[]);
    let toll = function(&report, "toll");
    assert_eq!(toll["mutants"]["killed"], toll["mutants"]["total"]);
    // `tests` has one for each path, and the others repeat those paths.
    let paths = each(&toll["tests"], "path");
    assert_eq!(paths.len(), 3);
    let extra = each(&toll["extra_tests"], "path");
    assert!(!extra.is_empty() && extra.iter().all(|path| paths.contains(path)));
}

#[test]
fn the_few_tests_of_nested_loops_tell_their_bounds_and_indexes_apart() {
    let code = "/*@ requires 1 <= rows <= 12 && 1 <= columns <= 12; */
    void sums(int rows, int columns, const unsigned char cells[12][12], unsigned out[12]) {
        for (int r = 0; r < «rows¦columns»; r++) {
            unsigned sum = 0;
            for (int c = 0; c < «columns¦rows»; c++) sum «+=¦=» «cells[r][c]¦cells[c][r]»;
            out[r] = sum;
        }
    }";
    let report = assert_slips_fail(code, &[]);
    assert!(test_count(&report) < 10);
}

#[test]
fn dropped_statements_and_swapped_arguments_are_noticed() {
    let code = "struct tally { int sum, count, is_dirty; };
    static int less(int a, int b) { return a - b; }
    void reset(struct tally *t, int from, int to) {
        «t->sum = 0¦»;
        t->count = less(«from, to¦to, from»);
        «t->is_dirty = 1¦»;
    }";
    assert_slips_fail(code, &["-f", "reset", "--values", "-100..100"]);
}

#[test]
fn a_constructor_that_forgets_a_member_is_noticed() {
    let code = "struct reader { const char *text; int at, line; };
    void reader_init(struct reader *r, const char *text) { r->text = text; «r->at = 0¦»; r->line = 1; }
    int reader_next(struct reader *r) {
        if (!r->text[r->at]) return -1;
        if (r->text[r->at] == '\\n') r->line++;
        return r->text[r->at++];
    }";
    assert_slips_fail(code, &[]);
}

#[test]
fn a_pointer_into_the_state_is_not_left_null() {
    let code = "struct reader { const char *text; int at; };
    void reader_init(struct reader *r, const char *text) { r->text = text; r->at = 0; }
    int reader_next(struct reader *r) { return r->text[r->at] ? r->text[r->at++] : -1; }
    int reader_line_of(const struct reader *r, const char *where) {
        int line = 1;
        for (const char *p = r->text; *p && p < where; p++) line += *p == «'\\n'¦'\\r'»;
        return line;
    }";
    assert_slips_fail(code, &[]);
}

#[test]
fn a_survivor_is_shown_at_its_line_and_is_not_called_equivalent() {
    let scratch = Scratch::with("int larger(int a, int b)\n{\n    return a > b ? a : b;\n}\n");
    let report = scratch.json(&["code.c"]);
    let larger = function(&report, "larger");
    assert_eq!(each(&larger["survivors"], "change"), ["`>` becomes `>=`"]);
    assert_eq!(larger["survivors"][0]["line"], 3);
    assert_eq!(larger["mutants"], json!({"killed": 5, "total": 6}));
    let page = scratch.read("kpath-out/index.html");
    let line = page.split("data-line=\"3\"").nth(1).unwrap().split("</div>").next().unwrap();
    assert!(line.contains("&gt; becomes &gt;=") && !page.contains("equivalent"), "{line}");

    let report = scratch.json(&["code.c", "--no-mutants"]);
    assert!(function(&report, "larger").get("mutants").is_none());
}

#[test]
fn comments_say_which_conditions_decide_and_what_is_guarded() {
    let scratch = Scratch::with("int is_adult(int age) { return age >= 18 ? 1 : 0; }");
    scratch.kpath(&["code.c"]).expect(0);
    let written = scratch.read("kpath-out/test_code.c");
    assert!(written.contains("Where `age >= 18` is false."), "{written}");
    assert!(written.contains("Fails if "), "{written}");
}

const BITS: &str = "int bits(unsigned char v) {
    int n = 0;
    for (int i = 0; i < WIDTH; i++) if (v >> i & 1) n += i + 1;
    return n;
}";

#[test]
fn past_a_hundred_paths_only_what_adds_something_is_kept() {
    let scratch = Scratch::with(BITS);
    let tests = |options: &[&str]| {
        let report = scratch.json(&[&["code.c"], options].concat());
        let bits = function(&report, "bits");
        assert_eq!(bits["branches"], json!({"covered": 4, "total": 4}));
        bits["tests"].as_array().unwrap().len()
    };
    assert_eq!(tests(&["--", "-DWIDTH=6"]), 64);
    assert!(tests(&["--", "-DWIDTH=7"]) < 10);
    assert_eq!(tests(&["--max-tests", "100", "--", "-DWIDTH=7"]), 100);
}

#[test]
fn a_criterion_keeps_the_fewest_tests_that_meet_it() {
    let scratch = Scratch::with(
        "int grant(int a, int b, int c, int d) {
            int n = 0;
            if (a > 0) n += 1;
            if (b > 0) n += 2;
            if (c > 0) n += 4;
            if (d > 0) n += 8;
            return n;
        }
        int any(_Bool a, _Bool b, _Bool c, _Bool d) { if ((a || b) && (c || d)) return 1; return 0; }",
    );
    let with = |criterion| scratch.json(&["code.c", "--runs", "5000", "--criterion", criterion]);
    let count = |function: &Value| test_count(&json!({"functions": [function]}));
    let (paths, branches) = (with("paths"), with("branches"));
    assert_eq!(
        [&paths, &branches].map(|it| each(&it["functions"][0]["tests"], "path").len()),
        [16, 2]
    );
    // n + 1 tests are the least that have a pair for each of n conditions.
    let mcdc = with("mcdc");
    assert_eq!(function(&mcdc, "any")["mcdc"], json!({"covered": 4, "total": 4}));
    assert_eq!(count(function(&mcdc, "any")), 5);
    let mutants = with("mutants");
    let [all, few] = [&paths, &mutants].map(|it| function(it, "grant"));
    assert_eq!(few["mutants"], all["mutants"]);
    assert!(count(few) <= 8, "{few}");
    scratch.check("gcc", "").expect(0);
}

#[test]
fn a_parser_keeps_a_test_that_succeeds() {
    let scratch = Scratch::with(
        "int parse(const char *s) {
            int depth = 0, pairs = 0;
            for (; *s; s++) {
                if (*s == '(') depth++;
                else if (*s == ')' && depth-- > 0) pairs++;
                else if (*s != ' ') return -1;
            }
            return depth ? -2 : pairs;
        }",
    );
    let report = scratch.json(&["code.c", "--runs", "50000", "--no-mutants"]);
    let parse = function(&report, "parse");
    assert!(parse["path_count"].as_u64().unwrap() > 100);
    assert!(each(&parse["tests"], "outputs").iter().any(|it| it["return"].as_i64() > Some(0)));
}

#[test]
fn resuming_keeps_the_extra_tests_and_replay_sees_what_they_guard() {
    let code = "int is_adult(int age) { return age >= 18 && age < 65; }";
    let scratch = Scratch::with(code);
    let first = scratch.json(&["code.c"]);
    let again = scratch.json(&["code.c", "--resume"]);
    for field in ["tests", "extra_tests", "mutants"] {
        assert_eq!(first["functions"][0][field], again["functions"][0][field], "{field}");
    }
    scratch.kpath(&["replay", "kpath-out"]).expect(0);
    for slip in [code.replace(">=", ">"), code.replace("18", "17"), code.replace("65", "66")] {
        scratch.write("code.c", slip);
        scratch.kpath(&["replay", "kpath-out"]).expect(1);
    }
}
