//! Firmware is tested as it is, and its tests run on the host.

use serde_json::{Value, json};

use crate::support::{CLANG, Scratch, each, function, repository};

/// Searches `code.c`, and asserts that tests take every branch, with no finding.
fn covered(scratch: &Scratch, arguments: &[&str]) -> Value {
    let report = scratch.json(&[&["code.c", "--runs", "20000"], arguments].concat());
    for function in report["functions"].as_array().unwrap() {
        let (name, branches) = (&function["name"], &function["branches"]);
        assert_eq!(branches["covered"], branches["total"], "{name}");
        assert!(function["tests"][0].is_object(), "{name}");
        assert_eq!(function["findings"], json!([]), "{name}");
    }
    report
}

/// Asserts that a test fails on each of these changes to `code.c`.
fn assert_caught(scratch: &Scratch, slips: &[(&str, &str)]) {
    let code = scratch.read("code.c");
    for (right, wrong) in slips {
        assert!(code.contains(right), "{right}");
        scratch.write("code.c", code.replacen(right, wrong, 1));
        assert!(scratch.check("gcc", "").stdout.contains("not ok"), "{wrong} passes");
    }
    scratch.write("code.c", code);
}

/// The part of Unity's interface that the tests use.
const UNITY_H: &str = r#"#include <stdio.h>
extern int unity_failures;
#define UNITY_BEGIN() (unity_failures = 0)
#define UNITY_END() unity_failures
#define RUN_TEST(test) (setUp(), test(), tearDown(), puts("ran " #test))
#define TEST_FAIL_MESSAGE(text) (unity_failures++, printf("FAIL: %s\n", text))
"#;

#[test]
fn a_driver_is_tested_by_make_cmake_and_unity_and_its_slips_are_caught() {
    let driver = std::fs::read_to_string(repository("c-samples/firmware/uart.c")).unwrap();
    let scratch = Scratch::with(&driver);
    covered(&scratch, &["--emit", "cmake,unity"]);
    scratch.assert_tests_pass();
    scratch.kpath(&["replay"]).expect(0);
    let wait = "while (!(UART0->STATUS & TX_EMPTY))";
    assert_caught(
        &scratch,
        &[
            ("|= PARITY", "&= ~PARITY"),
            (wait, "if (!(UART0->STATUS & TX_EMPTY))"),
            ("cpsie i", "cpsid i"),
            ("    panic();", "    return;"),
        ],
    );

    scratch.write("unity/unity.h", UNITY_H);
    scratch.write("unity/unity.c", "int unity_failures;");
    let project = "cmake_minimum_required(VERSION 3.13)\nproject(p C)\nenable_testing()\n";
    scratch.write("CMakeLists.txt", format!("{project}add_subdirectory(kpath-out)"));
    scratch.run("cmake", &["-B", "host", "-DCMAKE_BUILD_TYPE=Release"]).expect(0);
    for (code, passes) in [(driver.clone(), true), (driver.replace("= byte;", "= 0;"), false)] {
        scratch.write("code.c", code);
        let unity = scratch.run("make", &["-C", "kpath-out", "check-unity", "UNITY=../unity"]);
        assert!(unity.stdout.contains("ran test_uart_put_1"), "{unity:?}");
        assert_eq!((unity.status == Some(0), unity.stdout.contains("FAIL: ")), (passes, !passes));
        scratch.run("cmake", &["--build", "host"]).expect(0);
        let ctest = scratch.run("ctest", &["--test-dir", "host", "--no-tests=error"]);
        assert_eq!(ctest.status == Some(0), passes, "{ctest:?}");
    }
}

#[test]
fn externs_parameters_bit_fields_and_low_addresses_are_registers() {
    let scratch = Scratch::with(
        "typedef struct { volatile unsigned IN, OUT; unsigned RESERVED[2]; volatile unsigned MODE[2]; } port;
        #define A ((port *)0x40020000)
        #define B ((port *)0x40020400)
        #define TIMER ((struct { volatile unsigned on : 1, mode : 3; } *)0x40001000)
        extern volatile unsigned READY;
        extern volatile unsigned char OUT;
        void put(unsigned char c) { while (!(READY & 2)) {} OUT = c; }
        void copy(port *p, unsigned pin) { if (pin < 16 && p->IN >> pin & 1) p->MODE[pin / 8] = 6; }
        int index_of(port *p) { return p == A ? 0 : p == B ? 1 : -1; }
        void led(void) { *(volatile unsigned char *)0x25 |= 32; }
        int start(void) { if (TIMER->on) return -1; TIMER->mode = 5; return 0; }",
    );
    covered(&scratch, &[]);
    scratch.assert_tests_pass();
    scratch.check("gcc", "-O2").expect(0);
    assert_caught(&scratch, &[("= c", "= 1"), ("/ 8", "/ 16"), ("|= 32", "= 32"), ("= 5", "= 4")]);
}

