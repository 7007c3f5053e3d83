/* The test runner and its checks. What the code under test defines under a name of the C library
 * is renamed where it is included, so it is not what is called here. */
#undef _GNU_SOURCE
#define _GNU_SOURCE
#include <errno.h>
#include <float.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "kpath_test.h"

enum { DEFAULT_SECONDS = 10, ULPS = 4, SHOWN_BYTES = 200, STACK_BYTES = 100 << 20 };
/* More tests at once would gain little, and could starve each other in a container with a share of the cores. */
enum { MOST_JOBS = 16 };

/* What a test's process leaves for the runner, however it ends. */
static struct outcome {
    int finished, failed;
    size_t notes_len;
    long stdout_len;
    char notes[8 << 10];
    char stdout_text[64 << 20];
} *outcome;

/* A test that has been started. */
struct job {
    pid_t process;
    struct outcome *outcome;
    /* A file in memory that holds back what sanitizers print until it is this test's turn, or 0. */
    int reports;
};

static int exiting;

/* glibc's other name for fork. */
pid_t __fork(void);

/* The code under test may leak, hand memory back, or ask for more than there is. A new allocation
 * holds 0xa5 as in kpath's own runs, so that a fault which rests on unset bytes comes about again. */
#define HEAP_OPTIONS "allocator_may_return_null=1:malloc_fill_byte=165:max_malloc_fill_size=1048576"
const char *__asan_default_options(void)
{
    return &kpath_seeks_leaks ? "detect_leaks=1:leak_check_at_exit=0:" HEAP_OPTIONS
                              : "detect_leaks=0:" HEAP_OPTIONS;
}

__attribute__((weak)) int __lsan_do_recoverable_leak_check(void);

/* A pointer that a call has left on the stack would keep its memory from counting as lost. */
__attribute__((noinline, no_sanitize_address)) static void clear_stack(void)
{
    volatile char stale[64 << 10];
    size_t i;
    for (i = 0; i < sizeof stale; i++)
        stale[i] = 0;
}

__attribute__((format(printf, 1, 2))) static void note(const char *format, ...)
{
    size_t room = sizeof outcome->notes - outcome->notes_len;
    va_list arguments;
    int len;
    va_start(arguments, format);
    len = vsnprintf(outcome->notes + outcome->notes_len, room, format, arguments);
    va_end(arguments);
    if (len > 0)
        outcome->notes_len += (size_t)len < room ? (size_t)len : room - 1;
}

static ssize_t capture(void *cookie, const char *bytes, size_t len)
{
    size_t i;
    for (i = 0; i < len && !exiting; i++)
        if (outcome->stdout_len < (long)sizeof outcome->stdout_text)
            outcome->stdout_text[outcome->stdout_len++] = bytes[i];
    return (ssize_t)len;
}

static ssize_t keep_as_note(void *cookie, const char *bytes, size_t len)
{
    note("%.*s", (int)len, bytes);
    return (ssize_t)len;
}

static ssize_t drop(void *cookie, const char *bytes, size_t len)
{
    return (ssize_t)len;
}

static FILE *writer(cookie_write_function_t *sink, int descriptor)
{
    cookie_io_functions_t functions = {NULL, sink, NULL, NULL};
    FILE *stream = fopencookie(NULL, "w", functions);
    stream->_fileno = descriptor;
    setvbuf(stream, NULL, _IONBF, 0);
    return stream;
}

static void give_up(const char *what)
{
    printf("Bail out! %s: %s\n", what, strerror(errno));
    exit(2);
}

static long time_limit(void)
{
    const char *text = getenv("KPATH_TIMEOUT");
    return text && *text ? strtol(text, NULL, 10) : DEFAULT_SECONDS;
}

static void set_timer(long seconds)
{
    struct itimerval timer = {{0, 0}, {seconds, 0}};
    setitimer(ITIMER_REAL, &timer, NULL);
}

/* As fork. The new process has a time limit. */
static pid_t start_child(void)
{
    pid_t child;
    fflush(NULL);
    set_timer(0);
    child = __fork();
    if (child < 0)
        give_up("cannot start a process");
    if (child == 0) {
        set_timer(time_limit());
        errno = 0;
    }
    return child;
}

static int status_of(pid_t child)
{
    int status;
    while (waitpid(child, &status, 0) < 0)
        if (errno != EINTR)
            give_up("cannot wait for a test");
    return status;
}

static void note_ending(int status)
{
    if (WIFEXITED(status))
        note("exit with status %d\n", WEXITSTATUS(status));
    else if (WTERMSIG(status) == SIGALRM)
        note("no end after %ld s (KPATH_TIMEOUT sets the limit)\n", time_limit());
    else
        note("signal %d (%s)\n", WTERMSIG(status), strsignal(WTERMSIG(status)));
}

