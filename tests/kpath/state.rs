//! State that is built by calling the library, and the tests and findings that come of it.

use serde_json::{Value, json};

use crate::support::{SANITIZERS, Scratch, each, function};

pub const QUICK: [&str; 3] = ["--runs", "30000", "-j1"];

const STACK_H: &str = "
typedef struct stack stack;
stack *stack_new(void);
int stack_push(stack *s, int value);
int stack_pop(stack *s, int *value);
int stack_depth(const stack *s);
void stack_trim(stack *s);
void stack_free(stack *s);";

/// With FORGETFUL, `stack_trim` leaves the room as it was. With LEAKY, `stack_free` loses the items.
const STACK: &str = r#"#include <stdlib.h>
#include "stack.h"
struct stack { int *items; int used, room; };
static int resize(stack *s, int room) {
    int *items = realloc(s->items, room * sizeof *items);
    if (!items) return 0;
    s->items = items;
    return 1;
}
static unsigned twice(unsigned n) { return 2 * n; }
stack *stack_new(void) { return calloc(1, sizeof(stack)); }
int stack_push(stack *s, int value) {
    if (s->used == s->room) {
        if (!resize(s, s->room ? twice(s->room) : 2)) return -1;
        s->room = s->room ? twice(s->room) : 2;
    }
    s->items[s->used++] = value;
    return 0;
}
int stack_pop(stack *s, int *value) {
    if (s->used == 0) return -1;
    *value = s->items[--s->used];
    return 0;
}
int stack_depth(const stack *s) { return s->used; }
void stack_trim(stack *s) {
    if (s->used < 3 || !resize(s, s->used)) return;
#ifndef FORGETFUL
    s->room = s->used;
#endif
}
void stack_free(stack *s) {
#ifndef LEAKY
    free(s->items);
#endif
    free(s);
}"#;

fn stack() -> Scratch {
    let scratch = Scratch::with(STACK);
    scratch.write("stack.h", STACK_H);
    scratch
}

pub fn generate(scratch: &Scratch, more: &[&str]) -> Value {
    scratch.json(&[&["code.c"], &QUICK[..], more].concat())
}

pub fn findings(report: &Value) -> Vec<&Value> {
    let lists = each(&report["functions"], "findings");
    lists.into_iter().flat_map(|list| list.as_array().unwrap()).collect()
}

#[track_caller]
pub fn assert_covered(report: &Value, names: &[&str]) {
    for name in names {
        let branches = &function(report, name)["own_branches"];
        assert_eq!(branches["covered"], branches["total"], "{name}");
    }
}

/// LeakSanitizer is the judge of whether the tests free what they own, and ASan of whether they use
/// what they do not.
pub fn assert_tests_keep_the_rules(scratch: &Scratch) {
    let flags = format!("CFLAGS={SANITIZERS}");
    let arguments =
        ["ASAN_OPTIONS=detect_leaks=1", "make", "-s", "-C", "kpath-out", "check", &flags];
    let ran = scratch.run("env", &arguments).expect(0);
    assert!(!ran.stderr.contains("Sanitizer"), "{}", ran.stderr);
}

#[test]
fn public_tests_outlive_a_change_of_private_names_and_still_catch_a_change_of_behaviour() {
    let scratch = stack();
    let report = generate(&scratch, &[]);
    assert_covered(&report, &["stack_push", "stack_pop", "stack_trim", "resize"]);
    assert_eq!(findings(&report), [&Value::Null; 0]);
    assert_tests_keep_the_rules(&scratch);
    let public = scratch.read("kpath-out/test_code.c");
    assert!(public.contains("stack_depth(s)") && !public.contains("code.c\""), "{public}");

    // The helper with state has no tests of its own, and the one without has a file of its own.
    let resize = function(&report, "resize");
    assert_eq!(
        (&resize["tests"], &resize["through"]),
        (&json!([]), &json!(["stack_push", "stack_trim"]))
    );
    assert!(scratch.read("kpath-out/test_code_private.c").contains("twice("));

    let code = scratch.read("code.c");
    scratch.write("code.c", code.replace("used", "count").replace("resize", "fit"));
    scratch.check("gcc", "").expect(0);
    scratch.write("code.c", code.replace("twice", "doubled"));
    let ran = scratch.check("gcc", "").expect(2);
    assert!(ran.stdout.contains("ok 1 - test_stack_new_1") && !ran.stdout.contains("not ok"));
    assert!(ran.stdout.contains("# build/test_code_private failed"), "{}", ran.stdout);
    scratch.write("code.c", code.replace("s->items[--s->used]", "s->items[s->used - 1]"));
    assert!(scratch.check("gcc", "").expect(2).stdout.contains("stack_depth(s)"));
}

