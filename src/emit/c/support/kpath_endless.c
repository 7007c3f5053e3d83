/* Ends a call that is meant never to return, or that blocks. */
#undef _GNU_SOURCE
#define _GNU_SOURCE
#undef _FORTIFY_SOURCE
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/time.h>
#include <ucontext.h>

#include "kpath_test.h"

/* A halt is a few instructions. No other loop of a test runs for two ticks of processor time. */
enum { TICK_MICROSECONDS = 10000, HALT_BYTES = 64 };

/* Kernels for Cortex-M ask for a switch of tasks by setting this bit of this register. */
#define ICSR 0xe000ed04u
#define PENDSVSET 0x10000000u

static sigjmp_buf landing;
static int is_in_task, awaits_switch;
static volatile sig_atomic_t is_switch_pending;
static long reads_left;

void *kpath_begin_task(long reads)
{
    is_in_task = 1;
    reads_left = reads;
    return landing;
}

void kpath_offer_end(int is_read)
{
    if (is_in_task && (!is_read || reads_left-- == 0))
        siglongjmp(landing, 1);
}

void *kpath_await_switch(void)
{
    awaits_switch = 1;
    return landing;
}

void kpath_note_write(size_t address, size_t value)
{
    if (awaits_switch && address == ICSR && (value & PENDSVSET))
        is_switch_pending = 1;
}

void kpath_offer_switch(void)
{
    if (is_switch_pending)
        siglongjmp(landing, 1);
}

static void on_tick(int signal, siginfo_t *info, void *context)
{
    static greg_t last_place, last_stack;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    if (llabs(registers[REG_RIP] - last_place) < HALT_BYTES && registers[REG_RSP] == last_stack)
        siglongjmp(landing, 1);
    last_place = registers[REG_RIP];
    last_stack = registers[REG_RSP];
}

static void set_ticks(long microseconds)
{
    struct itimerval timer = {{0, microseconds}, {0, microseconds}};
    setitimer(ITIMER_VIRTUAL, &timer, NULL);
}

void *kpath_await_halt(void)
{
    static struct sigaction action;
    action.sa_sigaction = on_tick;
    action.sa_flags = SA_SIGINFO | SA_RESTART;
    sigaction(SIGVTALRM, &action, NULL);
    set_ticks(TICK_MICROSECONDS);
    return landing;
}

void kpath_stop_waiting(void)
{
    is_in_task = awaits_switch = is_switch_pending = 0;
    set_ticks(0);
}
