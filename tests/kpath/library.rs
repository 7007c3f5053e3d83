//! Code that calls the C library.

use serde_json::{Value, json};

use crate::support::{Scratch, each, function};

fn search(scratch: &Scratch, arguments: &[&str]) -> Value {
    scratch.json(&[arguments, &["-j1", "--runs", "20000"]].concat())
}

/// What the tests of a function without findings expect it to return, in order and each once.
#[track_caller]
fn results(report: &Value, name: &str) -> Vec<i64> {
    let searched = function(report, name);
    assert_eq!(searched["findings"], json!([]), "{name}");
    let outputs = each(&searched["tests"], "outputs");
    let mut results: Vec<_> = outputs.iter().map(|o| o["return"].as_i64().unwrap()).collect();
    results.sort_unstable();
    results.dedup();
    results
}

#[test]
fn pure_functions_are_real_and_correct_uses_are_no_findings() {
    let scratch = Scratch::with(include_str!("../fixtures/c/library_pure.c"));
    let report = search(&scratch, &["code.c"]);
    // 29 February 2000 is day 11,016, and takes ten characters.
    let leap_day = 11_016 * 86_400 + 10;
    for (name, expected) in [
        ("numbered", &["ab    5 xyz".len() as i64][..]),
        ("up_to_percent", &[12]),
        ("allocated_word", &[1 + i64::from(b'o')]),
        ("listed_scan", &[42]),
        ("listed_print", &["12345678end".len() as i64]),
        ("odd_alignment", &[1]),
        ("too_many", &[1]),
        ("widened", &[8]),
        ("parts", &[34]),
        ("is_source", &[0, 1]),
        ("is_address", &[0, 1]),
        ("is_date", &[0, 1]),
        ("is_sunday", &[0, 1]),
        ("leap_day", &[leap_day]),
        ("same_again", &[1]),
        ("loopback", &[3]),
        ("matched", &[4]),
        ("resurfaces", &[60]),
    ] {
        assert_eq!(results(&report, name), expected, "{name}");
    }
    assert_eq!(results(&report, "padded").len(), 2);
    // kpath has passed nothing for its format to store through.
    assert_eq!(function(&report, "scan")["tests"], serde_json::json!([]));
    scratch.assert_tests_pass();
}

#[test]
fn the_library_overruns_no_buffer_unnoticed() {
    let calls = [
        "wchar_t b[3]; wcsncpy(b, L\"a\", 4);",
        "wchar_t b[3]; mbstowcs(b, \"abc\", 9);",
        "wchar_t b[2] = {1, 2}; printf(\"%ls\", b);",
        "char b[2] = {1, 2}; printf(\"%2$s%1$d\", 1, b);",
        "char b[2]; sscanf(\"ab%\", \"%[^%]\", b);",
        "char b[4]; struct tm date = {0}; strftime(b, 9, \"%Y\", &date);",
        "char b[4]; inet_pton(AF_INET6, \"::\", b);",
        "char b[2] = {'a', '/'}; basename(b);",
        "char b[4]; read(0, b, 5);",
        "char b[4] = {0}; write(1, b, 5);",
    ];
    let headers = ["arpa/inet", "libgen", "stdio", "stdlib", "time", "unistd", "wchar"];
    let mut code = headers.map(|name| format!("#include <{name}.h>\n")).concat();
    code.extend(
        calls.iter().enumerate().map(|(n, call)| format!("void f{n}(void) {{ {call} }}\n")),
    );
    let report = search(&Scratch::with(&code), &["code.c"]);
    for (index, call) in calls.iter().enumerate() {
        let findings = &report["functions"][index]["findings"];
        assert_eq!(each(findings, "kind"), ["out-of-bounds"], "{call}");
        assert_eq!(findings[0]["line"], headers.len() + index + 1, "{call}");
    }
}

#[test]
fn stubs_keep_to_posix_in_the_search_and_in_the_tests() {
    let scratch = Scratch::with(include_str!("../fixtures/c/library_posix.c"));
    let report = search(&scratch, &["code.c"]);
    for name in each(&report["functions"], "name") {
        assert!(!results(&report, name.as_str().unwrap()).is_empty(), "{name}");
    }
    assert_eq!(results(&report, "greeting"), [-2, -1, 0, 1]);
    assert_eq!(results(&report, "child"), [-1, 0, 1]);
    assert_eq!(results(&report, "redirected"), [-1, 5]);
    assert_eq!(results(&report, "no_hang"), [-1, 0, 77]);
    assert_eq!(results(&report, "polls_for_ever"), [-1, 1]);
    scratch.assert_tests_pass();
}