#[test]
fn the_volatile_members_of_a_struct_with_plain_ones_are_registers() {
    let scratch = Scratch::with(
        "#include <string.h>
        struct channel { int id; volatile unsigned status; volatile short data; char log[3]; unsigned sent; };
        static void wait(const struct channel *c, unsigned bit) { while (!(c->status & bit)) {} }
        void transmit(struct channel *c, short word) {
            if (!c || c->id < 0) return;
            wait(c, 4);
            c->data = word;
            c->data = 0;
            c->status |= 1;
            c->sent++;
        }
        int changed(struct channel *a, struct channel *b) {
            short first = a->data;
            memcpy(a->log, b->log, sizeof a->log);
            if (first != a->data) return 1;
            b->status = 0x5a;
            return b->status == 0x12345678 ? 2 : 0;
        }
        void copy(struct channel *to, const struct channel *from) { if (from->status) *to = *from; }
        void blank(struct channel *c) { memset(c, 0, sizeof *c); c->status = 2; }",
    );
    let report = covered(&scratch, &["--state", "invented"]);
    let has_registers =
        |name| each(&function(&report, name)["tests"], "registers").iter().any(|it| it.is_array());
    assert_eq!(
        ["transmit", "changed", "copy", "blank"].map(has_registers),
        [true, true, false, false]
    );
    scratch.assert_tests_pass();
    scratch.check("gcc", "-O2").expect(0);
    scratch.kpath(&["replay"]).expect(0);
    let slips =
        [("while (!", "if (!"), ("c->data = word;", ""), ("|= 1", "|= 3"), ("sent++", "sent--")];
    assert_caught(&scratch, &slips);
}

#[test]
fn a_struct_whose_member_only_a_device_sets_is_no_state() {
    let scratch = Scratch::with(
        "struct dma { volatile unsigned control, status; unsigned started; };
        void dma_init(struct dma *d) { d->control = 0; d->started = 0; d->control = 1; }
        void dma_run(struct dma *d) { d->control |= 2; d->started++; while (!(d->status & 1)) {} }",
    );
    covered(&scratch, &[]);
    scratch.assert_tests_pass();
    assert_caught(&scratch, &[("d->control = 0;", ""), ("while (!", "if (!")]);
}

#[test]
fn nested_members_truth_values_and_blocks_with_a_plain_member_are_registers() {
    let scratch = Scratch::with(
        "struct side { unsigned count; volatile _Bool done; };
        struct job { char id; struct side in; volatile union { unsigned word; } mode; };
        void finish(struct job *j) { j->mode.word = 1; while (!j->in.done) {} j->mode.word = 0; j->in.count++; }
        typedef struct { volatile unsigned CR; const unsigned ID; volatile unsigned FIFO[4]; } spi;
        #define SPI1 ((spi *)0x40013000)
        void on(spi *s) { if (s == SPI1) s->CR = 1; s->FIFO[2] = 7; s->CR = 64; }",
    );
    covered(&scratch, &["--state", "invented"]);
    scratch.assert_tests_pass();
    assert_caught(
        &scratch,
        &[("j->mode.word = 1;", ""), ("while (!", "if (!"), ("CR = 1", "CR = 8")],
    );

    scratch.write("code.c", scratch.read("code.c").replace("= 7", "= s->ID"));
    let report = scratch.json(&["code.c", "-f", "on"]);
    assert!(report["functions"][0]["branches"]["infeasible"].is_null(), "{report:#}");
}

#[test]
fn a_wait_for_an_interrupt_is_no_timeout_and_a_loop_on_an_earlier_copy_is_one() {
    let scratch = Scratch::with(
        "static volatile unsigned done, ticks;
        void handler(void) { done = 1; ticks++; }
        static unsigned now(void) { return ticks; }
        int wait(int x) { int seen; if (x) do seen = done; while (!seen); return x; }
        unsigned count(int x) { unsigned n = 0; while (x == 3 && !done) n++; return n; }
        void delay(int x) { unsigned start = now(); while (x == 3 && now() - start < 10) {} }
        void hang(int x) { unsigned left = ticks | 1; while (x == 3 && left) left -= 2; }",
    );
    let report = scratch.json(&["code.c", "--no-mutants", "--runs", "2000"]);
    let kinds = |name| each(&function(&report, name)["findings"], "kind");
    assert_eq!(["wait", "count", "delay"].map(|name| kinds(name).len()), [0; 3]);
    assert_eq!(kinds("hang"), ["timeout"]);
    assert!(function(&report, "wait")["notes"].to_string().contains("only an interrupt"));
}

