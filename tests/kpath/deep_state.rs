//! States that take many calls or many steps, and the faults that lie there.

use serde_json::{Value, json};

use crate::state::{assert_covered, assert_tests_keep_the_rules, findings, generate};
use crate::support::{Scratch, function};

fn loops_of_two(function: &Value) -> usize {
    let tests = function["tests"].as_array().unwrap().iter();
    let calls = tests.filter_map(|test| test["before"].as_array()).flatten();
    calls.filter(|call| call["repeat"]["same_loop"] == true).count()
}

fn confirmed(report: &Value) -> Vec<(&str, u64)> {
    let all = findings(report).into_iter().filter(|it| it["confirmed"] == true);
    let mut places =
        Vec::from_iter(all.map(|it| (it["kind"].as_str().unwrap(), it["line"].as_u64().unwrap())));
    places.sort_unstable();
    places.dedup();
    places
}

#[test]
fn a_reader_is_drained_in_a_loop_that_destroys_each_item() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        #include <string.h>
        typedef struct { char *buffer; int taken; } reader;
        typedef struct { char *text; int len; } item;
        int reader_init(reader *r) { r->taken = 0; if (!(r->buffer = malloc(8))) return 0; return 1; }
        void reader_delete(reader *r) { free(r->buffer); }
        void item_delete(item *it) { free(it->text); }
        int reader_next(reader *r, item *it) {
            memset(it, 0, sizeof *it);
            it->text = calloc(1, 2);
            if (!it->text) return 0;
            if (++r->taken == 37) it->text[it->len++] = '!';
            return 1;
        }",
    );
    let report = generate(&scratch, &[]);
    assert_covered(&report, &["reader_next"]);
    assert!(loops_of_two(function(&report, "reader_next")) > 0);
    assert!(scratch.read("kpath-out/test_code.c").contains("i < 36; i++) {"));
    assert_tests_keep_the_rules(&scratch);
    scratch.kpath(&["replay", "kpath-out"]).expect(0);
}

#[test]
fn a_container_is_filled_with_more_objects_than_a_test_has_calls() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        struct note { char *text; int len; };
        struct book { struct note **notes; int used; };
        struct note *note_new(void) { return calloc(1, sizeof(struct note)); }
        void note_free(struct note *n) { free(n->text); free(n); }
        struct book *book_new(void) {
            struct book *b = calloc(1, sizeof *b);
            if (b && !(b->notes = calloc(30, sizeof *b->notes))) { free(b); return NULL; }
            return b;
        }
        void book_add(struct book *b, struct note *n) { b->notes[b->used++] = n; }
        void book_free(struct book *b) { while (b->used) note_free(b->notes[--b->used]); free(b->notes); free(b); }",
    );
    let report = generate(&scratch, &[]);
    assert_eq!(confirmed(&report), [("out-of-bounds", 11)]);
    let before = function(&report, "book_add")["findings"][0]["before"].as_array().unwrap();
    assert!(before.len() <= 6, "{before:#?}");
    let ran = scratch.run("make", &["-s", "-C", "kpath-out", "findings"]).expect(0);
    assert!(ran.stderr.contains("heap-buffer-overflow"), "{}", ran.stderr);
    assert_tests_keep_the_rules(&scratch);
}

