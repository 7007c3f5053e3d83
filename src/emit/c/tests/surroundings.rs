//! Stubs, streams, exits and allocations.

use serde_json::json;

use super::*;

#[test]
fn stubs_hand_out_their_values_in_every_linked_file() {
    let mut p = Project::new(
        "lib/util.c",
        "typedef short level; level probe(void); int sensor(int); extern int limits[];
         int helper(void) { return sensor(0) + probe() + limits[1]; }
         int main(void) {}",
    );
    p.source().has_main = true;
    p.define("level", 2, Kind::Int { signed: true });
    p.stub(StubRole::Undefined, "level", "probe", &[]);
    p.stub(StubRole::Undefined, "int", "sensor", &["int"]);
    p.array("int[4]", "int", Some(4));
    p.source().undefined_data = p.variables("limits: int[4]");
    p.function("int", "main", "");
    p.test(json!({}), json!({"return": 0}));

    p.add_source(
        "util.c",
        "int sensor(); int helper(void); extern int limits[4];
         struct pair { int a, b; }; struct pair *find(int *); void die(void) __attribute__((noreturn));
         #define sensor(x) sensor(x + 1)
         inline int both(void) { int first = sensor(1); return first * 1000 + helper() + sensor(2); }
         int look(int (*accept)(int)) { int n; struct pair *p = find(&n); if (!p) die(); return accept(p->b) + n + p->b; }",
    );
    p.source().flags = vec!["-Wno-deprecated-non-prototype".into()];
    p.source().links = vec![0];
    p.source().inline_functions = vec!["both".into()];
    p.array("int[4]", "int", Some(4));
    p.record("struct pair", 8, &[("a", "int", 0), ("b", "int", 4)]);
    p.source().undefined_data = p.variables("limits: int[4]");
    p.stub(StubRole::Undefined, "int", "sensor", &["int"]);
    p.stub(StubRole::Undefined, "struct pair *", "find", &["int *"]).stores = vec![1];
    p.stub(StubRole::Undefined, "void", "die", &[]).never_returns = true;
    let to = p.stub(StubRole::Callback, "int", "accept", &["int"]).ty;
    p.define("int (*)(int)", 8, Kind::Pointer { to, to_const: false });
    p.function("int", "both", "");
    p.globals("limits: int[4]");
    p.test(
        json!({"limits": [0, 300], "sensor()": [1, 5], "probe()": [20]}),
        json!({"return": 1325}),
    );
    p.function("int", "look", "accept: int (*)(int)");
    let accept = json!({"$stub": "accept"});
    let inputs =
        json!({"accept": accept, "find()": [{"b": 2}], "find(1)": [30], "accept()": [400]});
    p.test(inputs, json!({"return": 432, "accept": accept}));
    p.test(json!({"accept": accept, "find()": []}), json!({"<exit>": 0}));
    p.assert_passes();
}

#[test]
fn the_library_is_replaced_where_it_would_touch_the_world() {
    let mut p = Project::new(
        "world.c",
        r#"
        #define _POSIX_C_SOURCE 200809L
        #include <errno.h>
        #include <stdio.h>
        #include <stdlib.h>
        #include <string.h>
        #include <unistd.h>
        int wipe(const char *name) { int (*volatile f)(const char *) = remove; return remove(name) + f(name) + fork(); }
        int first(const char *name) {
            FILE *f = fopen(name, "r"); if (!f) return -1;
            int c = fgetc(f); if (fseek(f, -9, SEEK_SET) == 0 || fseek(f, 0, SEEK_END)) return -2;
            c += 1000 * (int)ftell(f); fclose(f); return c;
        }
        int ask(void) { int n; if (scanf("%d", &n) != 1) return -1; printf("%d%c", n, 0); fputs("x", stderr); return n; }
        void quit(int how) {
            puts("bye");
            if (how)
                _exit(how);
            exit(-1);
        }
        char *strdup(const char *s) { return strcpy(malloc(strlen(s) + 1), s); }
        int grab(void) { if (errno) return -1; for (int i = 1; i < 4; i++) { void *p = malloc(8); if (!p) return i * 100 + errno; free(p); } return 0; }
        "#,
    );
    let precious = p.write("precious", "mine");
    p.stub(StubRole::Library, "int", "remove", &["const char *"]);
    p.stub(StubRole::Library, "int", "fork", &[]);
    p.stub(StubRole::Library, "FILE *", "fopen", &["const char *", "const char *"]);
    p.function("int", "wipe", "name: const char *");
    p.test(json!({"name": precious, "remove()": [3, 4], "fork()": [10]}), json!({"return": 17}));
    p.function("int", "first", "name: const char *");
    p.test(json!({"name": precious}), json!({"return": -1}));
    p.test(json!({"name": "", "fopen()": [{"$stream": "A\0c"}]}), json!({"return": 3065}));
    p.function("int", "ask", "");
    p.test(json!({"<stdin>": " 42"}), json!({"return": 42, "<stdout>": "42\0"}));
    p.test(json!({}), json!({"return": -1, "<stdout>": ""}));
    p.function("void", "quit", "how: int");
    p.test(json!({"how": 0}), json!({"<exit>": -1, "<stdout>": "bye\n"}));
    p.test(json!({"how": 259}), json!({"<exit>": 259, "<stdout>": "bye\n"}));
    p.function("int", "grab", "");
    p.test(json!({"<failing allocation>": 2}), json!({"return": 200 + libc::ENOMEM}));
    p.test(json!({}), json!({"return": 0}));
    p.assert_passes();

    p.assert_passes_with(&clang(), "--coverage -D_FILE_OFFSET_BITS=64");
    p.assert_passes_with("gcc", "--coverage -flto -D_FILE_OFFSET_BITS=64");
    assert_eq!(fs::read_to_string(precious).unwrap(), "mine");
    let mut gcov = Command::new("gcov");
    let counts =
        gcov.args(["-t", "build/test_world.o"]).current_dir(p.path("out")).output().unwrap();
    let counts = String::from_utf8(counts.stdout).unwrap();
    let line = counts.lines().find(|line| line.ends_with(" _exit(how);")).unwrap();
    assert!(line.trim_start().starts_with("1:"), "{line}");
}
