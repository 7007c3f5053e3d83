//! The Makefile.

use serde_json::json;

use super::*;

#[test]
fn a_report_with_no_tests_passes() {
    let p = Project::new("empty.c", "");
    p.export();
    p.assert_passes_with("gcc", "");
    assert!(p.make(&["findings", "check-cmocka", "clean"]).0);
}

#[test]
fn a_change_to_a_header_or_a_flag_rebuilds_and_nothing_else_does() {
    let mut p = Project::new("a b: $c#/f.c", "#include \"f.h\"\nint f(void) { return N; }");
    let header = |n| format!("#ifndef N\n#define N {n}\n#endif\n");
    p.write("a b: $c#/f.h", header(1));
    p.function("int", "f", "");
    p.test(json!({}), json!({"return": 1}));
    p.export();
    let built = || fs::metadata(p.path("out/build/test_f")).unwrap().modified().unwrap();
    assert!(p.make(&[]).0);
    let first = built();
    assert!(p.make(&[]).0);
    assert_eq!(built(), first);
    p.write("a b: $c#/f.h", header(2));
    assert!(p.make(&[]).1.starts_with("not ok 1"));
    assert!(p.make(&["CFLAGS=-DN=1"]).0);
    assert!(p.make(&["clean"]).0 && !p.path("out/build").exists());
}

#[test]
fn tests_run_side_by_side_and_report_in_order() {
    // The first test cannot end before the second has.
    let mut p = Project::new(
        "f.c",
        r#"#include <fcntl.h>
        #include <unistd.h>
        int f(int is_first) {
            while (is_first && access("second", F_OK) != 0) {}
            return write(2, is_first ? "one " : "two ", 4) == 4 && close(creat("second", 0600)) == 0;
        }"#,
    );
    p.function("int", "f", "is_first: int");
    p.test(json!({"is_first": 1}), json!({"return": 1}));
    p.test(json!({"is_first": 0}), json!({"return": 1}));
    p.export();
    let (passed, tap, errors) = p.make(&["check", "KPATH_JOBS=2"]);
    assert_eq!(
        (passed, &*tap, &*errors),
        (true, "ok 1 - test_f_1\nok 2 - test_f_2\n1..2\n", "one two ")
    );
    fs::remove_file(p.path("out/second")).unwrap();
    assert!(p.make(&["check", "KPATH_JOBS=1", "KPATH_TIMEOUT=1"]).1.starts_with("not ok 1"));
}

#[test]
fn odd_paths_flags_and_encodings_stay_text() {
    let folder = "it's \"$(x)\" `y` \\# ;%*?,\n";
    let text = "\u{feff}#include \"f.h\"\n#ifdef IMPL\nsize_t f(void) { return strlen(S) + N + g(); }\n#endif\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut p = Project::new(&format!("{folder}/f #1.h"), utf16);
    p.write(&format!("{folder}/f.h"), "#define N 10\nint g(void);\n");
    let library = p.path(&format!("{folder}/libg.so"));
    let mut build = Command::new("gcc");
    build.args(["-shared", "-Wl,-soname,libg.so", &p.write("g.c", "int g(void) { return 100; }")]);
    assert!(build.arg("-o").arg(&library).status().unwrap().success());
    p.report.libraries = vec![library.to_str().unwrap().into()];
    p.source().encoding = Some("UTF-16".into());
    p.source().flags = vec!["-DS=\"$a #'\\\\\"".into()];
    p.source().defines = vec!["IMPL".into()];
    p.source().prelude = vec!["string.h".into()];
    p.function("unsigned long", "f", "");
    p.test(json!({}), json!({"return": 116}));

    p.add_source("\"quoted\"/old.c", "int h(void) { return 1; }");
    p.source().flags = vec!["-std=c89".into()];
    p.function("int", "h", "");
    p.test(json!({}), json!({"return": 1}));
    p.export();
    p.assert_passes_with("gcc", "");
    p.assert_passes_with(&clang(), "");
}