#[test]
fn the_default_limit_on_steps_is_raised_for_what_lies_behind_a_large_table() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        struct sieve { unsigned *sum; int runs; };
        struct sieve *sieve_new(void) { return calloc(1, sizeof(struct sieve)); }
        void sieve_free(struct sieve *s) { free(s); }
        unsigned sieve_run(struct sieve *s, int all) {
            unsigned sum = 0;
            if (!all || s->runs++) return 0;
            for (unsigned i = 0; i < 300000; i++) sum += i;
            return sum;
        }",
    );
    let report = scratch.json(&["code.c", "-f", "sieve_run", "--runs", "300"]);
    let tests = function(&report, "sieve_run")["tests"].as_array().unwrap();
    let long = tests.iter().find(|test| test["steps"].is_u64()).expect("a long test");
    // Two conditions, and the loop's in each turn and at its end.
    assert_eq!([&long["steps"], &long["path"]], [&json!(300_003), &json!("-a -b c -c")]);
    assert_eq!(long["outputs"]["return"], (0..300_000u32).fold(0, u32::wrapping_add));
    assert!(scratch.read("kpath-out/test_code.c").contains("A long run, of 300,003 steps"));
    scratch.assert_tests_pass();
    scratch.kpath(&["replay", "kpath-out"]).expect(0);

    let report =
        scratch.json(&["code.c", "-f", "sieve_run", "--runs", "300", "--max-steps", "200000"]);
    assert!(function(&report, "sieve_run")["notes"][0].as_str().unwrap().contains("--max-steps"));
}

#[test]
fn more_calls_than_one_loop_has_turns_fill_a_buffer_and_overrun_a_table() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        struct journal { int used, lines; char text[1500]; char kinds[3000]; };
        struct journal *journal_new(void) { return calloc(1, sizeof(struct journal)); }
        void journal_free(struct journal *j) { free(j); }
        int journal_put(struct journal *j, char c) {
            int flushes = 0;
            if (j->used == 1500) j->used = 0, flushes = 1;
            j->text[j->used++] = c;
            return flushes;
        }
        void journal_line(struct journal *j) { j->lines++; }
        void journal_mark(struct journal *j, char kind) { j->kinds[j->lines] = kind; }",
    );
    let report =
        scratch.json(&["code.c", "-f", "journal_put", "-f", "journal_mark", "--no-mutants"]);
    let tests = function(&report, "journal_put")["tests"].as_array().unwrap();
    assert!(tests.iter().any(|test| test["outputs"]["return"] == 1), "{tests:?}");
    let finding = &function(&report, "journal_mark")["findings"][0];
    assert_eq!([&finding["kind"], &finding["confirmed"]], [&json!("out-of-bounds"), &json!(true)]);
    scratch.assert_tests_pass();
}

#[test]
fn a_leak_is_placed_where_a_wrapper_is_called_even_if_a_stale_pointer_hides_it() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        #include <string.h>
        typedef struct { char **last; } lexer;
        typedef struct { char *text; int len; } word;
        static void *my_alloc(size_t size) { return malloc(size ? size : 1); }
        int lexer_init(lexer *l) { l->last = my_alloc(sizeof(char *)); if (!l->last) return 0; return 1; }
        void lexer_delete(lexer *l) { free(l->last); }
        void word_delete(word *w) { free(w->text); }
        int lexer_next(lexer *l, word *w, int c) {
            memset(w, 0, sizeof *w);
            *l->last = my_alloc(1);
            if (!*l->last || c == 'x') return 0;
            w->text = *l->last;
            return 1;
        }",
    );
    let report = generate(&scratch, &["-f", "lexer_next"]);
    assert_eq!(confirmed(&report), [("leak", 11)]);
    let ran = scratch.run("make", &["-s", "-C", "kpath-out", "findings"]).expect(0);
    assert!(ran.stderr.contains("LeakSanitizer"), "{}", ran.stderr);
}

#[test]
fn what_fread_reads_may_have_zeros_and_its_twin_gets_room_for_all_items() {
    let scratch = Scratch::with(
        "#include <stdio.h>
        int has_magic(FILE *f) {
            unsigned char head[3];
            if (fread(head, 1, 3, f) != 3) return -1;
            if (head[0] == 0 && head[1] == 0xfe) return head[2];
            return -2;
        }
        static void spread(char *to, size_t left) { while (left--) *to++ = 7; }
        size_t take(void *buf, size_t size, size_t nitems) {
            size_t all = nitems * size;
            if (size && all / size != nitems) return 0;
            spread(buf, all);
            return nitems;
        }",
    );
    let report = generate(&scratch, &["-f", "has_magic", "-f", "take"]);
    assert_covered(&report, &["has_magic"]);
    assert_eq!(findings(&report), Vec::<&Value>::new());
    scratch.assert_tests_pass();
}