void kpath_exit(int status)
{
    fflush(NULL);
    exiting = 1;
    exit(status);
}

void kpath_finish(void)
{
    outcome->finished = 1;
    kpath_exit(0);
}

static void start(struct job *job, void (*body)(void), cookie_write_function_t *errors,
                  void (*prepare)(void))
{
    if (!job->outcome)
        job->outcome = mmap(NULL, sizeof *outcome, PROT_READ | PROT_WRITE,
                            MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    outcome = job->outcome;
    if (outcome == MAP_FAILED)
        give_up("cannot map memory");
    outcome->finished = outcome->failed = 0;
    outcome->notes_len = outcome->stdout_len = outcome->notes[0] = 0;
    job->process = start_child();
    if (job->process == 0) {
        /* Nothing may read the terminal, or write into the TAP. */
        FILE *nowhere = fopen("/dev/null", "r+");
        if (nowhere) {
            dup2(fileno(nowhere), STDIN_FILENO);
            dup2(fileno(nowhere), STDOUT_FILENO);
        }
        if (job->reports > 0)
            dup2(job->reports, STDERR_FILENO);
        if (prepare)
            prepare();
        stdout = writer(capture, STDOUT_FILENO);
        stderr = writer(errors, STDERR_FILENO);
        /* The search ran in this time zone. */
        setenv("TZ", "UTC0", 1);
        tzset();
        kpath_set_stdin("", 0);
        body();
        if (&kpath_seeks_leaks && __lsan_do_recoverable_leak_check) {
            clear_stack();
            outcome->failed |= __lsan_do_recoverable_leak_check() != 0;
        }
        kpath_finish();
    }
}

static void print_reports(int reports)
{
    char text[4096];
    ssize_t len;
    off_t done = 0;
    for (; (len = pread(reports, text, sizeof text, done)) > 0; done += len)
        fwrite(text, 1, (size_t)len, stderr);
    close(reports);
}

/* Waits for a test, and makes its outcome the current one. */
static int has_passed(const struct job *job)
{
    int status = status_of(job->process);
    outcome = job->outcome;
    if (job->reports > 0)
        print_reports(job->reports);
    if (!outcome->finished) {
        note("the test did not finish: ");
        note_ending(status);
    }
    return outcome->finished && !outcome->failed;
}

static int passes(void (*body)(void), cookie_write_function_t *errors, void (*prepare)(void))
{
    static struct job alone;
    start(&alone, body, errors, prepare);
    return has_passed(&alone);
}

static void print_notes(void)
{
    const char *at = outcome->notes;
    while (*at) {
        int len = 0;
        while (at[len] && at[len] != '\n')
            len++;
        printf("# %.*s\n", len, at);
        at += len + (at[len] != 0);
    }
}

/* Large inputs live on the stack, and sanitizers make frames larger. */
static void grow_stack(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_STACK, &limit) == 0 && limit.rlim_cur < STACK_BYTES) {
        limit.rlim_cur = limit.rlim_max < STACK_BYTES ? limit.rlim_max : STACK_BYTES;
        setrlimit(RLIMIT_STACK, &limit);
    }
}

static size_t job_count(void)
{
    const char *text = getenv("KPATH_JOBS");
    cpu_set_t cores;
    long count = 1;
    if (text && *text)
        count = strtol(text, NULL, 10);
    else if (sched_getaffinity(0, sizeof cores, &cores) == 0)
        count = CPU_COUNT(&cores);
    return count < 1 ? 1 : count > MOST_JOBS ? MOST_JOBS : (size_t)count;
}

int kpath_run(const struct kpath_test *tests, size_t count)
{
    static struct job jobs[MOST_JOBS];
    size_t at_once = job_count(), started = 0, i;
    int failed = 0, ok;
    printf("1..%lu\n", (unsigned long)count);
    for (i = 0; i < count; i++) {
        for (; started < count && started < i + at_once; started++) {
            struct job *job = &jobs[started % at_once];
            job->reports = at_once > 1 ? memfd_create("reports", 0) : 0;
            start(job, tests[started].kpath_body, drop, grow_stack);
        }
        ok = has_passed(&jobs[i % at_once]);
        printf("%s %lu - %s\n", ok ? "ok" : "not ok", (unsigned long)i + 1,
               tests[i].kpath_name);
        print_notes();
        failed |= !ok;
    }
    return failed;
}

int kpath_reproduce(void (*body)(void))
{
    int ok = passes(body, keep_as_note, NULL);
    print_notes();
    return !ok;
}

/* cmocka would catch a failure and go on to the other tests in this test's process. */
static void leave_cmocka(void)
{
    static const int caught[] = {SIGFPE, SIGILL, SIGSEGV, SIGBUS, SIGSYS};
    static struct sigaction by_default;
    size_t i;
    for (i = 0; i < sizeof caught / sizeof *caught; i++)
        sigaction(caught[i], &by_default, NULL);
    setenv("CMOCKA_TEST_ABORT", "1", 1);
    grow_stack();
}