#[test]
fn a_fault_that_takes_several_calls_is_confirmed_shrunk_and_reproduced() {
    let scratch = stack();
    let report = generate(&scratch, &["-f", "stack_push", "--", "-DFORGETFUL"]);
    let [finding] = findings(&report)[..] else { panic!("{report:#}") };
    assert_eq!((&finding["kind"], &finding["confirmed"]), (&json!("out-of-bounds"), &json!(true)));
    let calls = each(&finding["before"], "function");
    assert!(calls.len() <= 5 && calls[0] == "stack_new" && calls[calls.len() - 1] == "stack_trim");
    let ran = scratch.run("make", &["-s", "-C", "kpath-out", "findings"]).expect(0);
    assert!(ran.stderr.contains("heap-buffer-overflow"), "{}", ran.stderr);

    scratch.kpath(&["replay"]).expect(0);
    scratch.write("code.c", scratch.read("code.c").replace("#ifndef FORGETFUL", "#if 1"));
    assert_eq!(
        scratch.json(&["replay"])["functions"][0]["differences"][0]["kind"],
        "mended-finding"
    );
}

#[test]
fn a_leak_has_the_line_of_its_allocation() {
    let scratch = stack();
    let report = generate(&scratch, &["--", "-DLEAKY"]);
    let [finding] = findings(&report)[..] else { panic!("{report:#}") };
    assert_eq!(
        [&finding["kind"], &finding["line"], &finding["confirmed"]],
        [&json!("leak"), &json!(5), &json!(true)]
    );
    assert_eq!(function(&report, "stack_free")["findings"][0], *finding);
    let ran = scratch.run("make", &["-s", "-C", "kpath-out", "findings"]).expect(0);
    assert!(ran.stderr.contains("LeakSanitizer"), "{}", ran.stderr);
}

#[test]
fn a_leak_on_an_error_path_is_found_and_memory_that_is_kept_or_returned_is_none() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        void take(void *memory);
        void *cache;
        int lose(int n) { char *p = malloc(4); if (n == 7) return -1; free(p); return 0; }
        void keep(void) { cache = malloc(4); }
        char *give(void) { char *p = malloc(4); return p ? p + 1 : p; }
        void *resize(void *p, size_t n) { return realloc(p, n); }
        void pass(void) { take(malloc(4)); }",
    );
    let report = generate(&scratch, &[]);
    let [finding] = findings(&report)[..] else { panic!("{report:#}") };
    assert_eq!((&finding["line"], &finding["inputs"]), (&json!(4), &json!({"n": 7})));
}

#[test]
fn what_is_handed_over_is_neither_used_nor_freed_again() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        struct item { int weight; struct item *next; };
        struct bag { struct item *first; int count; };
        struct item *item_new(int weight) {
            struct item *it = calloc(1, sizeof *it);
            if (it) it->weight = weight;
            return it;
        }
        void item_free(struct item *it) { free(it); }
        int bag_open(struct bag **out) { *out = calloc(1, sizeof **out); return *out ? 0 : -1; }
        void bag_put(struct bag *b, struct item *it) { it->next = b->first; b->first = it; b->count++; }
        struct item *bag_top(struct bag *b) { return b->first; }
        struct item *bag_take(struct bag *b) {
            struct item *it = b->first;
            if (it) b->first = it->next, it->next = NULL, b->count--;
            return it;
        }
        int bag_heavy(const struct bag *b) {
            if (b->count < 2) return 0;
            return b->first->weight == 1234 && b->first->next->weight > 5;
        }
        void bag_free(struct bag *b) { while (b->first) item_free(bag_take(b)); free(b); }",
    );
    scratch.write("bag.h", "struct item; struct bag; struct item *item_new(int); void item_free(struct item *);
        int bag_open(struct bag **); void bag_put(struct bag *, struct item *); void bag_free(struct bag *);
        struct item *bag_top(struct bag *), *bag_take(struct bag *); int bag_heavy(const struct bag *);");
    scratch.write("code.c", format!("#include \"bag.h\"\n{}", scratch.read("code.c")));
    let report = generate(&scratch, &[]);
    assert_eq!(findings(&report), [&Value::Null; 0]);
    assert_covered(&report, &["bag_take", "bag_heavy", "bag_free"]);
    assert_tests_keep_the_rules(&scratch);
}