#[test]
fn functions_that_a_constructor_stores_are_tested_through_the_call_that_follows_the_pointer() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        #include \"machine.h\"
        struct machine { int (*step)(struct machine *, int); };
        static int running(struct machine *m, int x) { (void)m; return x == 765432 ? 2 : 3; }
        static int idle(struct machine *m, int x) {
            if (x == 123456) m->step = running;
            return 1;
        }
        struct machine *machine_new(void) {
            struct machine *m = malloc(sizeof *m);
            if (m) m->step = idle;
            return m;
        }
        int machine_feed(struct machine *m, int x) { return m->step(m, x); }
        void machine_free(struct machine *m) { free(m); }",
    );
    scratch.write(
        "machine.h",
        "struct machine *machine_new(void);
        int machine_feed(struct machine *, int); void machine_free(struct machine *);",
    );
    let report = generate(&scratch, &[]);
    assert_eq!(function(&report, "machine_feed")["branches"], json!({"covered": 4, "total": 4}));
    for name in ["idle", "running"] {
        let stored = function(&report, name);
        assert_eq!((&stored["through"], &stored["tests"]), (&json!(["machine_feed"]), &json!([])));
    }
    assert_tests_keep_the_rules(&scratch);
    scratch.kpath(&["replay", "kpath-out"]).expect(0);
    // The public tests alone notice a slip behind the pointer.
    scratch.write("code.c", scratch.read("code.c").replace("765432", "765433"));
    scratch.run("make", &["-s", "-C", "kpath-out", "check"]).expect(2);
}

#[test]
fn a_string_and_a_pointer_to_its_end_stay_in_one_object() {
    let scratch = Scratch::with(
        "#include \"cursor.h\"
        void cursor_init(struct cursor *c, const char *text, const char *text_end) {
            c->at = text;
            c->end = text_end;
            c->is_blank = !strlen(text) || text_end - text == 0;
        }
        int cursor_next(struct cursor *c) { return c->at != c->end ? *c->at++ : -c->is_blank; }",
    );
    scratch.write(
        "cursor.h",
        "#include <string.h>
        struct cursor { const char *at, *end; int is_blank; };
        void cursor_init(struct cursor *c, const char *text, const char *text_end);
        int cursor_next(struct cursor *c);",
    );
    let report = generate(&scratch, &["--no-verify"]);
    assert_eq!(findings(&report), [&Value::Null; 0]);
    assert_covered(&report, &["cursor_next"]);
    assert_tests_keep_the_rules(&scratch);
}

#[test]
fn a_function_that_does_a_librarys_work_in_one_call_gets_a_long_input_with_no_period() {
    let cases = String::from_iter((1..=400).map(|n| format!("case -{n}: return -{};", n % 7)));
    let code = format!(
        "#include \"pack.h\"
        int error(int code) {{ switch (code) {{ {cases} }} return 0; }}
        int pack(const unsigned char *from, unsigned long len, int code) {{
            if (code < 0 && code > 0) return error(code);
            unsigned bits = 0, same = 0;
            for (unsigned long i = 0; i < len; i++)
                for (int bit = 0; bit < 16; bit++) bits += from[i] >> bit & 1;
            if (len < 10000) return 0;
            for (unsigned long i = 840; i < len; i++) same += from[i] == from[i - 840];
            if (same < len * 3 / 4) return 2;
            return 1;
        }}"
    );
    let scratch = Scratch::new();
    scratch.write("pack.h", "int pack(const unsigned char *from, unsigned long len, int code);");
    let gets_one = |code: &str| {
        scratch.write("code.c", code);
        let report = scratch.json(&["code.c", "-f", "pack", "--no-mutants", "--runs", "20000"]);
        let tests = function(&report, "pack")["tests"].as_array().unwrap();
        tests.iter().any(|test| test["outputs"]["return"] == 2)
    };
    assert!(!gets_one(&code.replace("error(code)", "-1")), "only what it calls makes it large");
    assert!(gets_one(&code));
    scratch.check("gcc", "").expect(0);
}

