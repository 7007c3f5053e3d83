//! What the solver reaches, what it proves, and what it must not claim.

use serde_json::{Value, json};

use crate::support::{Scratch, each, function, sample};

const HEADERS: &str = "#include <ctype.h>\n#include <math.h>\n#include <stdint.h>\n#include <stdlib.h>\n#include <string.h>\n\
    static uint32_t mix(uint32_t h) { h *= 0x85ebca6bu; return h ^ h >> 15; }\n";

fn searched(code: &str, options: &str) -> (Scratch, Value) {
    let scratch = Scratch::with(&format!("{HEADERS}{code}"));
    let arguments = ["code.c", "--no-mutants"].into_iter().chain(options.split_whitespace());
    let report = scratch.json(&Vec::from_iter(arguments));
    (scratch, report)
}

fn named(report: &Value) -> impl Iterator<Item = (&str, &Value)> {
    let functions = report["functions"].as_array().unwrap().iter();
    functions.map(|it| (it["name"].as_str().unwrap(), it)).filter(|(name, _)| *name != "mix")
}

#[test]
fn what_no_steering_finds_is_reached_by_default_and_its_tests_pass() {
    let code = "int hash(uint32_t x) { if (mix(mix(x)) == 0x1badd00d) return 1; return 0; }
        int swapped(uint32_t x) { if (__builtin_bswap32(x * 77777u) == 0x12345678) return 1; return 0; }
        int lines(int x, int y) { if (5ll * x + 9ll * y == 1400005 && 3ll * x - 4ll * y == -99997) return 1; return 0; }";
    let (scratch, report) = searched(code, "");
    for (name, searched) in named(&report) {
        assert_eq!(
            (&searched["stop"], &searched["uncovered"]),
            (&json!("complete"), &json!([])),
            "{name}"
        );
    }
    scratch.assert_tests_pass();
    let (_, without) = searched(code, "-f hash --no-solver");
    assert_eq!(without["functions"][0]["branches"], json!({"covered": 1, "total": 2}));
    assert_eq!(function(&report, "hash")["solved_branches"], 1);
}

