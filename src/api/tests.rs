//! What is learnt from small libraries, each in another style.

use super::*;
use crate::frontend::testing::{project, project_with_headers};

const HEAD: &str = "#include <stdlib.h>\n#include <string.h>\n";

fn learn(code: &str) -> Api {
    Api::learn(&project(&[("library.c", &format!("{HEAD}{code}"))]).0, 0)
}

/// `name: role`, for each function that takes or makes state.
fn roles(api: &Api) -> Vec<String> {
    let with_state = api.operations.iter().filter(|it| it.takes() | it.makes() != 0);
    with_state.map(|it| format!("{}: {}", it.function.name, it.role.name())).collect()
}

fn passing(api: &Api, name: &str) -> Vec<Passing> {
    api.operation(name).unwrap().handles.iter().map(|handle| handle.passing).collect()
}

#[test]
fn an_object_may_be_returned_or_stored_through_a_pointer() {
    let api = learn(
        "struct bag { int *items; int used; };
        struct bag *bag_new(void) { return calloc(1, sizeof(struct bag)); }
        int bag_get(struct bag **out) { *out = bag_new(); return 0; }
        void bag_add(struct bag *b) { b->used++; }
        int bag_free_room(struct bag *b) { return 8 - b->used; }
        void bag_delete_last(struct bag *b) { b->used--; }
        void drop(struct bag *b) { free(b->items); free(b); }",
    );
    let expected = [
        "bag_new: makes",
        "bag_get: makes",
        "bag_add: changes",
        "bag_free_room: observes",
        "bag_delete_last: changes",
        "drop: destroys",
    ];
    assert_eq!(roles(&api), expected);
    assert_eq!(passing(&api, "bag_get"), [Passing::Out]);
}

#[test]
fn a_weak_word_counts_only_where_there_is_no_strong_one() {
    let api = learn(
        "struct port { char *line; int is_open; };
        int port_init(struct port *p) { if (!(p->line = malloc(9))) goto bad; return 1; bad: return 0; }
        void port_open(struct port *p) { p->is_open = 1; }
        void port_close(struct port *p) { p->is_open = 0; }
        void port_destroy(struct port *p) { free(p->line); }",
    );
    let expected = [
        "port_init: initialises",
        "port_open: changes",
        "port_close: changes",
        "port_destroy: destroys",
    ];
    assert_eq!(roles(&api), expected);
    assert_eq!(api.operation("port_init").unwrap().success, Some(1));
}

#[test]
fn points_matrices_and_nodes_that_the_caller_links_are_plain_data() {
    let api = learn(
        "struct point { int x, y; };
        void point_init(struct point *p, int x, int y) { p->x = x; p->y = y; }
        void point_move(struct point *p) { p->x++; }
        struct matrix { int rows, cols; double at[4][4]; };
        void matrix_init(struct matrix *m, int rows, int cols) { m->rows = rows; m->cols = cols; }
        double matrix_corner(const struct matrix *m) { return m->at[0][0]; }
        struct node { int value; struct node *next; };
        struct node *node_new(void) { return calloc(1, sizeof(struct node)); }
        struct node *swap(struct node *n) { struct node *m = n->next; m->next = n; return m; }",
    );
    assert_eq!(roles(&api), [""; 0]);
}

#[test]
fn what_is_opened_on_an_object_is_state_and_memory_of_no_known_type_is_none() {
    let api = learn(
        "struct dir { struct dir *next; int at; };
        struct disk { void *open; int used; };
        void disk_mount(struct disk *d) { d->open = 0; d->used = 0; }
        void disk_zero(struct disk *d) { if (d) memset(&d->used, 0, sizeof(int)); }
        void dir_openat(struct disk *d, struct dir *dir) { dir->at = d->used++; }
        void dir_close(struct disk *d, struct dir *dir) { d->used--; }
        void *disk_dump(int n) { struct disk d = {0}; return malloc(n + d.used); }",
    );
    let expected = [
        "disk_mount: initialises",
        "disk_zero: changes",
        "dir_openat: initialises",
        "dir_close: destroys",
    ];
    assert_eq!(roles(&api), expected);
}

#[test]
fn a_handle_may_be_a_pointer_to_void_or_into_text() {
    let api = learn(
        "struct timer { int ticks; };
        void *timer_new(void) { struct timer *t = malloc(sizeof *t); t->ticks = 0; return t; }
        void timer_tick(void *handle) { struct timer *t = handle; t->ticks++; }
        char *text_new(void) { char *p = calloc(1, 9); return p + 1; }
        int text_len(const char *text) { return text[-1]; }
        int first(const char *text) { return text[0]; }",
    );
    let expected =
        ["timer_new: makes", "timer_tick: changes", "text_new: makes", "text_len: observes"];
    assert_eq!(roles(&api), expected);
}

#[test]
fn families_that_share_a_struct_are_kept_apart_and_its_buffers_are_the_callers() {
    let header =
        "struct flow { const char *next_in; unsigned avail_in, total; int level; void *state; };
        int packInit(struct flow *), pack(struct flow *), packEnd(struct flow *);
        int unpackInit(struct flow *), unpack(struct flow *), unpackEnd(struct flow *);";
    let family = |name: &str| {
        format!(
            "{HEAD}#include \"flow.h\"
            int {name}Init(struct flow *f) {{ f->state = malloc(8); f->total = 0; return 0; }}
            int {name}(struct flow *f) {{ f->total += f->avail_in * f->level; return *f->next_in++; }}
            int {name}End(struct flow *f) {{ free(f->state); return 0; }}"
        )
    };
    let sources = [("pack.c", &*family("pack")), ("unpack.c", &*family("unpack"))];
    let api = Api::learn(&project_with_headers(&sources, &[("flow.h", header)]).0, 0);
    let [pack, unpack] = ["pack", "unpack"].map(|name| api.operation(name).unwrap().takes());
    let names =
        |types| Vec::from_iter(api.operations_on(types).iter().map(|it| &*it.function.name));
    assert_eq!(names(pack), ["packInit", "pack", "packEnd"]);
    assert_eq!(names(unpack), ["unpackInit", "unpack", "unpackEnd"]);
    assert_eq!(Vec::from_iter(api.types[0].members.names()), ["next_in", "avail_in", "level"]);
}

#[test]
fn success_is_not_what_a_dispatcher_returns_for_an_unknown_case() {
    let api = learn(
        "struct item { char *text; };
        static int word(struct item *it) { if (!(it->text = malloc(4))) return 0; return 1; }
        static int blank(struct item *it) { it->text = 0; return 1; }
        int item_init(struct item *it, int kind) {
            memset(it, 0, sizeof *it);
            switch (kind) { case 1: return word(it); case 2: return blank(it); }
            return 0;
        }
        void item_delete(struct item *it) { free(it->text); }",
    );
    assert_eq!(api.operation("item_init").unwrap().success, Some(1));
}