#[test]
fn what_a_pool_hands_out_is_given_back_to_it() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        #include \"pool.h\"
        struct message { message *next; };
        struct pool { message all[2], *spare; int left; };
        pool *pool_create(void) { pool *p = calloc(1, sizeof *p); if (p) p->all[0].next = p->all + 1, p->spare = p->all, p->left = 2; return p; }
        void pool_destroy(pool *p) { free(p); }
        message *pool_acquire(pool *p) { if (!p->left) return 0; message *m = p->spare; p->spare = m->next; p->left--; return m; }
        void pool_release(pool *p, message *m) { m->next = p->spare; p->left++; }",
    );
    scratch.write(
        "pool.h",
        "typedef struct message message;
        typedef struct pool pool;
        pool *pool_create(void);
        message *pool_acquire(pool *p);
        void pool_destroy(pool *p), pool_release(pool *p, message *m);",
    );
    let report = generate(&scratch, &[]);
    assert!(function(&report, "pool_release")["tests"][0]["before"].is_array(), "{report:#}");
    let found = &function(&report, "pool_acquire")["findings"][0];
    assert!(found["kind"] == "null-dereference" && found["confirmed"] == true, "{found:#}");
}

#[test]
fn storage_whose_size_is_a_product_builds_state() {
    let scratch = Scratch::with(
        "typedef struct { char *slots; unsigned long size, capacity, count; } queue;
        int queue_init(queue *q, void *storage, unsigned long item_size, unsigned long capacity) {
            if (!item_size || !capacity) return -1;
            q->slots = storage, q->size = item_size, q->capacity = capacity, q->count = 0;
            return 0;
        }
        int queue_put(queue *q, char c) { if (q->count == q->capacity) return -1; q->slots[q->count++ * q->size] = c; return 0; }",
    );
    let report = generate(&scratch, &[]);
    let put = function(&report, "queue_put");
    assert!(
        put["tests"][0]["before"][0]["function"] == "queue_init" && put["findings"][0].is_null(),
        "{put:#}"
    );
}

#[test]
fn a_long_number_is_put_where_a_parser_among_many_paths_reads_one() {
    let scratch = Scratch::with(
        r"#include <stdlib.h>
        struct parser { const char *at; int words, wide; };
        struct parser *parser_new(const char *text) {
            struct parser *p = calloc(1, sizeof *p);
            if (p) p->at = text;
            return p;
        }
        void parser_free(struct parser *p) { free(p); }
        int parser_run(struct parser *p) {
            while (*p->at) {
                char c = *p->at++;
                if (c == ' ' || c == ',' || c == '.' || (c >= 'a' && c <= 'z') || c < 0) { p->words++; continue; }
                if (c != '\\') return -1;
                int digits = *p->at == 'x' ? 2 : *p->at == 'u' ? 8 : *p->at == 'U' ? 15 : 0;
                long value = 0;
                if (!digits) return -2;
                for (p->at++; digits--; p->at++) {
                    if (*p->at < '0' || *p->at > '9') return -3;
                    value = value * 10 + (*p->at - '0');
                }
                if (value >> 32) p->wide++;
            }
            return p->words;
        }",
    );
    for seed in ["1", "2"] {
        let search = ["--seed", seed, "-j1", "--no-solver", "--no-mutants"];
        let report =
            scratch.json(&[&["code.c", "-f", "parser_run", "--no-verify"], &search[..]].concat());
        assert_covered(&report, &["parser_run"]);
    }
}
