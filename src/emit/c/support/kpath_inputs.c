/* What tests hand to the code under test: objects, streams, stubs' values, failing allocations.
 * Each function that prepares an input leaves errno at 0. */
#undef _GNU_SOURCE
#define _GNU_SOURCE
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kpath_test.h"

/* That of every input in kpath's own runs. Code that looks at addresses must see the same. */
#define ALIGNMENT 64

__attribute__((weak)) void __asan_poison_memory_region(kpath_pointer, size_t);

/* With no `from`, writes zeros. */
void kpath_copy(volatile void *to, kpath_pointer from, size_t size)
{
    size_t i;
    for (i = 0; i < size; i++)
        ((volatile char *)to)[i] = from ? ((const volatile char *)from)[i] : 0;
}

/* What kpath_new has made, newest first. */
static struct made {
    kpath_pointer object;
    size_t size;
    struct made *next;
} *all_made;

void *kpath_new(kpath_pointer from, size_t size, size_t alignment)
{
    void *object = memalign(alignment > ALIGNMENT ? alignment : ALIGNMENT, size ? size : 1);
    struct made *made = malloc(sizeof *made);
    if (!object || !made)
        abort();
    made->object = object;
    made->size = size;
    made->next = all_made;
    all_made = made;
    kpath_copy(object, from, size);
    /* AddressSanitizer would let the first byte of an empty object be used. */
    if (size == 0 && __asan_poison_memory_region)
        __asan_poison_memory_region(object, 1);
    errno = 0;
    return object;
}

/* The copy ends where its allocation does, so that AddressSanitizer sees an overrun. */
void *kpath_misaligned(kpath_pointer object, size_t offset)
{
    struct made *made = all_made;
    char *room;
    while (made && made->object != object)
        made = made->next;
    if (!made)
        abort();
    room = kpath_new(NULL, offset + made->size, 1);
    kpath_copy(room + offset, object, made->size);
    return room + offset;
}

void *kpath_with_tail(kpath_pointer record, size_t size, size_t offset, kpath_pointer tail,
                      size_t tail_size)
{
    char *object = kpath_new(NULL, offset + tail_size > size ? offset + tail_size : size, 1);
    kpath_copy(object, record, size);
    kpath_copy(object + offset, tail, tail_size);
    return object;
}

void *kpath_numbered(const char *text, size_t len, int number)
{
    char digits[16];
    size_t size = (size_t)snprintf(digits, sizeof digits, "%d", number) + 1;
    char *numbered = kpath_new(NULL, len + size, 1);
    kpath_copy(numbered, text, len);
    kpath_copy(numbered + len, digits, size);
    return numbered;
}

void kpath_free(void *memory)
{
    free(memory);
}

/* The descriptor of every stream among the inputs. Those that the code opens have the next ones. */
#define INPUT_DESCRIPTOR 3
/* Like a file system, a stream refuses an offset past this. */
#define LAST_OFFSET ((off64_t)1 << 48)

/* Part of a file. Later ones lie over earlier ones, and holes are zeros. */
struct piece {
    const char *bytes;
    off64_t start, end;
    struct piece *next;
};

static struct file {
    struct piece *first, *last;
    off64_t len, at;
    int appends;
    FILE *stream;
    struct file *next;
} *files;

static void add_piece(struct file *file, const char *bytes, size_t size, off64_t start)
{
    int error = errno;
    struct piece piece = {kpath_new(bytes, size, 1), start, start + (off64_t)size, NULL};
    struct piece **end = file->last ? &file->last->next : &file->first;
    file->last = *end = kpath_new(&piece, sizeof piece, 1);
    if (piece.end > file->len)
        file->len = piece.end;
    errno = error;
}

static ssize_t read_bytes(void *cookie, char *to, size_t size)
{
    struct file *file = cookie;
    struct piece *piece;
    off64_t start = file->at;
    if (start >= file->len)
        return 0;
    file->at = size < (size_t)(file->len - start) ? start + (off64_t)size : file->len;
    kpath_copy(to, NULL, (size_t)(file->at - start));
    for (piece = file->first; piece; piece = piece->next) {
        off64_t from = piece->start > start ? piece->start : start;
        off64_t end = piece->end < file->at ? piece->end : file->at;
        if (from < end)
            kpath_copy(to + (from - start), piece->bytes + (from - piece->start),
                       (size_t)(end - from));
    }
    return (ssize_t)(file->at - start);
}

static ssize_t write_bytes(void *cookie, const char *bytes, size_t size)
{
    struct file *file = cookie;
    add_piece(file, bytes, size, file->appends ? file->len : file->at);
    file->at = file->last->end;
    /* glibc moves its own note of the position on only for a real file. This makes it ask. */
    file->stream->_offset = -1;
    return (ssize_t)size;
}

static int seek_to(void *cookie, off64_t *offset, int whence)
{
    struct file *file = cookie;
    off64_t base = whence == SEEK_SET ? 0 : whence == SEEK_CUR ? file->at : file->len;
    if (*offset < -base || *offset > LAST_OFFSET - base) {
        errno = EINVAL;
        return -1;
    }
    *offset = file->at = base + *offset;
    return 0;
}

