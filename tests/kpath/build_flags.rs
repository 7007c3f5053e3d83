//! The user's compiler flags are honoured, or the difference is said.

use serde_json::{Value, json};

use crate::support::{CLANG, Scratch, function};

fn write_database(scratch: &Scratch, entries: &[(&str, &str)]) {
    let entry = |(file, command): &(&str, &str)| {
        let command = format!("{command} -o out.o -c ../{file}");
        json!({ "directory": scratch.path("b"), "file": format!("../{file}"), "command": command })
    };
    scratch
        .write("b/compile_commands.json", entries.iter().map(entry).collect::<Value>().to_string());
}

/// What `f` returns in the search, and the lines on standard error that are warnings.
fn returned(scratch: &Scratch, arguments: &[&str]) -> (Value, Vec<String>) {
    let options = ["-f", "f", "-j1", "--runs", "100", "--json"];
    let ran = scratch.kpath(&[&["gen"], &options[..], arguments].concat()).expect(0);
    let report: Value = serde_json::from_str(&ran.stdout).unwrap();
    let warnings = ran.stderr.lines().filter(|line| line.starts_with("warning: "));
    let value = function(&report, "f")["tests"][0]["outputs"]["return"].clone();
    (value, warnings.map(str::to_owned).collect())
}

fn assert_both_compilers_pass(scratch: &Scratch) {
    for compiler in ["gcc", CLANG] {
        assert!(scratch.check(compiler, "").expect(0).stdout.contains("ok 1"));
    }
}

#[test]
fn the_search_and_the_tests_see_what_the_builds_own_command_sees() {
    let scratch = Scratch::with(
        "#include <board.h>
        #ifdef __SSE4_2__
        #define SSE 16
        #else
        #define SSE 0
        #endif
        int f(void) { return LISTED + WRAPPED + FORCED + BOARD + SSE + ((char)-1 > 0) * 32; }",
    );
    scratch.write("b/flags.rsp", "-DLISTED=1\n'--include=../my config.h'");
    scratch.write("my config.h", "#define FORCED 4\n");
    scratch.write("root/usr/include/board.h", "#define BOARD 8\n");
    let command =
        "gcc @flags.rsp -Wp,-DWRAPPED=2 -fno-signed-char --sysroot=../root -march=x86-64-v2";
    scratch.write("main.c", "int f(void); int main(void) { return f(); }");
    let native = format!("cd b && {command} -c ../code.c && gcc code.o ../main.c && ./a.out");
    scratch.run("sh", &["-c", &native]).expect(63);
    write_database(&scratch, &[("code.c", command)]);
    assert_eq!(returned(&scratch, &["-p", "b"]), (json!(63), vec![]));
    assert_both_compilers_pass(&scratch);
}

#[test]
fn a_precompiled_header_is_read_from_its_text() {
    let scratch = Scratch::with("int f(void) { return ANSWER; }");
    scratch.write("b/cmake_pch.h", "#define ANSWER 42\n");
    scratch.write("b/cmake_pch.h.pch", "made by another compiler");
    scratch.write("b/cmake_pch.h.c", "");
    let cmake = "clang -Winvalid-pch -Xclang -include-pch -Xclang cmake_pch.h.pch \
        -Xclang -include -Xclang cmake_pch.h";
    let maker = ("b/cmake_pch.h.c", "clang -Xclang -emit-pch -x c-header");
    write_database(&scratch, &[maker, ("code.c", cmake)]);
    assert_eq!(returned(&scratch, &["-p", "b"]), (json!(42), vec![]));
    assert_both_compilers_pass(&scratch);

    // Meson names a header that lies on no include path, and has an entry for it.
    scratch.write("pch/all.h", "#define ANSWER 43\n");
    write_database(
        &scratch,
        &[("pch/all.h", "cc"), ("code.c", "cc -fpch-preprocess -include all.h")],
    );
    assert_eq!(returned(&scratch, &["-p", "b"]), (json!(43), vec![]));
}

