//! Which findings are confirmed, and which rest on something that kpath made up.

use serde_json::{Value, json};

use crate::state::{QUICK, findings, generate};
use crate::support::{Scratch, each, function};

#[test]
fn only_what_a_careful_caller_can_do_is_confirmed() {
    let scratch = Scratch::with(
        "#include <assert.h>
        #include <string.h>
        int tail(const char *s, int length) { return length < 0 ? (int)strlen(s) : s[length % 8]; }
        struct ring { char slots[4]; int at; };
        int pairs(const char *s) { int n = 0; while (*s) s += 2, n++; return n; }
        int halve(int n) { assert(n >= 0); return n / 2; }
        char peek(const struct ring *r) { return r->slots[r->at]; }
        static int share(int n) { return 100 / n; }
        int rare(int n) { return 100 / (n ^ 77); }
        int (*exported)(int) = share;
        int late(int *out, int n) { if (out) *out = 0; return n > 3 ? *out : 0; }",
    );
    let report = generate(&scratch, &[]);
    let first = |name| &function(&report, name)["findings"][0];
    let confirmed =
        ["pairs", "halve", "peek", "share", "late", "tail"].map(|name| &first(name)["confirmed"]);
    assert_eq!(confirmed, [true, false, false, false, true, false]);
    // A clause is offered for a cause, and not for one value.
    assert_eq!([&first("share")["suggestion"], &first("rare")["suggestion"]], [&Value::Null; 2]);
    let status = |name| {
        scratch
            .kpath(&[&["code.c", "-f", name, "--fail-on", "confirmed"], &QUICK[..]].concat())
            .status
    };
    assert_eq!([status("pairs"), status("halve")], [Some(1), Some(0)]);
}

#[test]
fn a_fault_that_a_convention_of_c_or_posix_rules_out_is_not_confirmed() {
    let scratch = Scratch::with(
        "#include <string.h>
        #include <unistd.h>
        int checked(const char *s, size_t n) { return n == 0 || s[n - 1] ? -1 : (int)strlen(s); }
        int count(int argc, char **argv) { int n = 0; while (argv[n]) n++; return n == argc; }
        long pages(void) { long size = sysconf(_SC_PAGESIZE); return size < 0 ? -1 : 65536 / size; }",
    );
    let report = generate(&scratch, &[]);
    for name in ["checked", "count", "pages"] {
        assert_eq!(each(&function(&report, name)["findings"], "confirmed"), [false], "{name}");
    }
}

#[test]
fn a_finding_of_a_private_function_is_reached_from_a_public_one_with_its_values() {
    // Only 40,503 makes the divisor zero, and no constant of the code says so.
    let scratch = Scratch::with(
        "static unsigned share(unsigned short n) { return 100u / (unsigned short)(n * 7u + 44159u); }
        unsigned pay(unsigned n, unsigned bonus) { return n > 65535 ? 0 : share(n) + bonus; }",
    );
    let confirmed = |more: &[&str]| {
        let report =
            scratch.json(&[&["code.c", "--runs", "70000", "-j1", "--no-solver"], more].concat());
        let found = &function(&report, "pay")["findings"][0];
        (found["confirmed"] == true).then(|| found["inputs"]["n"].clone())
    };
    assert_eq!([confirmed(&["-f", "pay"]), confirmed(&[])], [None, Some(json!(40503))]);
}

#[test]
fn a_fault_that_comes_of_swapping_a_work_area_between_calls_is_not_confirmed() {
    let scratch = Scratch::with(
        "struct word { unsigned start; };
        struct splitter { unsigned used; };
        void splitter_init(struct splitter *s) { s->used = 0; }
        unsigned split(struct splitter *s, struct word *words, unsigned count) {
            unsigned last = s->used ? words[s->used - 1].start : 0;
            if (s->used < count) words[s->used++].start = last + 1;
            return last;
        }",
    );
    let report = generate(&scratch, &[]);
    let found = &function(&report, "split")["findings"];
    assert_eq!(
        (each(found, "line"), each(found, "confirmed")),
        (vec![&json!(5)], vec![&json!(false)])
    );
}