const char *kpath_run_isolated(void (*body)(void))
{
    return passes(body, keep_as_note, leave_cmocka) ? NULL : outcome->notes;
}

static void note_failure(const char *file, int line, const char *what, long index)
{
    outcome->failed = 1;
    note("%s:%d: %s", file, line, what);
    if (index >= 0)
        note("[%ld]", index);
    note("\n  expected: ");
}

#define ACTUAL "\n    actual: "

void kpath_check(const char *file, int line, const char *what, int holds, const char *expected,
                 const char *actual)
{
    if (holds)
        return;
    note_failure(file, line, what, -1);
    note("%s" ACTUAL "%s\n", expected, actual);
}

void kpath_require(const char *file, int line, const char *what, int holds)
{
    kpath_check(file, line, what, holds, "true", "false");
    if (!holds)
        kpath_finish();
}

static void note_int(kpath_int number)
{
    kpath_uint magnitude = number < 0 ? -(kpath_uint)number : (kpath_uint)number;
    if (magnitude >= 10)
        note_int(number / 10);
    else if (number < 0)
        note("-");
    note("%d", (int)(magnitude % 10));
}

void kpath_check_int(const char *file, int line, const char *what, long index, kpath_int actual,
                     kpath_int expected)
{
    if (actual == expected)
        return;
    note_failure(file, line, what, index);
    note_int(expected);
    note(ACTUAL);
    note_int(actual);
    note("\n");
}

int kpath_is_near(long double actual, long double expected, size_t size)
{
    int single = size == sizeof(float), extended = size > sizeof(double);
    long double epsilon = single ? FLT_EPSILON : extended ? LDBL_EPSILON : DBL_EPSILON;
    long double least = single ? FLT_MIN : extended ? LDBL_MIN : DBL_MIN;
    long double scale = __builtin_fabsl(expected) > least ? __builtin_fabsl(expected) : least;
    if (actual == expected || (__builtin_isnan(actual) && __builtin_isnan(expected)))
        return 1;
    return __builtin_isfinite(expected) &&
           __builtin_fabsl(actual - expected) <= ULPS * epsilon * scale;
}

void kpath_check_float(const char *file, int line, const char *what, long index, long double actual,
                       long double expected, size_t size)
{
    int digits = size == sizeof(float) ? 9 : size > sizeof(double) ? 21 : 17;
    if (kpath_is_near(actual, expected, size))
        return;
    note_failure(file, line, what, index);
    note("%.*Lg" ACTUAL "%.*Lg\n", digits, expected, digits, actual);
}

static void note_text(const volatile char *text, long from, long len)
{
    long i;
    note(from ? "...\"" : "\"");
    for (i = from; i < len && i < from + SHOWN_BYTES; i++) {
        unsigned char byte = (unsigned char)text[i];
        if (byte == '\n')
            note("\\n");
        else if (byte == '"' || byte == '\\')
            note("\\%c", byte);
        else
            note(byte >= ' ' && byte <= '~' ? "%c" : "\\%03o", byte);
    }
    note(i < len ? "\"..." : "\"");
}

/* A negative `len` means that the text ends at its first NUL. */
void kpath_check_text(const char *file, int line, const char *what, kpath_pointer actual, long len,
                      const char *expected, long expected_len)
{
    const volatile char *text = actual;
    long same = 0, from;
    if (!text) {
        kpath_check(file, line, what, 0, "not NULL", "NULL");
        return;
    }
    if (len < 0)
        for (len = 0; text[len]; len++)
            continue;
    while (same < len && same < expected_len && text[same] == expected[same])
        same++;
    if (same == len && same == expected_len)
        return;
    from = same < SHOWN_BYTES ? 0 : same - SHOWN_BYTES / 2;
    note_failure(file, line, what, -1);
    note_text(expected, from, expected_len);
    note(ACTUAL);
    note_text(text, from, len);
    note("\n");
}

void kpath_check_stdout(const char *file, int line, const char *what, const char *expected,
                        long len)
{
    fflush(NULL);
    kpath_check_text(file, line, what, outcome->stdout_text, outcome->stdout_len, expected, len);
}

int kpath_check_exit(const char *file, int line, const char *what, int expected)
{
    pid_t child = start_child();
    int status;
    if (child == 0)
        return 1;
    status = status_of(child);
    if (outcome->finished || !WIFEXITED(status) || WEXITSTATUS(status) != (expected & 0xff)) {
        note_failure(file, line, what, -1);
        note("exit with status %d" ACTUAL, expected & 0xff);
        if (outcome->finished)
            note("it returned\n");
        else
            note_ending(status);
    }
    outcome->finished = 0;
    return 0;
}