#[test]
fn a_struct_that_another_object_has_used_up_is_not_used_again() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        struct page { char *text; int used; };
        struct press { int *totals, pages; };
        int page_init(struct page *p) { p->used = 0; return (p->text = malloc(4)) ? 0 : -1; }
        void page_add(struct page *p, char c) { if (p->used < 4) p->text[p->used++] = c; }
        void page_destroy(struct page *p) { free(p->text); p->text = NULL; }
        int press_init(struct press *s) { s->pages = 0; return (s->totals = calloc(1, 4)) ? 0 : -1; }
        int press_print(struct press *s, struct page *p) {
            if (p->used > 1) *s->totals += p->used, s->pages++;
            page_destroy(p);
            return *s->totals;
        }
        void press_destroy(struct press *s) { free(s->totals); }",
    );
    let report = generate(&scratch, &[]);
    assert_eq!(findings(&report), [&Value::Null; 0]);
    assert_covered(&report, &["page_add", "press_print"]);
    assert_tests_keep_the_rules(&scratch);
}

#[test]
fn an_operation_is_repeated_with_new_keys_until_a_table_grows() {
    let scratch = Scratch::with(
        "#include <string.h>
        struct set { const char *names[64]; int count; };
        void set_init(struct set *s) { s->count = 0; }
        void set_add(struct set *s, const char *name) {
            for (int i = 0; i < s->count; i++) if (!strcmp(s->names[i], name)) return;
            if (s->count < 64) s->names[s->count++] = name;
        }
        int set_is_full(const struct set *s) { if (s->count == 64) return 1; return 0; }",
    );
    let report = generate(&scratch, &["-f", "set_is_full"]);
    let tests = &function(&report, "set_is_full")["tests"];
    let full =
        tests.as_array().unwrap().iter().find(|test| test["outputs"]["return"] == 1).unwrap();
    assert_eq!(full["before"][1]["repeat"], json!({"times": 64, "counting": "name"}));
    scratch.assert_tests_pass();
}

#[test]
fn the_caller_sets_its_members_of_a_shared_struct_and_a_reader_gets_what_the_writer_made() {
    let scratch = Scratch::new();
    scratch.write(
        "codec.h",
        "struct flow { const unsigned char *next_in; unsigned avail_in; unsigned char *next_out;
            unsigned avail_out; struct inner *state; };
        int encode_init(struct flow *f, int version), encode(struct flow *f); void encode_end(struct flow *f);
        int decode_init(struct flow *f), decode(struct flow *f); void decode_end(struct flow *f);",
    );
    let head = "#include <stdlib.h>\n#include \"codec.h\"\nstruct inner { unsigned sum; };
        static unsigned char mix(struct inner *s, unsigned char c) { s->sum = s->sum * 31 + c + 7; return s->sum >> 3; }";
    let ends = |name: &str, more: &str, check: &str| {
        format!(
            "int {name}_init(struct flow *f{more}) {{ {check}
                if (!(f->state = calloc(1, sizeof *f->state))) return -1;
                return 0; }}
            void {name}_end(struct flow *f) {{ free(f->state); }}"
        )
    };
    let encode = "int encode(struct flow *f) {
        if (f->avail_in < 2 || f->avail_out < 16) return -1;
        for (int i = 0; i < 16; i++) *f->next_out++ = mix(f->state, f->next_in[0]), f->avail_out--;
        return 0; }";
    let decode = "int decode(struct flow *f) {
        for (unsigned c = 0; c < 256 && f->avail_in >= 16; c++) {
            unsigned char wrong = f->state->sum = 0;
            for (int i = 0; i < 16; i++) wrong |= mix(f->state, c) ^ f->next_in[i];
            if (!wrong) return 1;
        }
        return 0; }";
    let strict = ends("encode", ", int version", "if (version != 271828) return -2;");
    scratch.write("encode.c", [head, &strict, encode].join("\n"));
    scratch.write("decode.c", [head, &ends("decode", "", ""), decode].join("\n"));
    let report =
        scratch.json(&["encode.c", "decode.c", "--runs", "5000", "-j1", "--max-tests", "9"]);
    assert_eq!(findings(&report), [&Value::Null; 0]);
    assert_covered(&report, &["encode", "decode"]);
    for test in function(&report, "decode")["tests"].as_array().unwrap() {
        assert!(
            each(&test["before"], "function")
                .iter()
                .all(|it| it.as_str().unwrap().starts_with("decode"))
        );
        let members: Vec<_> = test["inputs"]["*f"].as_object().unwrap().keys().collect();
        assert_eq!(members, ["next_in", "avail_in"]);
    }
    assert_tests_keep_the_rules(&scratch);
}