#[test]
fn a_cross_compiler_gives_its_char_and_enums_and_one_warning() {
    let scratch = Scratch::with(
        "#include <stdint.h>
        enum mode { OFF, ON };
        int f(void) { return (uint8_t)sizeof(enum mode) + ((char)-1 > 0) * 10; }",
    );
    scratch.write("other.c", "int g(void) { return 0; }");
    let command = "ccache /opt/bin/arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb --specs=nano.specs -Os \
        -ffreestanding -ffunction-sections";
    write_database(&scratch, &[("code.c", command), ("other.c", command)]);
    let (value, warnings) = returned(&scratch, &["-p", "b"]);
    assert_eq!((value, warnings.len()), (json!(11), 1), "{warnings:?}");
    for words in ["arm-none-eabi", "`long` and pointers", "-mcpu=cortex-m4", "nano.specs"] {
        assert!(warnings[0].contains(words), "{warnings:?}");
    }
    assert_both_compilers_pass(&scratch);
    let (value, warnings) = returned(&scratch, &["code.c", "--", "--target=riscv32-unknown-elf"]);
    assert_eq!((value, warnings.len()), (json!(14), 1), "{warnings:?}");
}

#[test]
fn entries_that_differ_in_meaning_and_a_missing_entry_are_said() {
    let scratch = Scratch::with("int f(void) { return MODE; }");
    write_database(&scratch, &[("code.c", "cc -DMODE=1"), ("code.c", "cc -fPIC -DMODE=1")]);
    assert_eq!(returned(&scratch, &["-p", "b"]), (json!(1), vec![]));
    write_database(&scratch, &[("code.c", "cc -DMODE=1"), ("code.c", "cc -DMODE=2")]);
    scratch.write("new.c", "int g(void) { return 0; }");
    let (value, warnings) = returned(&scratch, &["-p", "b", "code.c", "new.c"]);
    assert_eq!((value, warnings.len()), (json!(1), 2), "{warnings:?}");
    assert!(warnings[0].contains("no entry") && warnings[0].contains("new.c"), "{warnings:?}");
    assert!(warnings[1].contains("code.c") && warnings[1].contains("-DMODE=2"), "{warnings:?}");
}

#[test]
fn flags_for_another_abi_are_refused_and_the_old_tests_stay() {
    let scratch = Scratch::with("int f(void) { return sizeof(long); }");
    returned(&scratch, &["code.c"]);
    let written =
        || ["test_code.c", "report.json"].map(|f| scratch.read(&format!("kpath-out/{f}")));
    let before = written();
    scratch.write("flags", "-m32");
    for flag in ["-m32", "-mx32", "-m16", "-mlong-double-64", "-mno-sse"] {
        scratch.kpath(&["code.c", "--", flag]).fails_with(&[flag, "leave it out"]);
    }
    scratch.kpath(&["code.c", "--", "@flags"]).fails_with(&["-m32"]);
    scratch.kpath(&["code.c", "--", "@absent"]).fails_with(&["@absent", "no such file"]);
    scratch.kpath(&["replay", "kpath-out", "--", "-m32"]).fails_with(&["-m32", "leave it out"]);
    assert_eq!(written(), before);

    write_database(&scratch, &[("code.c", "cc -m32")]);
    let (value, warnings) = returned(&scratch, &["-p", "b"]);
    assert!(value == 8 && warnings[0].contains("-m32"), "{value} {warnings:?}");
}

#[test]
fn a_macro_that_varies_is_fixed_wherever_it_is_used() {
    let scratch = Scratch::with(
        "#include \"log.h\"\n#include <vendor.h>\nconst char *f(void) { return WHERE WHEN STAMP; }",
    );
    scratch.write("log.h", "#define WHERE __FILE__ __BASE_FILE__");
    scratch.write("vendor/vendor.h", "#define WHEN __DATE__ __TIME__");
    let flags = ["code.c", "--", "-isystem", "vendor", "-DSTAMP=__TIMESTAMP__"];
    let (value, _) = returned(&scratch, &flags);
    let expected = "code.ccode.cJan  1 197000:00:00Thu Jan  1 00:00:00 1970";
    assert!(value.to_string().contains(expected), "{value}");
    assert_both_compilers_pass(&scratch);
    assert_eq!(scratch.json(&["replay"])["differences"], 0);
}

#[test]
fn a_macro_that_kpath_switches_on_is_named_and_a_guard_is_none() {
    let scratch = Scratch::new();
    scratch.write(
        "lib.h",
        "#if !defined(LIB_IMPL)\n#define LIB_IMPL\nstatic int f(void) {\n\
         #ifdef SLOW_IMPL\nreturn 1;\n#else\nreturn 2;\n#endif\n}\n#endif\n",
    );
    let (value, warnings) = returned(&scratch, &["lib.h"]);
    assert!(value == 1 && warnings.len() == 1, "{value} {warnings:?}");
    assert!(warnings[0].contains("`-- -USLOW_IMPL`"), "{warnings:?}");
    assert_eq!(returned(&scratch, &["lib.h", "--", "-USLOW_IMPL"]), (json!(2), Vec::new()));
}
