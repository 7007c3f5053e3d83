//! Ordinary C with no harness: its types, its state and its surroundings.

use serde_json::{Value, json};

use crate::support::{CLANG, Scratch, each, function};
use crate::third_party::vendored;

/// Asserts that all branches are covered with no findings, and that the tests pass.
fn covers(scratch: &Scratch, arguments: &[&str]) -> Value {
    let report = scratch.json(&[&["--runs", "60000", "--max-tests", "12"], arguments].concat());
    for searched in report["functions"].as_array().unwrap() {
        for list in ["notes", "uncovered", "findings"] {
            assert_eq!(searched[list], json!([]), "the {list} of {}", searched["name"]);
        }
        assert!(searched["tests"][0].is_object(), "{searched}");
    }
    scratch.assert_tests_pass();
    report
}

fn some_test(report: &Value, name: &str, part: &str, key: &str, value: Value) -> bool {
    each(&function(report, name)["tests"], part).iter().any(|values| values[key] == value)
}

#[test]
fn every_kind_of_type_is_an_input_and_an_output() {
    let scratch = Scratch::with(include_str!("../fixtures/c/types.c"));
    let report = covers(&scratch, &["code.c"]);
    assert!(some_test(&report, "name_of", "outputs", "return", json!("amber")));
    assert!(some_test(&report, "shout", "outputs", "return", json!("!")));
    assert!(some_test(&report, "special", "inputs", "x", json!({"$float": "nan"})));
    assert!(some_test(&report, "height", "inputs", "t", Value::Null));
    assert!(some_test(&report, "against_m", "outputs", "(return < 0)", json!(1)));
    // A function that does not test its pointer is never given null.
    assert!(!some_test(&report, "flags", "inputs", "s", Value::Null));
}

#[test]
fn state_and_surroundings_are_inputs_and_nothing_outside_is_touched() {
    let scratch = Scratch::with(include_str!("../fixtures/c/surroundings.c"));
    let victims = ["a", "aa", "ab", "abc", "victim"];
    for name in victims {
        scratch.write(name, "kept");
        scratch.write(&format!("kpath-out/{name}"), "kept");
    }
    let report = covers(&scratch, &["code.c"]);
    assert!(
        victims.iter().all(|name| scratch.read(name) == "kept"
            && scratch.read(&format!("kpath-out/{name}")) == "kept")
    );
    for fresh in ["next_id", "per_thread", "fill_table"] {
        let test = &function(&report, fresh)["tests"][0];
        let earlier = test["before"].as_array().into_iter().flatten();
        let counted = earlier.filter(|call| fresh != "per_thread" && call["function"] == fresh);
        assert_eq!(test["outputs"]["return"], 1 + counted.count(), "{fresh}");
    }
    assert!(some_test(&report, "quit_if_negative", "outputs", "<exit>", json!(4)));
    assert!(some_test(&report, "quit_if_negative", "outputs", "<stdout>", json!("negative\n")));
    assert!(some_test(&report, "copy_of", "inputs", "<failing allocation>", json!(1)));
    assert_eq!(function(&report, "from_constructor")["tests"][0]["inputs"], json!({}));
    assert_eq!(function(&report, "from_constructor")["tests"][0]["outputs"]["return"], 42);
}

#[test]
fn a_linked_library_takes_the_place_of_stubs() {
    let scratch = Scratch::with(
        "int triple(int);\nint f(signed char x) { if (triple(x) == 21) return x; return 0; }",
    );
    scratch.write("lib.c", "int triple(int x) { return 3 * x; }");
    scratch.run(CLANG, &["-shared", "-fPIC", "lib.c", "-o", "libtriple.so"]).expect(0);
    let report = covers(&scratch, &["code.c", "--link", "libtriple.so"]);
    assert_eq!(function(&report, "f")["tests"][0]["inputs"], json!({"x": 7}));
    scratch.kpath(&["code.c", "--link", "lib.c"]).fails_with(&["lib.c", "shared library"]);
}

fn project() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("p/include/limit.h", "int clamp(int x);\nint sensor(void);\nextern int calls;\nstatic inline int twice(int x) { return x > 9 ? 18 : x + (x & 7); }");
    scratch.write("p/src/clamp.c", "#include \"limit.h\"\nint calls;\nstatic int top(void) { return sensor() > 0 ? LIMIT : 1; }\nint clamp(int x) { calls = 1; return x > top() ? 0 : x; }");
    scratch.write("p/src/app.c", "#include \"limit.h\"\nstatic int top(int x) { return twice(clamp(x & 63)); }\nint main(void) { return top(1); }");
    scratch.write("p/tool.c", "int other(int x) { return !x; }\nint main(int argc, char **argv) { return argc > 1 && argv[1][0] == '-'; }");
    scratch
}

#[test]
fn a_folder_is_one_project_whose_files_call_each_other() {
    let scratch = project();
    let report = covers(&scratch, &["p", "--", "-DLIMIT=40"]);
    assert_eq!(each(&report["functions"], "name"), ["top", "top", "clamp", "other"]);
    // The steps of twice, clamp and the other top all count.
    assert_eq!(report["functions"][0]["branches"]["total"], 6);
    covers(&scratch, &["p/tool.c", "-f", "main"]);
}

