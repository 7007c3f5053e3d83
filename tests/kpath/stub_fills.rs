//! Stubs and callbacks fill what they are handed, and never more.

use serde_json::Value;

use crate::support::{Scratch, each};

const DRIVER: &str = r#"#include <stddef.h>
#include <stdint.h>
#include <string.h>
int bus_read(uint8_t address, uint8_t *to, size_t len);
void get_mode(uint8_t *mode);
void get_label(char *label, size_t size);
int mailbox_take(void *box, void *item, unsigned ticks);
int slot_take(void *item);
size_t port_read(void *to, size_t size);
struct note { uint8_t kind; int16_t level; };
struct pair { uint8_t mode, kept; };
typedef int reader(void *context, unsigned char *to, size_t size, size_t *delivered);

int chip(void) {
    uint8_t id[3] = {0};
    if (bus_read(7, id, 3)) return -1;
    return id[0] == 'K' && id[2] == 0x91 ? id[1] : -2;
}
int mode(void) {
    struct pair pair = {0, 5};
    get_mode(&pair.mode);
    return pair.mode == 0x33 ? pair.kept : 0;
}
int short_buffer(void) {
    uint8_t two[2];
    bus_read(1, two, 40);
    return two[1] == 0xee ? 1 : 0;
}
int label(void) {
    char text[4];
    get_label(text, sizeof text);
    return strlen(text) == 3 ? 1 : 0;
}
int next_note(void *box) {
    struct note note;
    if (!mailbox_take(box, &note, 100)) return 0;
    return note.kind == 9 ? note.level : -1;
}
int two_kinds(void) {
    uint16_t small;
    uint64_t large;
    slot_take(&small);
    slot_take(&large);
    return small == 0x1234 && large >> 56 == 0x7f ? 1 : 0;
}
int last_byte(void) {
    char bytes[5];
    size_t n = port_read(bytes, sizeof bytes);
    return n == 5 && bytes[n - 1] == '!' ? 1 : 0;
}
int by_callback(reader *read, void *context) {
    unsigned char bytes[4];
    size_t delivered = 0;
    if (!read(context, bytes, sizeof bytes, &delivered) || delivered == 0) return -1;
    return bytes[delivered - 1] == '$' ? 1 : 0;
}"#;

#[test]
fn every_branch_behind_a_filled_buffer_is_taken_with_no_finding() {
    let scratch = Scratch::with(DRIVER);
    let report = scratch.json(&["code.c", "--runs", "60000", "--no-mutants"]);
    for function in report["functions"].as_array().unwrap() {
        let (name, branches) = (&function["name"], &function["branches"]);
        assert_eq!(branches["covered"], branches["total"], "{name}");
        assert_eq!(each(&function["findings"], "message"), [&Value::Null; 0], "{name}");
    }
    let written = scratch.read("kpath-out/test_code.c");
    for line in [
        "KPATH_STORES(mailbox_take, 2, struct note, {.kind = 9",
        "KPATH_SIZES(bus_read, 2, 2);",
        "KPATH_SIZES(slot_take, 1, 2, 8);",
    ] {
        assert!(written.contains(line), "no {line} in {written}");
    }
    scratch.assert_tests_pass();
    scratch.kpath(&["replay"]).expect(0);
}
