/* What the tests use. It comes after the code under test, so it includes no system header, and
 * every name in it has a prefix. */
#ifndef KPATH_TEST_H
#define KPATH_TEST_H

/* The flags of the build are meant for the code under test, which has been read by now. Tests use
 * C99 and GNU C, and make calls that a compiler finds odd: with empty arrays, null pointers and
 * aliases. */
#ifdef __clang__
#pragma clang diagnostic ignored "-Weverything"
#else
#pragma GCC diagnostic ignored "-Wpragmas"
#pragma GCC diagnostic ignored "-Waddress"
#pragma GCC diagnostic ignored "-Waggregate-return"
#pragma GCC diagnostic ignored "-Warray-bounds"
#pragma GCC diagnostic ignored "-Wattributes"
#pragma GCC diagnostic ignored "-Wbad-function-cast"
#pragma GCC diagnostic ignored "-Wc++-compat"
#pragma GCC diagnostic ignored "-Wc90-c99-compat"
#pragma GCC diagnostic ignored "-Wc99-c11-compat"
#pragma GCC diagnostic ignored "-Wcast-align"
#pragma GCC diagnostic ignored "-Wcast-qual"
#pragma GCC diagnostic ignored "-Wconversion"
#pragma GCC diagnostic ignored "-Wdeclaration-after-statement"
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
#pragma GCC diagnostic ignored "-Wdiscarded-array-qualifiers"
#pragma GCC diagnostic ignored "-Wdiscarded-qualifiers"
#pragma GCC diagnostic ignored "-Wdouble-promotion"
#pragma GCC diagnostic ignored "-Wfloat-conversion"
#pragma GCC diagnostic ignored "-Wfloat-equal"
#pragma GCC diagnostic ignored "-Wformat-nonliteral"
#pragma GCC diagnostic ignored "-Wformat-security"
#pragma GCC diagnostic ignored "-Wframe-larger-than="
#pragma GCC diagnostic ignored "-Wfree-nonheap-object"
#pragma GCC diagnostic ignored "-Winline"
#pragma GCC diagnostic ignored "-Wlong-long"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wmissing-braces"
#pragma GCC diagnostic ignored "-Wmissing-declarations"
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"
#pragma GCC diagnostic ignored "-Wmissing-prototypes"
#pragma GCC diagnostic ignored "-Wnonnull"
#pragma GCC diagnostic ignored "-Wnull-dereference"
#pragma GCC diagnostic ignored "-Woverlength-strings"
#pragma GCC diagnostic ignored "-Wpedantic"
#pragma GCC diagnostic ignored "-Wredundant-decls"
#pragma GCC diagnostic ignored "-Wrestrict"
#pragma GCC diagnostic ignored "-Wshadow"
#pragma GCC diagnostic ignored "-Wsign-conversion"
#pragma GCC diagnostic ignored "-Wstack-protector"
#pragma GCC diagnostic ignored "-Wstrict-aliasing"
#pragma GCC diagnostic ignored "-Wstrict-prototypes"
#pragma GCC diagnostic ignored "-Wstringop-overflow"
#pragma GCC diagnostic ignored "-Wstringop-overread"
#pragma GCC diagnostic ignored "-Wsuggest-attribute=const"
#pragma GCC diagnostic ignored "-Wsuggest-attribute=format"
#pragma GCC diagnostic ignored "-Wsuggest-attribute=malloc"
#pragma GCC diagnostic ignored "-Wsuggest-attribute=noreturn"
#pragma GCC diagnostic ignored "-Wsuggest-attribute=pure"
#pragma GCC diagnostic ignored "-Wunsuffixed-float-constants"
#pragma GCC diagnostic ignored "-Wunterminated-string-initialization"
#pragma GCC diagnostic ignored "-Wunused-but-set-variable"
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-result"
#pragma GCC diagnostic ignored "-Wuse-after-free"
#pragma GCC diagnostic ignored "-Wvariadic-macros"
#endif

/* Some programs have macros even of these names. */
#undef char
#undef const
#undef default
#undef do
#undef double
#undef enum
#undef extern
#undef float
#undef for
#undef if
#undef int
#undef long
#undef return
#undef short
#undef signed
#undef sizeof
#undef static
#undef struct
#undef typedef
#undef union
#undef unsigned
#undef void
#undef volatile
#undef while