#[test]
fn a_compilation_database_gives_files_and_flags() {
    let scratch = project();
    let database = json!([
        {"directory": scratch.path("p/src"), "file": "clamp.c", "command": "gcc -O2 -fno-tree-pre -fconserve-stack -Werror -I ../include '-DLIMIT=(20 + 20)' -c -o clamp.o clamp.c"},
        {"directory": "..", "file": "src/app.c", "arguments": ["cc", "-Iinclude", "-MD", "-MF", "app.d", "-std=gnu99", "-c", "src/app.c"]},
    ]);
    scratch.write("p/build/compile_commands.json", database.to_string());
    assert_eq!(covers(&scratch, &["-p", "p/build"])["functions"].as_array().unwrap().len(), 3);
    let one = covers(&scratch, &["-p", "p/build/compile_commands.json", "p/src/app.c"]);
    assert_eq!(
        (each(&one["functions"], "name").len(), &one["functions"][0]["branches"]["total"]),
        (1, &6.into())
    );
    scratch.write("broken.json", "[{\"file\": 3}]");
    scratch.kpath(&["-p", "broken.json"]).fails_with(&["broken.json", "compilation database"]);
}

#[test]
fn a_header_is_compiled_with_its_implementation_macro() {
    let scratch = Scratch::new();
    scratch.write("lib.h", "size_t half(size_t n);\n#ifdef TINY_LIB_IMPLEMENTATION\nsize_t half(size_t n) { return n > 1 ? n / 2 : n; }\n#endif\n");
    assert_eq!(function(&covers(&scratch, &["lib.h"]), "half")["path_count"], 2);
}

#[test]
fn a_program_for_verifiers_gets_its_values_from_stubs() {
    let scratch = Scratch::with(
        "extern int __VERIFIER_nondet_int(void);
         extern void __VERIFIER_assume(int);
         extern void reach_error(void);
         int main(void) {
             int x = __VERIFIER_nondet_int(), y = __VERIFIER_nondet_int();
             __VERIFIER_assume(x > 0);
             if (x < 0) return 9;
             if (x == 1234 && y == 99) reach_error();
         }",
    );
    let report = scratch.json(&["code.c", "-f", "main"]);
    let main = function(&report, "main");
    assert_eq!(
        (&main["path_count"], each(&main["findings"], "kind")),
        (&2.into(), vec![&json!("assertion")])
    );
    assert_eq!(main["findings"][0]["inputs"]["__VERIFIER_nondet_int()"], json!([1234, 99]));
    scratch.assert_tests_pass();
}

#[test]
fn kpath_toml_keeps_options_and_contracts() {
    let scratch = Scratch::with(
        "int f(int x) { return 10 / x; }\nint g(int x) { return x > WIDTH ? 1 : 2; }\nint h(int x) { return x + 1; }",
    );
    let config = "files = ['code.c']\nclang-args = ['-DWIDTH=3']\nvalues = '0..9'\nmax-tests = 1\n\n[function.f]\nrequire = ['x > 0']\n\n[function.g]\nmax-tests = 'all'\n\n[function.h]\nskip = true\n";
    scratch.write("kpath.toml", config);
    let tests = |report: Value| {
        each(&report["functions"], "tests")
            .iter()
            .map(|tests| tests.as_array().unwrap().len())
            .collect::<Vec<_>>()
    };
    scratch.kpath(&[]).expect(0);
    assert_eq!(tests(scratch.json(&["gen"])), [1, 2]);
    assert_eq!(tests(scratch.json(&["gen", "--max-tests", "0"])), [0, 0]);
    for (wrong, words) in [
        ("max-test = 3", ["unknown key `max-test`", "max-tests"]),
        ("[function.f]\nrequires = 'x > 0'", ["[function.f]", "did you mean `require`"]),
        ("seed = 'one'", ["kpath.toml", "seed"]),
        (
            "files = ['code.c']\nclang-args = ['-DWIDTH=3']\n[function.ff]",
            ["ff", "did you mean `f`"],
        ),
        ("format = 2", ["format", "upgrade"]),
    ] {
        scratch.write("kpath.toml", wrong);
        scratch.kpath(&["gen"]).fails_with(&words);
    }
}

#[test]
fn zlibs_adler32_yields_tests_that_pass() {
    let scratch = Scratch::new();
    let file = vendored("libz-sys/src/zlib/adler32.c");
    let report = scratch.json(&[file.to_str().unwrap(), "--runs", "100000"]);
    assert!(
        each(&report["functions"], "tests").iter().all(|tests| tests.as_array().unwrap().len() > 5)
    );
    assert_eq!(
        function(&report, "adler32_combine")["branches"],
        json!({"covered": 10, "total": 10})
    );
    scratch.assert_tests_pass();
}

#[test]
fn an_inline_function_with_a_prototype_is_defined_for_other_files() {
    let scratch =
        Scratch::with("int twice(int x);\ninline int twice(int x) { return x > 9 ? 9 : 2; }");
    scratch.write("user.c", "int twice(int x);\nint use(void) { return twice(10); }");
    let report = scratch.json(&["code.c", "user.c"]);
    assert_eq!(function(&report, "use")["tests"][0]["outputs"]["return"], 9);
    scratch.assert_tests_pass();
}

#[test]
fn a_function_that_is_always_inlined_is_tested_like_any_other() {
    let scratch = Scratch::with(
        "#include <emmintrin.h>
        static inline __attribute__((always_inline)) int clamp(int x) { return x > 9 ? 9 : x; }
        int doubled(int x) { __m128i v = _mm_set1_epi32(clamp(x)); return _mm_cvtsi128_si32(_mm_add_epi32(v, v)); }",
    );
    let report = scratch.json(&["code.c", "-j1", "--runs", "2000"]);
    assert_eq!(each(&report["functions"], "path_count"), [2, 2]);
    scratch.assert_tests_pass();
}