#[test]
fn a_constructor_with_many_checks_is_passed_and_what_a_setter_keeps_has_the_members_that_others_read()
 {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        struct label { int size, colour; const char *text; char unused[300]; };
        struct pen { int mode; const struct label *label; };
        struct pen *pen_new_with(int mode, int a, int b, int c, int d) {
            if (a != 1201 || b != 77031 || c != -4099 || d != 600613) return NULL;
            struct pen *p = calloc(1, sizeof *p);
            if (p) p->mode = mode > 9000 && mode < 9003;
            return p;
        }
        struct pen *pen_new(void) { return pen_new_with(0, 1201, 77031, -4099, 600613); }
        void pen_label(struct pen *p, const struct label *label) { p->label = label; }
        int pen_draw(struct pen *p) {
            if (p->mode && p->label && p->label->colour == 5 && *p->label->text == 'x') return p->mode--;
            return 0;
        }
        void pen_free(struct pen *p) { free(p); }",
    );
    let report = generate(&scratch, &["-f", "pen_draw"]);
    assert_eq!(findings(&report), [&Value::Null; 0]);
    assert_covered(&report, &["pen_draw"]);
    assert_tests_keep_the_rules(&scratch);
}

#[test]
fn a_private_table_is_no_input_and_every_branch_keeps_a_test_unless_their_number_is_given() {
    let cases: String = (0..120).map(|n| format!("case {n}: return table[{}];\n", n % 2)).collect();
    let scratch = Scratch::with(&format!(
        "#include \"pick.h\"\nint table[2] = {{5, 6}};\nint pick(int n) {{ switch (n) {{ {cases} }} return 0; }}"
    ));
    scratch.write("pick.h", "int pick(int n);");
    let tests =
        |more| generate(&scratch, more)["functions"][0]["tests"].as_array().cloned().unwrap();
    let all = tests(&[]);
    assert_eq!((all.len(), tests(&["--max-tests", "100"]).len()), (121, 100));
    assert!(all.iter().all(|test| test["public"] == true && test["inputs"]["table"].is_null()));
}