/* The new file is the first of `files`. */
static FILE *open_empty(const char *mode, int descriptor)
{
    cookie_io_functions_t functions = {read_bytes, write_bytes, seek_to, NULL};
    struct file *file = kpath_new(NULL, sizeof *file, 1);
    file->next = files;
    files = file;
    file->stream = fopencookie(file, mode, functions);
    if (!file->stream)
        abort();
    file->stream->_fileno = descriptor;
    return file->stream;
}

void *kpath_stream(const char *bytes, size_t len)
{
    FILE *stream = open_empty("r+", INPUT_DESCRIPTOR);
    add_piece(files, bytes, len, 0);
    return stream;
}

void kpath_set_stdin(const char *bytes, size_t len)
{
    stdin = open_empty("r", STDIN_FILENO);
    add_piece(files, bytes, len, 0);
}

void *kpath_open(void *drawn, const char *mode, int has_descriptor, int descriptor)
{
    static int opened;
    struct file *old = files;
    char plain[3] = "";
    int error = errno;
    while (old && old->stream != drawn)
        old = old->next;
    if (!old)
        return drawn;
    if (!*mode || !strchr("rwa", *mode) || (has_descriptor && descriptor < 0))
        return NULL;
    plain[0] = *mode;
    plain[1] = strchr(mode, '+') ? '+' : '\0';
    open_empty(plain, has_descriptor ? descriptor : INPUT_DESCRIPTOR + ++opened);
    if (*mode != 'w' || has_descriptor) {
        files->first = old->first;
        files->last = old->last;
        files->len = old->len;
    }
    files->appends = *mode == 'a';
    files->at = files->appends && !plain[1] ? files->len : 0;
    errno = error;
    return files->stream;
}

/* The loader has made the table read-only. */
void kpath_bind(void *entry, void *address)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    if (mprotect((char *)entry - (size_t)entry % page, page, PROT_READ | PROT_WRITE) != 0)
        abort();
    kpath_copy(entry, &address, sizeof address);
    errno = 0;
}

/* Slot 0 holds a stub's results; slot n what it stores through its n-th parameter, and slot -n the
 * sizes of those stores. */
static struct queue {
    const char *stub;
    int slot;
    const char *values;
    size_t left;
    struct queue *next;
} *queues;

void kpath_queue(const char *stub, int slot, kpath_pointer values, size_t size)
{
    struct queue queue = {stub, slot, kpath_new(values, size, 1), size, queues};
    queues = kpath_new(&queue, sizeof queue, 1);
}

static int same_name(const char *a, const char *b)
{
    while (*a && *a == *b)
        a++, b++;
    return *a == *b;
}

static struct queue *queue_of(const char *stub, int slot)
{
    static struct queue empty;
    struct queue *queue = queues;
    while (queue && !(queue->slot == slot && same_name(queue->stub, stub)))
        queue = queue->next;
    return queue ? queue : &empty;
}

static void take(struct queue *queue, volatile void *to, size_t size)
{
    if (size == 0)
        return;
    kpath_copy(to, queue->values, size);
    queue->values += size;
    queue->left -= size;
}

void kpath_next(const char *stub, int slot, volatile void *to, size_t size)
{
    struct queue *queue = queue_of(stub, slot);
    if (to && queue->left < size)
        kpath_copy(to, NULL, size);
    else if (to)
        take(queue, to, size);
}

int kpath_next_if_any(const char *stub, int slot, volatile void *to, size_t size)
{
    struct queue *queue = queue_of(stub, slot);
    if (queue->left < size)
        return 0;
    take(queue, to, size);
    return 1;
}

size_t kpath_fill(const char *stub, int slot, volatile void *to, size_t size, int flags)
{
    struct queue *queue = queue_of(stub, slot), *sizes = queue_of(stub, -slot);
    size_t drawn;
    if (!to)
        return 0;
    if (sizes->left > 0)
        take(sizes, &size, sizeof size);
    drawn = size < queue->left ? size : queue->left;
    if (flags & KPATH_FILL_PARTLY)
        size = drawn;
    kpath_copy(to, NULL, size);
    take(queue, to, drawn);
    if (flags & KPATH_FILL_TEXT && size > 0)
        ((volatile char *)to)[size - 1] = 0;
    return size;
}

static size_t allocations_until_failure;

void kpath_fail_allocation(size_t nth)
{
    allocations_until_failure = nth;
}

static int allocation_fails(void)
{
    if (allocations_until_failure == 0 || --allocations_until_failure > 0)
        return 0;
    errno = ENOMEM;
    return 1;
}

/* AddressSanitizer wants a size that is a multiple of the alignment, and glibc does not. */
static size_t padded(size_t size, size_t alignment)
{
    size_t rest = alignment ? size % alignment : 0;
    return rest && size + (alignment - rest) > size ? size + (alignment - rest) : size;
}

#define FALLIBLE(name, parameters, arguments) \
    void *kpath_##name parameters; \
    void *kpath_##name parameters { return allocation_fails() ? NULL : name arguments; }

FALLIBLE(malloc, (size_t size), (size))
FALLIBLE(calloc, (size_t count, size_t size), (count, size))
FALLIBLE(realloc, (void *old, size_t size), (old, size))
FALLIBLE(strdup, (const char *text), (text))
FALLIBLE(strndup, (const char *text, size_t len), (text, len))
FALLIBLE(aligned_alloc, (size_t alignment, size_t size), (alignment, padded(size, alignment)))
