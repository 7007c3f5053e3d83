/* For the reproducer of a postcondition: memory as it was before the call, and its bounds. */
#undef _GNU_SOURCE
#define _GNU_SOURCE
#include <unistd.h>

#include "kpath_test.h"

struct request {
    const void *address;
    size_t size;
};

/* To and from a copy of this process, which stays as it was. */
static int requests[2], answers[2];

/* glibc's other name for fork. */
pid_t __fork(void);

void kpath_keep_old(void)
{
    struct request request;
    kpath_require(__FILE__, __LINE__, "two pipes", pipe(requests) == 0 && pipe(answers) == 0);
    if (__fork() != 0) {
        close(answers[1]);
        return;
    }
    close(requests[1]);
    while (read(requests[0], &request, sizeof request) == sizeof request)
        if (write(answers[1], request.address, request.size) < 0)
            break;
    _exit(0);
}

/* The copy lasts until the ring comes round, long after its clause has used it. */
void *kpath_old(kpath_pointer address, kpath_size size)
{
    static kpath_int ring[1 << 16];
    static size_t used;
    struct request request = {(const void *)address, size};
    size_t slots = size / sizeof *ring + 1, done = 0;
    ssize_t len = write(requests[1], &request, sizeof request);
    used = used + slots > sizeof ring / sizeof *ring ? slots : used + slots;
    while (done < size && len > 0)
        done += (size_t)(len = read(answers[0], (char *)&ring[used - slots] + done, size - done));
    kpath_require(__FILE__, __LINE__, "the old value can be read", len > 0);
    return &ring[used - slots];
}

long kpath_length(kpath_pointer string, int is_old)
{
    const volatile char *text = string;
    long len = 0;
    while (is_old ? KPATH_OLD(text[len]) : text[len])
        len++;
    return len;
}

/* A sanitizer stops it at a byte that is not valid. */
int kpath_valid(kpath_pointer address, kpath_int size)
{
    kpath_int i;
    for (i = 0; address && i < size; i++)
        (void)((const volatile char *)address)[i];
    return address || size <= 0;
}