#[test]
fn an_assertion_that_a_member_was_set_blames_the_caller_and_one_on_a_count_does_not() {
    let scratch = Scratch::with(
        "#include <assert.h>
        struct port { const char *name; int depth; };
        void port_init(struct port *p) { p->name = 0; p->depth = 0; }
        void port_name(struct port *p) { p->name = \"one\"; }
        static void enter(struct port *p) {
            assert(p->name);
            assert(p->depth < 3);
            p->depth++;
        }
        void port_enter(struct port *p) { enter(p); }",
    );
    let report = generate(&scratch, &["-f", "port_enter"]);
    let found = &function(&report, "port_enter")["findings"];
    assert_eq!(
        (each(found, "line"), each(found, "confirmed")),
        (vec![&json!(6), &json!(7)], vec![&json!(false), &json!(true)])
    );
}

#[test]
fn a_small_function_starts_from_the_states_that_a_large_one_has_reached() {
    // Fifty conditions make a function large.
    let check = |nth| format!("if (text[{}] != {}) return {nth};\n", nth % 20, 40 + nth % 20 * 3);
    let checks: String = (0..50).map(check).collect();
    let scratch = Scratch::with(&format!(
        "struct lock {{ int tries; const char *key; }};
        void lock_init(struct lock *l) {{ l->tries = 0; l->key = 0; }}
        int lock_try(struct lock *l, const char text[20]) {{ {checks} l->tries = 7; return 50; }}
        int lock_is_open(const struct lock *l) {{ return l->tries == 7 ? 1 : 0; }}"
    ));
    let covered =
        |more| function(&generate(&scratch, more), "lock_is_open")["branches"]["covered"].clone();
    assert_eq!(
        [covered(&["-f", "lock_is_open"]), covered(&[]), covered(&["--shard", "3/3"])],
        [1, 2, 2]
    );
}

#[test]
fn static_state_is_set_up_first_and_a_hook_allocates_what_it_is_asked_for() {
    let scratch = Scratch::with(
        "#include <string.h>
        static void *(*grab)(unsigned long);
        void pool_init(void *(*f)(unsigned long)) { grab = f; }
        int pool_fill(void) { static char *last; last = grab(100); if (!last) return 0; memset(last, 1, 100); return 1; }
        int knock(char c) {
            static int heard;
            heard = c == \"door\"[heard] ? heard + 1 : 0;
            if (heard < 4) return 0;
            return heard = 0, 1;
        }",
    );
    let report = generate(&scratch, &[]);
    assert_eq!(findings(&report), [&Value::Null; 0]);
    assert_covered(&report, &["pool_fill", "knock"]);
    scratch.assert_tests_pass();
}

#[test]
fn what_is_learnt_is_listed_and_can_be_corrected_or_switched_off() {
    let scratch = stack();
    let listed = scratch.json(&["list", "code.c"]);
    let roles = ["stack_new", "stack_push", "stack_depth", "stack_free"]
        .map(|name| &function(&listed, name)["role"]);
    assert_eq!(roles, ["makes", "changes", "observes", "destroys"]);
    assert_eq!(function(&listed, "resize")["public"], false);

    scratch.write(
        "kpath.toml",
        "[function.stack_trim]\nrole = 'none'\n[function.stack_push]\nrequire = 'value == 41'",
    );
    let report = generate(&scratch, &["-f", "stack_pop", "--", "-DFORGETFUL"]);
    let popped = &function(&report, "stack_pop")["tests"][1];
    assert_eq!(popped["before"][1]["inputs"]["value"], 41);
    assert_eq!(findings(&generate(&scratch, &["-f", "stack_push", "--", "-DFORGETFUL"])).len(), 0);
    scratch.write("kpath.toml", "[function.stack_trim]\nrole = 'shrinks'");
    scratch.kpath(&["code.c"]).fails_with(&["[function.stack_trim]", "changes"]);

    scratch.write("kpath.toml", "state = 'invented'");
    let report = generate(&scratch, &["-f", "stack_depth"]);
    assert!(function(&report, "stack_depth")["tests"][0]["inputs"]["s"]["used"].is_number());
}

#[test]
fn resuming_and_merging_shards_give_the_tests_of_one_whole_run() {
    let scratch = stack();
    generate(&scratch, &["--emit", "junit,sarif"]);
    let whole = scratch.read("kpath-out/test_code.c");
    assert!(scratch.read("kpath-out/index.html").contains("#1 = stack_new()"));
    generate(&scratch, &["--resume"]);
    assert_eq!(scratch.read("kpath-out/test_code.c"), whole);
    for (shard, folder) in [("1/2", "one"), ("2/2", "two")] {
        generate(&scratch, &["--shard", shard, "-o", folder]);
    }
    let merged = scratch.json(&["merge", "one", "two", "-o", "merged"]);
    assert_eq!(scratch.read("merged/test_code.c"), whole);
    assert_eq!(function(&merged, "resize")["tests"], json!([]));
}

#[test]
fn a_large_file_gets_a_line_for_each_function_and_each_confirmed_place_once() {
    let callers: String = (0..20)
        .map(|n| format!("int caller_{n}(const char *s) {{ return pairs(s) > {n}; }}\n"))
        .collect();
    let scratch = Scratch::with(&format!(
        "int ratio(unsigned a, unsigned b) {{ return a / b; }}
        int pairs(const char *s) {{ int n = 0; while (*s) s += 2, n++; return n; }}\n{callers}"
    ));
    let arguments =
        ["COLUMNS=72", env!("CARGO_BIN_EXE_kpath"), "code.c", "--runs", "300", "--no-verify"];
    let text = scratch.run("env", &arguments).expect(1).stdout;
    assert!(
        text.lines().count() < 45 && text.lines().all(|line| line.chars().count() <= 72),
        "{text}"
    );
    let place = |words| text.match_indices(words).map(|(at, _)| at).collect::<Vec<_>>();
    let (overrun, division) =
        (place("code.c:2: confirmed out-of-bounds"), place("code.c:1: confirmed division"));
    assert!(overrun.len() == 1 && overrun < division && text.contains("(\"a\");"), "{text}");
}