#ifndef NULL
#define NULL ((void *)0)
#endif

typedef __SIZE_TYPE__ kpath_size;
__extension__ typedef __int128 kpath_int;
__extension__ typedef unsigned __int128 kpath_uint;
typedef const volatile void *kpath_pointer;

/* Running. Each test has a process of its own. */

struct kpath_test {
    const char *kpath_name;
    void (*kpath_body)(void);
};
/* The function of a test has a prefix, which its name in the output lacks. */
#define KPATH_NAME(function) &function[sizeof "kpath_" - 1]
#define KPATH_TEST(body) {KPATH_NAME(#body), body}
#define KPATH_RUN(tests) kpath_run(tests, sizeof(tests) / sizeof *(tests))

/* Prints TAP. Returns 0 if all tests pass. */
int kpath_run(const struct kpath_test *, kpath_size);
/* Returns 1 if the function fails. In a program that defines kpath_seeks_leaks, a leak is a failure. */
extern const int kpath_seeks_leaks __attribute__((__weak__));
int kpath_reproduce(void (*)(void));
/* Returns NULL if the function passes; if not, why, with what it wrote to stderr. */
const char *kpath_run_isolated(void (*)(void));

/* Inputs. */

#define KPATH_INT128(high, low) ((kpath_int)((kpath_uint)(high) << 64 | (low)))
#define KPATH_ALIGNED __attribute__((__aligned__(16)))
/* An object from malloc, of exactly this type and with this initializer. */
#define KPATH_NEW(type, ...) kpath_new(&(type)__VA_ARGS__, sizeof(type), __alignof__(type))
/* The same for a record with a flexible array member, which is given the elements of `tail`. */
#define KPATH_WITH_TAIL(record, member, tail) \
    kpath_with_tail(&record, sizeof record, __builtin_offsetof(__typeof__(record), member), \
                    tail, sizeof tail)
/* An array of no elements. */
#define KPATH_EMPTY kpath_new(NULL, 0, 1)
/* A pointer to something whose type is not known. */
#define KPATH_OPAQUE KPATH_NEW(char[64], {0})
/* Assignments that also work on arrays and const members. */
#define KPATH_ASSIGN(place, type, ...) \
    kpath_copy((void *)&(place), &(type)__VA_ARGS__, sizeof(type))
#define KPATH_POINT(place, target) KPATH_ASSIGN(place, kpath_pointer, {(kpath_pointer)(target)})
/* Moves an object that KPATH_NEW made to so many bytes past a multiple of 64. */
#define KPATH_MISALIGN(place, bytes) KPATH_POINT(place, kpath_misaligned(place, bytes))
/* Clears the rest of a union, which its initializer need not do. */
#define KPATH_ZERO_AFTER(member, size) kpath_copy((void *)(&(member) + 1), NULL, size)
#define KPATH_STREAM(text) kpath_stream(text, sizeof(text) - 1)
#define KPATH_STDIN(text) kpath_set_stdin(text, sizeof(text) - 1)

void *kpath_new(kpath_pointer, kpath_size, kpath_size);
void *kpath_with_tail(kpath_pointer, kpath_size, kpath_size, kpath_pointer, kpath_size);
void *kpath_misaligned(kpath_pointer, kpath_size);
void kpath_copy(volatile void *, kpath_pointer, kpath_size);
void *kpath_stream(const char *, kpath_size);
/* Opens the file behind a stream anew, with a mode and, if the third is not 0, with a descriptor. */
void *kpath_open(void *, const char *, int, int);
void kpath_set_stdin(const char *, kpath_size);
/* A new string: the text, and then the number. */
#define KPATH_NUMBERED(text, number) kpath_numbered(text, sizeof(text) - 1, number)
void *kpath_numbered(const char *, kpath_size, int);
/* The C library's, but an allocation can be made to fail. */
void *kpath_malloc(kpath_size);
void *kpath_realloc(void *, kpath_size);
void *kpath_calloc(kpath_size, kpath_size);
void kpath_free(void *);
/* Makes the n-th allocation from now fail; with 0, none. */
void kpath_fail_allocation(kpath_size);