#[test]
fn a_length_that_stands_behind_another_kind_of_buffer_confirms_no_overrun() {
    let scratch = Scratch::with(
        "struct pad { unsigned char *room; unsigned used; };
        void pad_init(struct pad *p, unsigned char *room, const char *name, int size) { p->room = room; p->used = 0; }
        void pad_put(struct pad *p) { if (p->used < 1000) p->room[p->used++] = 1; }",
    );
    let report = generate(&scratch, &["-f", "pad_put"]);
    assert_eq!(each(&function(&report, "pad_put")["findings"], "confirmed"), [false]);
}

#[test]
fn a_length_that_may_be_a_cursors_or_one_factor_of_a_size_confirms_no_overrun() {
    let scratch = Scratch::with(
        "int mix(const unsigned char *image, unsigned char w, unsigned char h, int num_planes) {
            const unsigned char *p = image; int s = 0;
            for (int y = 0; y < h; y++) for (int x = 0; x < w; x++) if (num_planes) { s ^= *p; p += num_planes; }
            return s;
        }
        long fill(unsigned char *out_start, unsigned char *out_next, unsigned long *out_size) {
            unsigned char *end = out_next + *out_size, *p = out_next;
            while (p < end) *p++ = 1;
            return p - out_start;
        }
        int past(const unsigned char *data, int flags, int n) { return n > 2 ? data[n] : 0; }",
    );
    let report = generate(&scratch, &[]);
    let is_confirmed =
        |name| each(&function(&report, name)["findings"], "confirmed").contains(&&json!(true));
    assert_eq!(["mix", "fill", "past"].map(is_confirmed), [false, false, true]);
}

#[test]
fn the_length_of_a_lent_buffer_confirms_nothing() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        struct line { char *text; int used; };
        struct line *line_new(void) {
            struct line *it = calloc(1, sizeof *it);
            if (it && !(it->text = calloc(8, 1))) free(it), it = NULL;
            return it;
        }
        void line_free(struct line *it) { free(it->text); free(it); }
        char *line_reserve(struct line *it, unsigned char len) { return len < 8 ? it->text : NULL; }
        void line_commit(struct line *it, unsigned char len) { it->text[it->used = len] = 0; }
        int line_at(const struct line *it, unsigned char at) { return at <= 8 ? it->text[at] : 0; }",
    );
    let report = generate(&scratch, &[]);
    let confirmed = |name| each(&function(&report, name)["findings"], "confirmed");
    assert_eq!(["line_commit", "line_at"].map(confirmed), [[false], [true]]);
}

#[test]
fn a_stub_of_the_c_library_in_a_linked_file_does_not_keep_a_finding_from_being_confirmed() {
    let scratch = Scratch::with("int age(void); int rate(void) { return 1000 / age(); }");
    scratch.write("age.c", "#include <time.h>\nint age(void) { return time(0) % 7 - 3; }");
    let report = generate(&scratch, &["age.c", "-f", "rate"]);
    let [finding] = findings(&report)[..] else { panic!("{report}") };
    assert_eq!(
        (&finding["kind"], &finding["confirmed"]),
        (&json!("division-by-zero"), &json!(true))
    );
}

#[test]
fn a_read_just_before_a_null_pointer_is_a_null_dereference() {
    let scratch =
        Scratch::with("int last(int n) { const char *p = n ? 0 : \"ab\" + 1; return p[-1]; }");
    assert_eq!(findings(&generate(&scratch, &[]))[0]["kind"], "null-dereference");
}

#[test]
fn a_block_or_a_mark_that_the_library_never_gave_out_confirms_nothing() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        typedef struct slab { char *memory; unsigned long used; char busy[4]; } slab;
        slab *slab_new(void) { slab *s = calloc(1, sizeof *s); if (s && !(s->memory = malloc(32))) { free(s); return 0; } return s; }
        void slab_destroy(slab *s) { free(s->memory); free(s); }
        void *slab_take(slab *s) { return s->used < 4 ? s->memory + 8 * s->used++ : 0; }
        void slab_free(slab *s, void *block) { s->busy[((char *)block - s->memory) / 8] = 0; }
        unsigned long slab_mark(const slab *s) { return s->used; }
        void slab_rewind(slab *s, unsigned long mark) { s->busy[mark % 64] = 0; s->used = 0; }
        void slab_hold(slab *s, unsigned long nth) { if (nth <= 64) s->busy[nth] = 1; }",
    );
    let report = generate(&scratch, &[]);
    let confirmed = |name| &function(&report, name)["findings"][0]["confirmed"];
    assert_eq!(["slab_free", "slab_rewind", "slab_hold"].map(confirmed), [false, false, true]);
}
