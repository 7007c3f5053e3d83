/* Holds the calls of stubs to what a test expects. */
#undef _GNU_SOURCE
#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "kpath_test.h"

enum { MOST_CALLS = 1024, MOST_CHECKS = 32 << 10, MOST_BYTES = 4 << 20, MOST_ARGUMENTS = 12 };

/* An argument, or a member of one. */
struct check {
    int argument;
    const char *member;
    struct kpath_argument expected;
};

struct call {
    const char *file, *stub;
    int line, is_made;
    struct check *first, *end;
};

/* It is shared, since a call that exits is made in a process of its own. */
static struct script {
    int is_open, any_order, has_failed;
    long expected, made, more;
    size_t checks_used, bytes_used;
    struct call calls[MOST_CALLS];
    struct check checks[MOST_CHECKS];
    char bytes[MOST_BYTES];
} *script;

/* Where the calls were last spoken of. */
static const char *last_file;
static int last_line;

long kpath_turn;

void kpath_expect_calls(const char *file, int line, long more, int any_order)
{
    if (!script)
        script = mmap(NULL, sizeof *script, PROT_READ | PROT_WRITE,
                      MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    kpath_require(file, line, "room for the expected calls", script != MAP_FAILED);
    script->is_open = 1;
    script->more += more;
    script->any_order |= any_order;
    last_file = file;
    last_line = line;
}

static void add_check(int argument, const char *member, struct kpath_argument expected)
{
    struct call *call = &script->calls[script->expected - 1];
    size_t size = expected.kpath_count * expected.kpath_stride;
    kpath_require(call->file, call->line, "room for the expected arguments",
                  script->checks_used < MOST_CHECKS && size <= MOST_BYTES - script->bytes_used);
    if (size > 0) {
        expected.kpath_data = memcpy(script->bytes + script->bytes_used,
                                     (const void *)expected.kpath_data, size);
        script->bytes_used += size;
    }
    *call->end++ = (struct check){argument, member, expected};
    script->checks_used++;
}

void kpath_expect(const char *file, int line, const char *stub, const struct kpath_argument *all)
{
    struct check *next;
    int i;
    kpath_expect_calls(file, line, 0, 0);
    kpath_require(file, line, "room for the expected calls", script->expected < MOST_CALLS);
    next = script->checks + script->checks_used;
    script->calls[script->expected++] = (struct call){file, stub, line, 0, next, next};
    for (i = 0; all[i].kpath_kind != KPATH_KIND_END; i++)
        add_check(i, NULL, all[i]);
}

void kpath_expect_member(int argument, const char *member, kpath_size offset,
                         struct kpath_argument value)
{
    value.kpath_number = (kpath_int)offset;
    add_check(argument - 1, member, value);
}

struct kpath_argument kpath_matcher(int kind)
{
    static struct kpath_argument blank;
    struct kpath_argument argument = blank;
    argument.kpath_kind = kind;
    return argument;
}

struct kpath_argument kpath_as_is(struct kpath_argument argument)
{
    return argument;
}

struct kpath_argument kpath_integer(kpath_int number)
{
    struct kpath_argument argument = kpath_matcher(KPATH_KIND_INTEGER);
    argument.kpath_number = number;
    return argument;
}

struct kpath_argument kpath_address(kpath_pointer address)
{
    struct kpath_argument argument = kpath_matcher(KPATH_KIND_ADDRESS);
    argument.kpath_number = (kpath_int)(kpath_size)address;
    return argument;
}

/* It may be a float, so it is compared as one. */
struct kpath_argument kpath_real(long double number)
{
    struct kpath_argument argument = kpath_matcher(KPATH_KIND_REAL);
    argument.kpath_real_number = number;
    return argument;
}

struct kpath_argument kpath_elements(int kind, kpath_pointer data, kpath_size size,
                                     kpath_size stride)
{
    struct kpath_argument argument = kpath_matcher(kind);
    argument.kpath_data = data;
    argument.kpath_count = size / stride;
    argument.kpath_stride = stride;
    return argument;
}

struct kpath_argument kpath_string(const char *text)
{
    return kpath_elements(KPATH_KIND_STRING, text, strlen(text), 1);
}

static kpath_int element(kpath_pointer data, size_t index, const struct kpath_argument *of)
{
    const volatile unsigned char *bytes =
        (const volatile unsigned char *)data + index * of->kpath_stride;
    size_t i = of->kpath_stride;
    kpath_int number = of->kpath_kind == KPATH_KIND_SIGNED && bytes[i - 1] >= 128 ? -1 : 0;
    while (i-- > 0)
        number = number * 256 + bytes[i];
    return number;
}

/* With no `call`, it only says whether the check holds. */
static int holds(const struct check *check, const struct kpath_argument *given,
                 const struct call *call, const char *what)
{
    const struct kpath_argument *wanted = &check->expected;
    const volatile char *at = (const volatile char *)(kpath_size)given->kpath_number;
    long len = (long)wanted->kpath_count, i;
    switch (wanted->kpath_kind) {
    case KPATH_KIND_ANY:
        return 1;
    case KPATH_KIND_INTEGER:
        if (call)
            kpath_check_int(call->file, call->line, what, -1, given->kpath_number,
                            wanted->kpath_number);
        return given->kpath_number == wanted->kpath_number;
    case KPATH_KIND_REAL:
        if (call)
            kpath_check_float(call->file, call->line, what, -1, given->kpath_real_number,
                              wanted->kpath_real_number, sizeof(float));
        return kpath_is_near(given->kpath_real_number, wanted->kpath_real_number, sizeof(float));
    case KPATH_KIND_ADDRESS:
        if (call)
            kpath_check(call->file, call->line, what, 0,
                        wanted->kpath_number ? "that pointer" : "NULL",
                        at ? "another pointer" : "NULL");
        return given->kpath_number == wanted->kpath_number;
    }
    if (!at || wanted->kpath_kind == KPATH_KIND_NOT_NULL) {
        if (call)
            kpath_check(call->file, call->line, what, !!at, "not NULL", "NULL");
        return !!at;
    }
    at += (size_t)wanted->kpath_number;
    for (i = 0; i < len && element(at, i, wanted) == element(wanted->kpath_data, i, wanted); i++)
        continue;
    if (call && wanted->kpath_kind >= KPATH_KIND_STRING)
        kpath_check_text(call->file, call->line, what, at,
                         wanted->kpath_kind == KPATH_KIND_STRING ? -1 : len,
                         (const char *)wanted->kpath_data, len);
    else if (call)
        kpath_check_int(call->file, call->line, what, check->member ? -1 : i,
                        element(at, i, wanted), element(wanted->kpath_data, i, wanted));
    return i == len && (wanted->kpath_kind != KPATH_KIND_STRING || !at[len]);
}

/* The first of a call's checks that fails. */
static const struct check *mismatch(const struct call *call, const struct kpath_argument *given,
                                    int count)
{
    const struct check *check;
    for (check = call->first; check < call->end; check++)
        if (check->argument < count && !holds(check, &given[check->argument], NULL, NULL))
            return check;
    return NULL;
}

/* Only the first failure is told, since the calls after it are out of step. */
static void fail(const struct call *next, const char *stub, const struct kpath_argument *given,
                 int count)
{
    char what[400];
    const struct check *check =
        next && !strcmp(next->stub, stub) ? mismatch(next, given, count) : NULL;
    script->has_failed = 1;
    snprintf(what, sizeof what, "call %ld of a stub", script->made + 1);
    if (check) {
        snprintf(what, sizeof what, "argument %d%s%.150s of %.150s, in call %ld",
                 check->argument + 1, check->member ? ", member " : "",
                 check->member ? check->member : "", stub, script->made + 1);
        holds(check, &given[check->argument], next, what);
    } else {
        kpath_check(next ? next->file : last_file, next ? next->line : last_line, what, 0,
                    next ? next->stub : "no call", stub);
    }
}

/* The first expected call that is still to come and, if `stub` is given, is one of that stub. */
static struct call *first_unmade(struct call *from, const char *stub)
{
    for (; from < script->calls + script->expected; from++)
        if (!from->is_made && (!stub || !strcmp(from->stub, stub)))
            return from;
    return NULL;
}

void kpath_called(const char *stub, const struct kpath_argument *given)
{
    if (kpath_offer_switch)
        kpath_offer_switch();
    kpath_happened(stub, given);
}

void kpath_happened(const char *stub, const struct kpath_argument *given)
{
    struct call *next, *match;
    int count = 0, error = errno;
    if (!script || !script->is_open)
        return;
    if (kpath_offer_end &&
        (script->has_failed || (script->more == 0 && !first_unmade(script->calls, NULL))))
        kpath_offer_end(0);
    if (script->has_failed)
        return;
    while (count < MOST_ARGUMENTS && given[count].kpath_kind != KPATH_KIND_END)
        count++;
    next = match = first_unmade(script->calls, script->any_order ? stub : NULL);
    while (match && (strcmp(match->stub, stub) || mismatch(match, given, count)))
        match = script->any_order ? first_unmade(match + 1, stub) : NULL;
    if (match)
        match->is_made = 1;
    else if (script->more > 0 && (!next || script->any_order))
        script->more--;
    else
        fail(next ? next : first_unmade(script->calls, NULL), stub, given, count);
    script->made++;
    errno = error;
}

void kpath_check_calls(const char *file, int line)
{
    const struct call *missing = first_unmade(script->calls, NULL);
    last_file = file;
    last_line = line;
    script->is_open = 0;
    if (script->has_failed)
        return;
    if (missing)
        fail(missing, "no call", NULL, 0);
    else
        kpath_check_int(file, line, "the calls of stubs", -1, script->made,
                        script->made + script->more);
}

/* What kpath_host.c puts in place of a statement of assembly, and of each of its outputs. */
void kpath_assembly(const char *stub, int count, const unsigned long *inputs)
{
    struct kpath_argument given[MOST_ARGUMENTS + 1];
    int i;
    for (i = 0; i < count && i < MOST_ARGUMENTS; i++)
        given[i] = kpath_integer(inputs[i]);
    given[i] = kpath_matcher(KPATH_KIND_END);
    kpath_called(stub, given);
}

unsigned long kpath_assembly_output(const char *stub)
{
    unsigned long output;
    kpath_next(stub, 0, &output, sizeof output);
    return output;
}