#[test]
fn a_struct_with_packed_before_it_has_no_padding() {
    let scratch = Scratch::with(
        "#include \"wire.h\"
        __packed struct pair { char tag; int value; };
        __attribute__((__packed__)) struct padded { char tag; int value; };
        int sizes(void) { return sizeof(struct pair) * 10000 + sizeof(header) * 100 + sizeof(struct padded); }
        typedef __packed const struct { char tag; __packed struct padded inner; } outer;
        int outer_size(void) { return sizeof(outer); }
        unsigned word(const unsigned char bytes[8]) { return *(__packed unsigned *)(bytes + 1); }
        int is_long(const header *h) { return h->length > 1000 ? 1 : 0; }",
    );
    for end in ["\n", "\r"] {
        scratch.write(
        "wire.h",
        format!("#define PACKED __packed{end}typedef PACKED struct {{ char kind; short length; }} header;"),
    );
        let report = covered(&scratch, &[]);
        assert_eq!(function(&report, "sizes")["tests"][0]["outputs"]["return"], 50308);
        assert_eq!(function(&report, "outer_size")["tests"][0]["outputs"]["return"], 9);
        scratch.assert_tests_pass();
    }
}

#[test]
fn null_stays_a_finding_and_a_halt_behind_a_check_is_an_assertion() {
    let scratch = Scratch::with(
        "int null(int x) { volatile int *p = 0; return x == 7 ? *p : 0; }
        int get(const int *p) { if (!p) for (;;); return *p; }
        int half(int x) { if (x & 1) for (;;); return x / 2; }",
    );
    let report = scratch.json(&["code.c", "--no-mutants"]);
    let kinds = |name| each(&function(&report, name)["findings"], "kind");
    assert_eq!(kinds("null"), ["null-dereference"]);
    assert_eq!(kinds("get"), [&Value::Null; 0]);
    assert_eq!(kinds("half"), ["assertion"]);
}

#[test]
fn assembly_and_the_words_of_other_compilers_need_no_flag() {
    let scratch = Scratch::with(
        r#"#include <intrinsics.h>
        #include "core.h"
        __no_init unsigned char boots @ ".noinit";
        __ramfunc int boot(void) { return boots < 255 ? ++boots : 255; }
        __attribute__((interrupt("IRQ"))) void handler(void) { if (primask() & 1) __WFI(); }
        __attribute__((naked)) void switch_task(void) { __asm volatile("mrs r0, psp\n bx lr"); }
        unsigned locked(void) {
            __istate_t state = __get_interrupt_state();
            __set_interrupt_state(state);
            return __CLZ(state) == 3 ? __REV(state) : 0;
        }
        int call(int number) {
            register int r0 __asm("r0") = number;
            __asm volatile("svc 0" : "+r"(r0) :: "r1", "cc");
            if (r0 == 3) __asm volatile("msr basepri, %0" :: "r"(5 << 4) : "memory");
            return r0;
        }
        int jump(int x) {
            __asm goto("cbz %0, %l[zero]\n b %l[odd]" :: "r"(x) : "cc" : zero, odd);
            return 1;
            zero: return 2;
            odd: return 3;
        }"#,
    );
    scratch.write(
        "core.h",
        r#"static inline unsigned primask(void) { unsigned r; __asm("mrs %0, primask" : "=r"(r)); return r; }"#,
    );
    let said = scratch.kpath(&["list", "code.c"]).expect(0).stderr;
    assert!(said.contains("`mrs %0, primask` in primask by asm_mrs_primask"), "{said}");
    assert_eq!(function(&covered(&scratch, &[]), "jump")["path_count"], 3);
    scratch.assert_tests_pass();
    assert_caught(&scratch, &[("5 << 4", "6 << 4"), ("__WFI()", ""), ("zero, odd", "odd, zero")]);
}

#[test]
fn symbols_of_the_linker_bound_a_region_or_a_section() {
    let scratch = Scratch::with(
        r#"extern unsigned _sidata, _sdata, _edata;
        extern char _end[], _heap_end[];
        void load(void) { for (unsigned *from = &_sidata, *to = &_sdata; to < &_edata;) *to++ = *from++; }
        void *grow(unsigned n) { return n > _heap_end - _end ? 0 : _end + n; }
        #define CODE(n) static const int code_##n __attribute__((used, section("codes"))) = n
        CODE(4); CODE(7); CODE(9);
        extern const int __start_codes[], __stop_codes[];
        int sum(void) { int s = 0; for (const int *c = __start_codes; c < __stop_codes; c++) s += *c; return s; }"#,
    );
    let report = covered(&scratch, &[]);
    assert_eq!(function(&report, "sum")["tests"][0]["outputs"]["return"], 4 + 7 + 9);
    scratch.assert_tests_pass();
    scratch.check("gcc", "-O2").expect(0);
}