#[test]
fn streams_are_as_glibcs_in_the_search_and_in_the_tests() {
    let scratch = Scratch::with(include_str!("../fixtures/c/library_streams.c"));
    let report = search(&scratch, &["code.c"]);
    let mut main = "#include \"code.c\"\nint main(void) {\n".to_owned();
    for name in each(&report["functions"], "name").iter().map(|name| name.as_str().unwrap()) {
        assert_eq!(results(&report, name).last(), Some(&1), "{name}");
        main += &format!("assert({name}() == 1);\n");
    }
    scratch.assert_tests_pass();
    scratch.write("main.c", main + "}");
    scratch.run("gcc", &["main.c", "-o", "main"]).expect(0);
    scratch.run(scratch.path("main"), &[]).expect(0);
}

#[test]
fn a_misuse_of_the_library_is_a_finding_and_no_test() {
    let calls = [
        (
            "char *s = strdup(\"a b\"); if (!s) return; strtok(s, \" \"); free(s); strtok(0, \" \");",
            "use-after-free",
        ),
        (
            "char *s = strdup(\"a\"); if (!s) return; FILE *f = fmemopen(s, 1, \"r\"); free(s); fgetc(f);",
            "use-after-free",
        ),
        ("fclose(stdout); puts(\"a\");", "use-after-free"),
        ("char b[9] = \"ab\"; sprintf(b, \"<%s>\", b);", "crash"),
        ("char b[9] = \"ab\"; snprintf(b + 2, 7, \"%s\", b);", "crash"),
        ("char b[9] = \"..ab\"; snprintf(b, 9, \"%s\", b + 2);", "crash"),
        ("char b[9] = \"%d\"; sprintf(b, b, 1);", "crash"),
        ("wchar_t b[9] = L\"ab\"; swprintf(b, 9, L\"%ls\", b);", "crash"),
        // The parts of one array do not overlap.
        ("char b[9] = \"...ab\"; sprintf(b, \"%s\", b + 3);", ""),
        ("char b[9] = \"ab\"; sprintf(b + 2, \"%.2s\", b);", ""),
        ("char b[9] = \"ab\"; snprintf(b, 0, \"%s\", b);", ""),
    ];
    let headers = ["stdio", "stdlib", "string", "wchar"];
    let mut code = headers.map(|name| format!("#include <{name}.h>\n")).concat();
    code.extend((0..).zip(calls).map(|(n, (call, _))| format!("void f{n}(void) {{ {call} }}\n")));
    let report = search(&Scratch::with(&code), &["code.c"]);
    for (index, (call, kind)) in calls.into_iter().enumerate() {
        let kinds = each(&report["functions"][index]["findings"], "kind");
        assert_eq!(kinds, Vec::from_iter(kind.split_whitespace()), "{call}");
    }
}

#[test]
fn no_test_passes_null_where_only_gccs_sanitizer_objects() {
    let scratch = Scratch::with(
        "#include <stdio.h>
        int put(int has_text) { return fwrite(has_text ? \"a\" : 0, 1, !!has_text, stdout); }",
    );
    assert_eq!(results(&search(&scratch, &["code.c"]), "put"), [1]);
}

#[test]
fn a_function_that_only_has_the_name_of_a_posix_call_may_return_anything() {
    let scratch =
        Scratch::with("int close(void);\nint f(void) { if (close() == 7) return 1; return 0; }");
    assert_eq!(results(&search(&scratch, &["code.c"]), "f"), [0, 1]);
}

#[test]
fn weak_symbols_resolve_as_in_the_linker() {
    let scratch = Scratch::with(
        "#define WEAK __attribute__((weak))
         extern WEAK int tuning;
         WEAK const int limit = 1;
         #pragma weak hook
         int hook(void);
         WEAK int handler(void) { return 1; }
         int fallback(void) { return 30; }
         WEAK int replaced(void) __attribute__((alias(\"fallback\")));
         WEAK int kept(void) __attribute__((alias(\"fallback\")));
         int absent(void) { return hook || &tuning; }
         int sum(void) { return handler() + kept() + replaced() + limit; }",
    );
    let strong = "int handler(void) { return 2; } int replaced(void) { return 400; } const int limit = 5000;";
    scratch.write("strong.c", strong);
    assert_eq!(results(&search(&scratch, &["code.c"]), "sum"), [62]);
    let report = search(&scratch, &["code.c", "strong.c"]);
    assert_eq!(["handler", "sum"].map(|name| results(&report, name)), [[2], [5432]]);
    assert_eq!(results(&report, "absent"), [0, 1]);
    scratch.assert_tests_pass();
}

#[test]
fn exported_tests_hold_in_any_time_zone_and_with_any_allocator() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
         #include <time.h>
         int hour(void) { time_t noon = 43200; struct tm t; return localtime_r(&noon, &t)->tm_hour; }
         int odd_size(void) { void *p = aligned_alloc(16, 5); if (!p) return 0; free(p); return 1; }",
    );
    scratch.kpath(&["code.c"]).expect(0);
    scratch.assert_tests_pass();
    let mut make = scratch.command("make", &["-s", "-C", "kpath-out", "check"]);
    let ran = crate::support::Ran::of(make.env("TZ", "EST5")).expect(0);
    assert!(ran.stdout.contains("test_hour_1"), "{ran:?}");
}