/* Stubs. */

/* Sends this file's uses of a symbol to a stand-in, unless the file defines the symbol. */
#define KPATH_REDIRECT(symbol, stand_in) \
    __asm__(".ifndef " #symbol "\n.set " #symbol ", " #stand_in "\n.endif")
/* Defines a symbol for the whole program, however it was declared. Several files may do so. */
#define KPATH_PROVIDE(symbol, stand_in) \
    __asm__(".weak " #symbol "\n.set " #symbol ", " #stand_in)
/* Gives a weak symbol that nothing defines its stand-in, for the rest of this test. It sets the
 * symbol's entry in the global offset table, so the source must be compiled as in the Makefile. */
#define KPATH_PRESENT(symbol) \
    do { \
        void *kpath_entry, *kpath_stand_in; \
        __asm__(".weak " #symbol "\n" \
                "leaq " #symbol "@GOTPCREL(%%rip), %0\n" \
                "movq kpath_weak_" #symbol "@GOTPCREL(%%rip), %1" \
                : "=r"(kpath_entry), "=r"(kpath_stand_in)); \
        kpath_bind(kpath_entry, kpath_stand_in); \
    } while (0)
#define KPATH_STUB static __attribute__((__used__))

/* What successive calls of a stub return, or store through a parameter. After these comes zero. */
#define KPATH_RETURNS(stub, type, ...) KPATH_QUEUE(#stub, 0, type, __VA_ARGS__)
#define KPATH_STORES(stub, parameter, type, ...) KPATH_QUEUE(#stub, parameter, type, __VA_ARGS__)
#define KPATH_STORES_TEXT(stub, parameter, text) \
    kpath_queue(#stub, parameter, text, sizeof(text) - 1)
/* The bytes that successive calls store in a buffer, where the arguments do not say that. */
#define KPATH_SIZES(stub, parameter, ...) KPATH_QUEUE(#stub, -(parameter), kpath_size, __VA_ARGS__)
#define KPATH_QUEUE(name, slot, type, ...) \
    kpath_queue(name, slot, (__typeof__(type)[]){__VA_ARGS__}, \
                sizeof((__typeof__(type)[]){__VA_ARGS__}))

void kpath_bind(void *, void *);
void kpath_queue(const char *, int, kpath_pointer, kpath_size);
/* Takes the next value of a queue, unless there is nowhere to put it. */
void kpath_next(const char *, int, volatile void *, kpath_size);
/* The same, but it returns 0 and stores nothing where the queue is empty. */
int kpath_next_if_any(const char *, int, volatile void *, kpath_size);
/* Fills a buffer of so many bytes from a queue, and returns how many it has stored. */
enum { KPATH_FILL_TEXT = 1, KPATH_FILL_PARTLY = 2 };
kpath_size kpath_fill(const char *, int, volatile void *, kpath_size, int);
/* Ends the process as exit does, so that coverage data is written. */
void kpath_exit(int) __attribute__((__noreturn__));

/* The calls of stubs that the call under test must make, in order. An argument is a number, a
 * string, NULL, or one of the matchers below. */
#define KPATH_EXPECT(...) kpath_expect(__BASE_FILE__, __LINE__, KPATH_CALL(__VA_ARGS__))
#define KPATH_EXPECT_NO_CALLS() kpath_expect_calls(__BASE_FILE__, __LINE__, 0, 0)
/* So many further calls of any stubs. */
#define KPATH_EXPECT_MORE(count) kpath_expect_calls(__BASE_FILE__, __LINE__, count, 0)
/* For code in which C leaves the order to the compiler, as in `f(a(), b())`. */
#define KPATH_IN_ANY_ORDER() kpath_expect_calls(__BASE_FILE__, __LINE__, 0, 1)
#define KPATH_TIMES(count) for (kpath_turn = 0; kpath_turn < (count); kpath_turn++)
/* Follows the call under test. */
#define KPATH_CHECK_CALLS() kpath_check_calls(__BASE_FILE__, __LINE__)

#define KPATH_ANY kpath_matcher(KPATH_KIND_ANY)
#define KPATH_NOT_NULL kpath_matcher(KPATH_KIND_NOT_NULL)
#define KPATH_SAME(pointer) kpath_address((kpath_pointer)(pointer))
/* It points to these bytes or integers, and perhaps to more. */
#define KPATH_BYTES(text) kpath_elements(KPATH_KIND_BYTES, text, sizeof(text) - 1, 1)
#define KPATH_ARRAY(type, ...) \
    kpath_elements((type)-1 < (type)1 ? KPATH_KIND_SIGNED : KPATH_KIND_UNSIGNED, \
                   (type[]){__VA_ARGS__}, sizeof((type[]){__VA_ARGS__}), sizeof(type))
/* It is a struct, or points to one, whose members the next lines give. */
#define KPATH_STRUCT KPATH_NOT_NULL
#define KPATH_WITH_MEMBER(argument, type, member, value) \
    kpath_expect_member(argument, #member, __builtin_offsetof(type, member), \
                        KPATH_ARRAY(__typeof__(((void)0, ((type *)0)->member)), value))

enum {
    KPATH_KIND_END, KPATH_KIND_ANY, KPATH_KIND_NOT_NULL, KPATH_KIND_INTEGER, KPATH_KIND_REAL,
    KPATH_KIND_ADDRESS, KPATH_KIND_SIGNED, KPATH_KIND_UNSIGNED, KPATH_KIND_STRING, KPATH_KIND_BYTES
};
struct kpath_argument {
    int kpath_kind;
    /* For a member, its offset. */
    kpath_int kpath_number;
    long double kpath_real_number;
    kpath_pointer kpath_data;
    kpath_size kpath_count, kpath_stride;
};

/* How a stub reports its call. */
#define KPATH_CALLED(...) kpath_called(KPATH_CALL(__VA_ARGS__))
#define KPATH_CALL(...) \
    KPATH_FIRST(__VA_ARGS__, 0), (struct kpath_argument[]){KPATH_EACH(__VA_ARGS__) {0}}
#define KPATH_FIRST(first, ...) #first
#define KPATH_ARGUMENT(value) \
    __extension__ _Generic(value, struct kpath_argument: kpath_as_is, float: kpath_real, \
        double: kpath_real, long double: kpath_real, char *: kpath_string, \
        const char *: kpath_string, void *: kpath_address, kpath_pointer: kpath_address, \
        default: kpath_integer)(value)
#define KPATH_EACH(...) \
    KPATH_PICK(__VA_ARGS__, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0, 0)(__VA_ARGS__)
#define KPATH_PICK(first, a, b, c, d, e, f, g, h, i, j, k, l, count, ...) KPATH_EACH_##count
#define KPATH_EACH_0(first)
#define KPATH_EACH_1(first, argument) KPATH_ARGUMENT(argument),
#define KPATH_EACH_2(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_1(0, __VA_ARGS__)
#define KPATH_EACH_3(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_2(0, __VA_ARGS__)
#define KPATH_EACH_4(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_3(0, __VA_ARGS__)
#define KPATH_EACH_5(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_4(0, __VA_ARGS__)
#define KPATH_EACH_6(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_5(0, __VA_ARGS__)
#define KPATH_EACH_7(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_6(0, __VA_ARGS__)
#define KPATH_EACH_8(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_7(0, __VA_ARGS__)
#define KPATH_EACH_9(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_8(0, __VA_ARGS__)
#define KPATH_EACH_10(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_9(0, __VA_ARGS__)
#define KPATH_EACH_11(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_10(0, __VA_ARGS__)
#define KPATH_EACH_12(first, argument, ...) KPATH_ARGUMENT(argument), KPATH_EACH_11(0, __VA_ARGS__)

extern long kpath_turn;
struct kpath_argument kpath_matcher(int);
struct kpath_argument kpath_as_is(struct kpath_argument);
struct kpath_argument kpath_integer(kpath_int);
struct kpath_argument kpath_real(long double);
struct kpath_argument kpath_address(kpath_pointer);
struct kpath_argument kpath_string(const char *);
struct kpath_argument kpath_elements(int, kpath_pointer, kpath_size, kpath_size);
void kpath_expect_calls(const char *, int, long, int);
void kpath_expect(const char *, int, const char *, const struct kpath_argument *);
void kpath_expect_member(int, const char *, kpath_size, struct kpath_argument);
void kpath_called(const char *, const struct kpath_argument *);
/* The same for a call or a write to a register. */
void kpath_happened(const char *, const struct kpath_argument *);
void kpath_check_calls(const char *, int);

/* Devices. A register is known by its name here, which is never evaluated. */

/* Puts a register of so many bytes at an address. An access to any other fails the test. */
#define KPATH_REGISTER(name, address, size) kpath_register("a write to " #name, address, size)
/* Moves a struct to pages of its own, so that some of its members can be registers. */
#define KPATH_DEVICE(place) KPATH_POINT(place, kpath_device(place, sizeof *(place)))
/* What successive reads of a register yield. After these, it keeps what was last read or written. */
#define KPATH_READS(name, ...) KPATH_QUEUE("a write to " #name, 0, kpath_size, __VA_ARGS__)
/* The code has read all those values. */
#define KPATH_CHECK_READS() kpath_check_reads(__BASE_FILE__, __LINE__)
/* A write takes its place among the expected calls. */
#define KPATH_EXPECT_WRITE(name, value) \
    kpath_expect(__BASE_FILE__, __LINE__, "a write to " #name, \
                 (struct kpath_argument[]){KPATH_ARGUMENT(value), {0}})
/* For registers that are an extern variable, whether or not this file declares it. */
#define KPATH_ADDRESS_OF(symbol) \
    __extension__({ \
        kpath_size kpath_at; \
        __asm__("movq " #symbol "@GOTPCREL(%%rip), %0" : "=r"(kpath_at)); \
        kpath_at; \
    })
#define KPATH_OWN_PAGES __attribute__((__aligned__(4096)))

void *kpath_device(kpath_pointer, kpath_size);
void kpath_register(const char *, kpath_size, kpath_size);
void kpath_check_reads(const char *, int);

/* Endless loops. */

/* The call does not return. It is ended at its first call or write past the expected ones, or when
 * it has read registers so many times and is about to read again. */
#define KPATH_RUN_TASK(call, reads) KPATH_UNTIL_ENDED(call, kpath_begin_task(reads))
/* The call ends in an empty loop. */
#define KPATH_CHECK_HALT(call) KPATH_UNTIL_ENDED(call, kpath_await_halt())
#define KPATH_UNTIL_ENDED(call, landing) \
    do { \
        if (!kpath_set_jump(landing, 1)) { \
            (void)call; \
            kpath_check(KPATH_HERE(#call), 0, "no return", "it returned"); \
        } \
        kpath_stop_waiting(); \
    } while (0)
/* The call is left where it gives way to another task, and stays blocked. */
#define KPATH_UNTIL_SWITCH(call) \
    do { \
        if (!kpath_set_jump(kpath_await_switch(), 1)) \
            (void)call; \
        kpath_stop_waiting(); \
    } while (0)

int kpath_set_jump(void *, int) __asm__("__sigsetjmp") __attribute__((__returns_twice__));
void *kpath_begin_task(long);
void *kpath_await_halt(void);
void *kpath_await_switch(void);
void kpath_stop_waiting(void);
/* Ends a task, if one is running and its script is at an end. The argument says that a read is next. */
void kpath_offer_end(int) __attribute__((__weak__));
/* A write to a register may ask for a switch of tasks, which comes at the next call of a stub. */
void kpath_note_write(kpath_size, kpath_size) __attribute__((__weak__));
void kpath_offer_switch(void) __attribute__((__weak__));

/* Postconditions. */

/* The value that a place had when kpath_keep_old was called. */
#define KPATH_OLD(place) (*(__typeof__(place) *)kpath_old(&(place), sizeof(place)))
#define KPATH_FOR_ALL(variable, first, last, claim) (!KPATH_EXISTS(variable, first, last, !(claim)))
#define KPATH_EXISTS(variable, first, last, claim) \
    __extension__({ \
        kpath_int variable = (first); \
        while (variable <= (last) && !(claim)) \
            variable++; \
        variable <= (last); \
    })

void kpath_keep_old(void);
void *kpath_old(kpath_pointer, kpath_size);
long kpath_length(kpath_pointer, int);
int kpath_valid(kpath_pointer, kpath_int);

/* Checks. A test goes on after one that fails. */

#define KPATH_HERE(text) __BASE_FILE__, __LINE__, text
/* Unlike a check, it ends the test. */
#define KPATH_REQUIRE(condition) kpath_require(KPATH_HERE(#condition), !!(condition))
#define KPATH_CHECK_INT(actual, expected) \
    kpath_check_int(KPATH_HERE(#actual), -1, actual, expected)
/* NaN equals NaN, and the last few bits may differ. */
#define KPATH_CHECK_FLOAT(actual, expected) \
    kpath_check_float(KPATH_HERE(#actual), -1, actual, expected, sizeof(actual))
#define KPATH_CHECK_STRING(actual, expected) \
    kpath_check_text(KPATH_HERE(#actual), actual, -1, expected, sizeof(expected) - 1)
#define KPATH_CHECK_BYTES(actual, expected) \
    kpath_check_text(KPATH_HERE(#actual), actual, sizeof(expected) - 1, expected, \
                     sizeof(expected) - 1)
#define KPATH_CHECK_POINTER(actual, expected) \
    kpath_check(KPATH_HERE(#actual), (kpath_pointer)(actual) == (kpath_pointer)(expected), \
                #expected, "another pointer")
#define KPATH_CHECK_NULL(actual) kpath_check(KPATH_HERE(#actual), !(actual), "NULL", "not NULL")
#define KPATH_CHECK_NOT_NULL(actual) \
    kpath_check(KPATH_HERE(#actual), !!(actual), "not NULL", "NULL")
#define KPATH_CHECK_STDOUT(expected) \
    kpath_check_stdout(KPATH_HERE("stdout"), expected, sizeof(expected) - 1)

/* The first `count` elements are as in the initializer. */
#define KPATH_CHECK_INTS(actual, count, ...) \
    do { \
        static const kpath_int kpath_expected[count] = __VA_ARGS__; \
        long kpath_i; \
        for (kpath_i = 0; kpath_i < (count); kpath_i++) \
            kpath_check_int(KPATH_HERE(#actual), kpath_i, (actual)[kpath_i], \
                            kpath_expected[kpath_i]); \
    } while (0)
#define KPATH_CHECK_FLOATS(actual, count, ...) \
    do { \
        static const long double kpath_expected[count] = __VA_ARGS__; \
        long kpath_i; \
        for (kpath_i = 0; kpath_i < (count); kpath_i++) \
            kpath_check_float(KPATH_HERE(#actual), kpath_i, (actual)[kpath_i], \
                              kpath_expected[kpath_i], sizeof *(actual)); \
    } while (0)

/* The call ends the process with this status. */
#define KPATH_CHECK_EXIT(call, status) \
    do { \
        if (kpath_check_exit(KPATH_HERE(#call), status)) { \
            (void)call; \
            kpath_finish(); \
        } \
    } while (0)

/* The call returns nothing, or something other than zero. */
#define KPATH_CHECK_ORACLE(call) \
    kpath_check(KPATH_HERE(#call), \
                !!__builtin_choose_expr(__builtin_types_compatible_p(__typeof__(call), void), \
                                        ((void)call, 1), call), \
                "not 0", "0")

void kpath_require(const char *, int, const char *, int);
void kpath_check(const char *, int, const char *, int, const char *, const char *);
void kpath_check_int(const char *, int, const char *, long, kpath_int, kpath_int);
int kpath_is_near(long double, long double, kpath_size);
void kpath_check_float(const char *, int, const char *, long, long double, long double, kpath_size);
void kpath_check_text(const char *, int, const char *, kpath_pointer, long, const char *, long);
void kpath_check_stdout(const char *, int, const char *, const char *, long);
/* Returns 1 in a new process, which is to make the call, and then 0 in this one. */
int kpath_check_exit(const char *, int, const char *, int);
void kpath_finish(void) __attribute__((__noreturn__));

#endif