#[test]
fn the_solver_alone_goes_through_memory_callees_stubs_registers_floats_and_the_c_library() {
    let (_, report) = searched(
        "struct item { unsigned kind : 3; int key; struct item *other; };
        static const short table[] = {3, 9, -7, 400, 12};
        int sensor(void);
        void receive(uint8_t *buffer, size_t len);
        int indexed(unsigned i, unsigned j) { int a[5] = {0}; a[i % 5] = table[j % 5]; if (a[2] == 400) return 1; return 0; }
        int member(const struct item *p) { if (p && p->kind == 5 && mix(p->key) == 77) return 1; return 0; }
        int stubbed(void) { if (mix(sensor()) == 5 && mix(sensor()) == 6) return 1; return 0; }
        int filled(void) { uint8_t b[2]; receive(b, 2); if (b[0] * 251 + b[1] == 30000) return 1; return 0; }
        int device(void) { if (mix(*(volatile uint32_t *)0x40001000) == 9) return 1; return 0; }
        int real(float x) { if (x + 0.25f == 1000.5f) return 1; return 0; }
        int word(const char *s) { if (strlen(s) == 7 && !strncmp(s, \"key=\", 4) && isdigit((unsigned char)s[5]) && strchr(s, '#')) return 1; return 0; }
        int copied(uint32_t x) { uint16_t h[2]; x = mix(x); memcpy(h, &x, 4); if (h[1] == 4321) return 1; return 0; }
        int heap(uint32_t x) { uint32_t *p = malloc(4); if (!p) return 2; *p = mix(x); x = *p; free(p); if (x == 3) return 1; return 0; }
        int arms(uint32_t x) { switch (mix(x)) { case 1: return 4; case 1000 ... 1005: return 5; } return 0; }",
        "--strategy solver",
    );
    for (name, searched) in named(&report) {
        assert_eq!(searched["uncovered"], json!([]), "{name}");
    }
}

#[test]
fn a_constant_table_is_read_at_every_index_at_once() {
    // More entries than an index that is pinned may take. They are odd, and all differ.
    let entries = Vec::from_iter((0..256u32).map(|at| (2 * at + 1).wrapping_mul(0x9e37_79b9)));
    let table = Vec::from_iter(entries.iter().map(|it| format!("{it}u"))).join(", ");
    let wanted = entries[7] ^ 0x12_3456;
    let code = format!(
        "static const uint32_t table[] = {{{table}}};
        int absent(uint32_t x) {{ if (table[mix(x) >> 24] == 6) return 1; return 0; }}
        int crc(uint32_t x) {{ x = mix(x); if (mix(table[x & 255] ^ x >> 8) == mix({wanted}u)) return 1; return 0; }}"
    );
    let (_, report) = searched(&code, "");
    let [absent, crc] = ["absent", "crc"].map(|name| function(&report, name));
    assert_eq!([&absent["stop"], &crc["stop"]], ["complete"; 2]);
    assert_eq!([&absent["path_count"], &crc["path_count"]], [1, 2]);
}

#[test]
fn no_byte_of_a_pointer_is_taken_for_unset_memory() {
    // One byte of these pointers has every value, and so that of unset memory too.
    let (_, report) = searched(
        "static struct node { struct node *next; long value; } *first;
        __attribute__((constructor)) static void build(void) {
            for (int at = 0; at < 300; at++) { struct node *n = malloc(sizeof *n); *n = (struct node){first, 1}; first = n; }
        }
        int walked(uint32_t x) { for (struct node *n = first; n; n = n->next) x += n->value; if (mix(x) == 7) return 1; return 0; }
        int copied(uint32_t x) { for (struct node n = *first; n.next; n = *n.next) x += n.value; if (mix(x) == 7) return 1; return 0; }",
        "-f walked -f copied",
    );
    assert_eq!(each(&report["functions"], "stop"), ["complete"; 2]);
}

#[test]
fn each_kind_of_check_is_made_to_fail() {
    let (_, report) = searched(
        "unsigned division(uint32_t x) { return 9 / (mix(x) - 12345); }
        int overflow(uint32_t x) { return 2147483647 + (mix(x) == 12345); }
        unsigned shift(uint32_t x) { return 1u << (31 + (mix(x) == 12345)); }
        int bounds(uint32_t x) { int *p = (int[]){1, 2}; return p[1 + (mix(x) == 12345)]; }
        void string(uint32_t x) { char b[4]; memset(b, 0, 4 + (mix(x) == 12345)); }
        /*@ ensures \\result != 12345; */
        uint32_t promised(uint32_t x) { return mix(x); }
        /*@ requires \\valid(p); ensures *p != \\old(*p) + 77; */
        void old(uint32_t *p) { *p = mix(*p & 0xffff) == mix(999) ? *p + 77 : *p; }",
        "--strategy solver",
    );
    let kinds = named(&report).flat_map(|(_, it)| each(&it["findings"], "kind"));
    let expected = "division-by-zero signed-overflow invalid-shift out-of-bounds out-of-bounds postcondition postcondition";
    assert_eq!(Vec::from_iter(kinds), Vec::from_iter(expected.split(' ')));
}

#[test]
fn an_infeasible_branch_is_shown_apart_with_what_it_contradicts() {
    let scratch = Scratch::with(
        "int order(long a, long b, long c) {\n if (a < b && c > 9)\n if (b < c)\n if (c < a) return 1;\n return 0; }\n\
         /*@ requires 10 <= x <= 1000000000; */\n\
         int stated(long x) { if (x * 3 == 27) return 1; return 0; }\n",
    );
    let printed =
        scratch.kpath(&["code.c", "--no-mutants", "--emit", "dot,junit"]).expect(0).stdout;
    let claim = "code.c:4: infeasible: `c < a` is never true; it contradicts `a < b` true (line 2) and `b < c` true (line 3)";
    assert!(printed.contains(claim) && printed.contains("7/8 branches, 1 infeasible"), "{printed}");
    let report: Value = serde_json::from_str(&scratch.read("kpath-out/report.json")).unwrap();
    for (name, for_any_call) in [("order", json!(true)), ("stated", Value::Null)] {
        let searched = function(&report, name);
        assert_eq!(
            (&searched["stop"], &searched["branches"]["infeasible"]),
            (&json!("complete"), &json!(1))
        );
        assert_eq!(searched["uncovered"][0]["infeasible"]["for_any_call"], for_any_call);
    }
    assert!(scratch.read("kpath-out/index.html").contains("Infeasible branches"));
}

#[test]
fn a_branch_beyond_a_limit_names_the_flag_and_is_not_infeasible() {
    let code = "int many(const int *a, int n) { int c = 0; for (int i = 0; i < n; i++) c += 1 + (a[i] & 1); if (c == 21) return 1; return 0; }";
    for (options, flags) in
        [("--max-len 3", json!(["--max-len"])), ("--max-len 20 -k 2", json!(["--max-len", "-k"]))]
    {
        let (_, report) = searched(code, &format!("-f many {options}"));
        let searched = function(&report, "many");
        assert_eq!(
            (&searched["stop"], &searched["branches"]["infeasible"]),
            (&json!("complete"), &Value::Null)
        );
        assert_eq!(searched["uncovered"][0]["needs"], flags);
    }
}

/// Each has a branch that a real program can take, and that the solver cannot reach.
#[test]
fn nothing_is_proved_of_what_was_made_concrete_or_cut_short() {
    let (_, report) = searched(
        "int sensor(void);
        static volatile int flag;
        int maths(double x) { if (sin(x) == 0.8414709848078965) return 1; return 0; }
        int parsed(const char *s) { if (atoi(s) == 123456789) return 1; return 0; }
        int unset(void) { int a[2]; if (a[1] == 5) return 1; return 0; }
        int address(void) { int a; if (((uintptr_t)&a & 0xffff0) == 0x12340) return 1; return 0; }
        int polled(void) { int n = 0; for (int i = 0; i < 40; i++) n += sensor() & 1; if (n == 40) return 1; return 0; }
        int interrupt(void) { flag = 0; if (flag) return 1; return 0; }
        int twice(void) { void *a = malloc(1), *b = malloc(1); int n = !a + !b; free(a); free(b); if (n == 2) return 1; return 0; }
        int wide(long double x) { if (x * 3 == 1e30L) return 1; return 0; }
        int aligned(void) { void *p = valloc(8); if (!p) return 1; free(p); return 0; }
        int counted(void) { static int calls; if (++calls == 3) return 1; return 0; }
        int overlap(int *a, int *b) { *a = 1; *b = 2; if (*a == 2) return 1; return 0; }",
        "--strategy solver",
    );
    for (name, searched) in named(&report) {
        let is_assumed = ["aligned", "counted", "overlap"].contains(&name);
        assert!(
            searched["stop"] != "complete" || (is_assumed && searched["assumptions"] != json!([])),
            "{name}"
        );
        let proofs = each(&searched["uncovered"], "infeasible");
        assert!(
            !proofs.is_empty() && proofs.iter().all(|it| it.is_null() || name == "overlap"),
            "{name}"
        );
        assert!(proofs.iter().all(|it| it["for_any_call"].is_null()), "{name}");
    }
}

/// Each has a branch that a real program can take, and that only something which kpath has made up rules out.
#[test]
fn no_branch_is_infeasible_by_what_kpath_has_assumed_of_its_own_accord() {
    let (_, report) = searched(
        r#"struct rec { char name[4]; };
        struct device;
        enum mode { OFF, ON };
        int open_device(struct device **);
        static unsigned boot __attribute__((section(".noinit")));
        static const volatile unsigned char trim[2] = {0};
        __attribute__((weak)) int revision(void) { return 0; }
        int unended(const struct rec *r) { if (r->name[3]) return -1; return strlen(r->name); }
        static int sign(int x) { if (x < 0) return -1; return 1; }
        static const struct { int (*run)(int); int size; } table[] = {{sign, 1}, {0, 2}};
        int sized(_Bool at) { return table[at].size; }
        int same(int (*f)(int), int (*g)(int)) { if (f == g) return 1; return 0; }
        int opened(void) { struct device *d = 0; open_device(&d); if (d) return 1; return 0; }
        int invalid(enum mode m) { if (m > ON) return -1; return 0; }
        int warm(void) { if (boot == 0xb007) return 1; return 0; }
        int trimmed(void) { if (trim[1]) return 1; return 0; }
        int second(void) { if (revision() == 2) return 1; return 0; }"#,
        "",
    );
    for (name, searched) in named(&report).filter(|it| !["revision", "sign"].contains(&it.0)) {
        let proofs = each(&searched["uncovered"], "infeasible");
        assert!(!proofs.is_empty() && proofs.iter().all(|it| it.is_null()), "{name}");
        assert!(searched["assumptions"] != json!([]) || name == "sized", "{name}");
    }
}

#[test]
fn a_magic_number_fills_its_array_and_flags_combine_beyond_their_names() {
    let (_, report) = searched(
        r#"struct header { char magic[5]; };
        enum rights { R = 1, W = 2, X = 4, RW = R | W };
        int is_tar(const struct header *h) { if (strncmp(h->magic, "ustar", 5)) return 0; return 1; }
        int runs(enum rights r) { if ((r & R) && (r & X)) return 1; return 0; }"#,
        "",
    );
    for (name, searched) in named(&report) {
        assert_eq!(searched["uncovered"], json!([]), "{name}");
    }
}

#[test]
fn merge_is_complete_with_as_many_paths_as_the_formula_gives() {
    let report = Scratch::new().json(&[&sample("merge"), "--max-len", "3", "--no-mutants"]);
    // The sum of C(n + m, n) over all n and m up to 3.
    assert_eq!(
        (&report["functions"][0]["stop"], &report["functions"][0]["path_count"]),
        (&json!("complete"), &json!(69))
    );
}

#[test]
fn equalities_of_doubles_are_refuted_without_the_sums_before_them() {
    let code = "int f(double a, double b, double c) { if (a + b <= c || a * c > b) return 0; if (a == b && b == c && a != c) return 1; return 2; }";
    let (_, report) = searched(code, "-f f");
    let searched = function(&report, "f");
    assert_eq!(
        (&searched["stop"], &searched["branches"]["infeasible"]),
        (&json!("complete"), &json!(1))
    );
}

#[test]
fn a_mutant_that_only_one_input_infects_is_killed() {
    let scratch =
        Scratch::with("int f(unsigned x) { return (x ^ x >> 9 ^ x << 5) > 3000000000u; }");
    let survivors = |options: &[&str]| {
        let report = scratch.json(&[&["code.c"], options].concat());
        each(&report["functions"][0]["survivors"], "change").contains(&&json!("`>` becomes `>=`"))
    };
    assert_eq!((survivors(&["--no-solver"]), survivors(&[])), (true, false));
}

#[test]
fn diff_proves_two_versions_the_same_and_finds_their_one_difference() {
    let scratch = Scratch::new();
    let versions = [
        ("old.c", "a > b ? a : b", "x * 2654435761u == 99 ? 0 : 1"),
        ("new.c", "a ^ ((a ^ b) & -(a < b))", "1 + 0 * x"),
    ];
    for (file, larger, rare) in versions {
        let rare =
            rare.replace("x * 2654435761u ==", "(x * 2654435761u ^ x * 2654435761u >> 9) ==");
        scratch.write(file, format!("int larger(int a, int b) {{ return {larger}; }}\nint rare(unsigned x) {{ return {rare}; }}\n"));
    }
    let report = scratch.json(&["diff", "old.c", "new.c"]);
    assert_eq!(each(&report["functions"], "verdict"), ["same", "differs"]);
}

#[test]
fn a_constructors_test_for_null_storage_is_not_called_infeasible() {
    let scratch = Scratch::with(
        r#"#include <stdlib.h>
        #include "code.h"
        struct state { int size; };
        int stream_init(struct stream *s, int size) {
            if (s == NULL) return -1;
            if (!(s->state = malloc(sizeof *s->state))) return -2;
            s->state->size = size;
            return 0;
        }
        int stream_read(struct stream *s) { return s->avail_in ? s->next_in[0] : s->state->size; }
        void stream_end(struct stream *s) { free(s->state); }"#,
    );
    scratch.write(
        "code.h",
        "struct stream { const char *next_in; unsigned avail_in; struct state *state; };
        int stream_init(struct stream *s, int size);
        int stream_read(struct stream *s);
        void stream_end(struct stream *s);",
    );
    let report = scratch.json(&["code.c", "-f", "stream_init", "--no-mutants"]);
    let searched = function(&report, "stream_init");
    assert_eq!(searched["branches"], json!({"covered": 3, "total": 4}));
    assert_eq!(searched["stop"], "saturated");
}

#[test]
fn a_branch_that_needs_an_alias_is_infeasible_only_if_the_contract_forbids_that() {
    let body = "{ *q = 1; *p = 2; if (*q == 2) return 1; return 0; }";
    let code = format!(
        "int count; int global(int *p) {{ count = 1; *p = 2; if (count == 2) return 1; return 0; }}
        int pair(int *p, int *q) {body}
        /*@ requires \\valid(p) && \\valid(q) && \\separated(p, q); */
        int apart(int *p, int *q) {body}"
    );
    let (_, report) = searched(&code, "-f global -f pair -f apart");
    for (name, infeasible) in [("global", Value::Null), ("pair", Value::Null), ("apart", json!(1))]
    {
        let branches = &function(&report, name)["branches"];
        assert_eq!(
            (&branches["covered"], &branches["infeasible"]),
            (&json!(1), &infeasible),
            "{name}"
        );
    }
}

#[test]
fn what_a_caller_can_set_and_no_input_does_is_never_infeasible() {
    let code = "#include <errno.h>\n#include <fenv.h>\n#include <sys/mman.h>
        struct pair { char tag; int value; };
        int retry(int result) { if (result < 0 && errno == EINTR) return 1; return 0; }
        int gap(const struct pair *p) { if (((const char *)p)[1]) return 1; return 0; }
        int unlike(struct pair a, struct pair b) { if (a.tag == b.tag && a.value == b.value && memcmp(&a, &b, sizeof a)) return 1; return 0; }
        int mapped(void *p) { if (p == MAP_FAILED) return 0; return 1; }
        int upward(float x) { if (x != 1) return -1; fesetround(FE_UPWARD); if (x + 1e-10f > 1) return 1; return 0; }
        int letter(unsigned char c) { if (isalpha(c) && c > 127) return 1; return 0; }";
    let (_scratch, report) = searched(code, "");
    for (name, searched) in named(&report).filter(|(name, _)| *name != "letter") {
        assert!(searched["branches"]["infeasible"].is_null(), "{name}");
    }
    for (name, assumed) in [("retry", "errno"), ("gap", "padding"), ("letter", "locale")] {
        assert!(function(&report, name)["assumptions"].to_string().contains(assumed), "{name}");
    }
}
