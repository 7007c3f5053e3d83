//! The exported tests assert the calls of stubs and callbacks.

use crate::support::Scratch;

const DRIVER: &str = r#"#include <stdint.h>
#include <string.h>
struct frame { uint16_t id; uint8_t flags; };
void select_chip(int on);
void put(uint8_t byte);
void post(const uint8_t *bytes, unsigned len);
void note(const char *text, double level);
void submit(const struct frame *frame);
void start(uint8_t speed) {
    uint8_t packet[3] = {0x55, speed, WRONG == 1 ? 0xAB : 0xAA};
    struct frame frame = {0x123, WRONG == 2 ? 1 : 2};
    if (WRONG != 3) select_chip(1);
    post(packet, sizeof packet);
    note(WRONG == 4 ? "stopped" : "started", WRONG == 5 ? 0.25 : 0.5);
    submit(&frame);
    for (int i = 0; i < (WRONG == 6 ? 41 : 40); i++) put(0xFF);
    if (WRONG != 7) select_chip(0);
}"#;

#[test]
fn a_failure_names_the_call_and_the_argument() {
    let scratch = Scratch::with(&format!("#ifndef WRONG\n#define WRONG 0\n#endif\n{DRIVER}"));
    scratch.kpath(&["code.c"]).expect(0);
    let written = scratch.read("kpath-out/test_code.c");
    for line in [
        "KPATH_EXPECT(select_chip, 1);",
        "KPATH_EXPECT(note, \"started\", 0.5);",
        "KPATH_TIMES(40)\n        KPATH_EXPECT(put, 0xff);",
    ] {
        assert!(written.contains(line), "no {line} in {written}");
    }
    scratch.assert_tests_pass();
    let failures: [&[&str]; 7] = [
        &["argument 1 of post", "[2]"],
        &["argument 1, member flags of submit"],
        &["expected: select_chip", "actual: post"],
        &["argument 1 of note", "stopped"],
        &["argument 2 of note"],
        &["expected: select_chip", "actual: put"],
        &["expected: select_chip", "actual: no call"],
    ];
    for (slip, words) in (1..).zip(failures) {
        let printed = scratch.check("gcc", &format!("-DWRONG={slip}")).expect(2).stdout;
        assert!(words.iter().all(|word| printed.contains(word)), "slip {slip}: {printed}");
    }
}

#[test]
fn a_callback_is_expected_with_its_numbers_and_its_context() {
    let code = "void each_even(int n, void (*visit)(void *, int), void *context) {
        for (int i = 0; i < n && i < 4; i += 2) visit(context, i);
    }";
    let scratch = Scratch::with(code);
    scratch.kpath(&["code.c", "--runs", "5000"]).expect(0);
    scratch.assert_tests_pass();
    for slip in ["visit(context, i + 1)", "visit(0, i)", "(void)0"] {
        scratch.write("code.c", code.replace("visit(context, i)", slip));
        assert!(scratch.check("gcc", "").stdout.contains("not ok"), "{slip}");
    }
}

/// MemorySanitizer is the judge: it stops a test that compares a byte which nothing has set.
#[test]
fn unset_bytes_and_the_order_that_c_leaves_open_are_not_asserted() {
    let scratch = Scratch::with(
        "struct padded { char tag; int value; char spare[4]; };
        void post(const unsigned char *bytes, unsigned len);
        void submit(const struct padded *record);
        int left(int), right(int);
        void report(int a, int b);
        void half(unsigned char first) { unsigned char bytes[4]; bytes[0] = first; bytes[1] = 7; post(bytes, 4); }
        void record(char tag) { struct padded it; it.tag = tag; it.value = 9; submit(&it); }
        void both(void) { report(left(1), right(2)); }",
    );
    scratch.kpath(&["code.c", "--runs", "2000"]).expect(0);
    let written = scratch.read("kpath-out/test_code.c");
    assert!(written.contains(", 7)") && written.contains("value, 9)"), "{written}");
    scratch.assert_tests_pass();
    scratch.check(crate::support::CLANG, "-fsanitize=memory").expect(0);
}

#[test]
fn no_line_number_is_asserted_in_a_call_or_in_text() {
    let code = r#"#include <stdio.h>
        #define SPELL_(x) #x
        #define SPELL(x) SPELL_(x)
        #define SAY(...) say(__LINE__, __VA_ARGS__)
        #define PRINT(format, ...) printf("%d: " format, __LINE__, __VA_ARGS__)
        void say(int line, const char *text);
        int called(void) { SAY(
            "text"); return 1; }
        int printed(void) { PRINT("%s",
            "text"); return 1; }
        int stored(char out[40]) { sprintf(out, "at %d", __LINE__); return 1; }
        const char *spelt(void) { return "at " SPELL(__LINE__); }
        void plain(void) { puts("at 13"); }"#;
    let scratch = Scratch::with(code);
    scratch.kpath(&["code.c", "--runs", "1000"]).expect(0);
    let written = scratch.read("kpath-out/test_code.c");
    assert!(written.contains(r#"KPATH_EXPECT(say, KPATH_ANY, "text");"#), "{written}");
    assert!(written.contains("at 13"), "{written}");
    scratch.write("code.c", format!("\n{code}"));
    scratch.check("gcc", "").expect(0);
}