#[test]
fn c23_needs_no_flag() {
    let scratch = Scratch::with(
        "int first(const int *p) { return p == nullptr ? -1 : *p; }
        int rare(unsigned _BitInt(12) a, _BitInt(5) b) { return a > 4090 && b < -15 ? 1 : 0; }",
    );
    let report = covered(&scratch, &["--no-mutants"]);
    let tests = function(&report, "rare")["tests"].as_array().unwrap();
    let taken = tests.iter().find(|test| test["outputs"]["return"] == 1).unwrap();
    assert_eq!(taken["inputs"]["b"], -16);
    scratch.check(CLANG, "-O2").expect(0);
    scratch.run("make", &["-C", "kpath-out", "check"]).expect(0);
}

#[test]
fn an_undefined_allocator_gives_memory_to_build_state_in() {
    let scratch = Scratch::with(
        "void *port_malloc(unsigned long), port_free(void *);
        struct box { int *items, count; };
        struct box *box_new(void) {
            struct box *box = port_malloc(sizeof *box + 300 * sizeof(int));
            if (box) *box = (struct box){(int *)(box + 1), 0};
            return box;
        }
        int box_add(struct box *box) { return box->count == 3 ? -1 : (box->items[299] = ++box->count); }
        void box_free(struct box *box) { port_free(box); }",
    );
    let report = covered(&scratch, &["--no-mutants"]);
    for test in function(&report, "box_add")["tests"].as_array().unwrap() {
        assert_eq!(test["before"][0]["function"], "box_new");
        assert_eq!(test["after"][0]["function"], "box_free");
    }
    scratch.assert_tests_pass();
}

#[test]
fn a_call_that_blocks_is_tested_while_it_waits() {
    let scratch = Scratch::with(
        "void yield(void);
        int take(unsigned count, _Bool waits) {
            for (;;) { if (count > 0) return 1; if (!waits) return 0; yield(); }
        }",
    );
    let report = covered(&scratch, &["--no-mutants"]);
    let tests = function(&report, "take")["tests"].as_array().unwrap();
    assert!(tests.iter().any(|test| !test["outputs"]["<runs on>"].is_null()));
    scratch.assert_tests_pass();
}

#[test]
fn a_private_function_that_no_invented_state_gets_through_follows_public_calls() {
    let scratch = Scratch::new();
    scratch.write("jobs.h", "void jobs_init(void);\nvoid jobs_post(int);\nvoid jobs_start(void);");
    scratch.write(
        "code.c",
        r#"#include "jobs.h"
        #include <assert.h>
        void spawn(int (*)(void));
        static int jobs[4], *next;
        void jobs_init(void) { next = jobs; }
        void jobs_post(int job) { if (next && next < jobs + 4) *next++ = job; }
        static int work(void) { assert(next == jobs || next == jobs + 1); return next > jobs && *--next == 77 ? 1 : 0; }
        void jobs_start(void) { spawn(work); }"#,
    );
    let report = scratch.json(&["code.c", "-f", "work", "--no-mutants"]);
    let tests = function(&report, "work")["tests"].as_array().unwrap();
    let done = tests.iter().find(|test| test["outputs"]["return"] == 1).unwrap();
    assert_eq!(done["before"][1]["inputs"]["job"], 77);
    scratch.assert_tests_pass();
}

#[test]
fn an_earlier_call_that_gives_way_to_another_task_stays_blocked() {
    let scratch = Scratch::new();
    scratch.write("event.h", "void event_wait(void);\nint event_signal(void);");
    scratch.write(
        "code.c",
        r#"#include "event.h"
        #define ICSR (*(volatile unsigned *)0xE000ED04)
        static int is_waiting;
        void event_wait(void) { is_waiting = 1; ICSR = 1u << 28; __asm volatile("isb"); is_waiting = 0; }
        int event_signal(void) { if (is_waiting) return 1; return 0; }"#,
    );
    let report = covered(&scratch, &["--no-mutants"]);
    let tests = function(&report, "event_signal")["tests"].as_array().unwrap();
    let woken = tests.iter().find(|test| test["outputs"]["return"] == 1).unwrap();
    assert_eq!(woken["before"][0]["switches"], true);
    assert!(scratch.read("kpath-out/test_code.c").contains("KPATH_UNTIL_SWITCH(event_wait());"));
    scratch.assert_tests_pass();
    scratch.check("gcc", "-O2").expect(0);
    scratch.kpath(&["replay", "kpath-out"]).expect(0);
}

#[test]
fn a_list_that_is_never_tested_for_null_has_only_the_nodes_that_a_test_needs() {
    let scratch = Scratch::with(
        "struct item { int key; struct item *next; };
        int second_is_less(const struct item *first) { if (first->next->key < first->key) return 1; return 0; }",
    );
    let report = covered(&scratch, &[]);
    for test in function(&report, "second_is_less")["tests"].as_array().unwrap() {
        assert_eq!(test["inputs"].to_string().matches("key").count(), 2, "{test}");
    }
}
