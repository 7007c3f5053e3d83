/* The registers of devices, for code that is compiled as it is.
 *
 * An access to a register faults. The handler gives the register its next value, and has the
 * processor make that one instruction again and then trap, when a write is reported. Nothing is ever
 * mapped at a fixed address: the instruction is copied behind a GS prefix, which leads it into a
 * block of our own. So a register may lie in the first page, or where a sanitizer keeps its shadow.
 * An extern variable has pages to itself, which are opened for the one instruction. So has a struct
 * that mixes registers with plain members, and an access to those is only let through. */
#undef _GNU_SOURCE
#define _GNU_SOURCE
#include <asm/prctl.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include "kpath_test.h"

#define DEVICE_SPACE ((size_t)1 << 32)
/* Where AddressSanitizer looks before an access to that space. */
#define SHADOW_START ((size_t)0x7fff8000)
#define SHADOW_END (SHADOW_START + DEVICE_SPACE / 8)

enum { MOST_REGISTERS = 256, PAGE = 4096, LONGEST_INSTRUCTION = 15 };
/* Each parameter may have a struct, which is aligned as the other inputs are. */
enum { MOST_RECORDS = 128, ALIGNMENT = 64 };
enum { GS_PREFIX = 0x65, TRAP_FLAG = 0x100, FAULT_IS_WRITE = 2 };

__attribute__((weak)) void __asan_poison_memory_region(kpath_pointer, size_t);

static struct device_register {
    const char *name;
    size_t address, size;
} registers[MOST_REGISTERS];
static size_t register_count;

/* The pages of the structs that kpath_device has moved. */
static struct {
    char *start;
    size_t size;
} records[MOST_RECORDS];
static size_t record_count;

/* What the fixed addresses lead to, and the copy of an instruction. */
static unsigned char *block, *copy;
static struct sigaction usual_fault;

/* The access that is under way. */
static struct {
    const struct device_register *written;
    size_t address;
    greg_t instruction;
} step;

static void protect(size_t address, int access)
{
    mprotect((void *)(address - address % PAGE), PAGE, access);
}

static int is_in_record(size_t address)
{
    size_t i = 0;
    while (i < record_count && address - (size_t)records[i].start >= records[i].size)
        i++;
    return i < record_count;
}

/* Of the memory that an instruction uses at `address`. One that copies may use two structs. */
static void protect_for_step(size_t address, int access)
{
    size_t i;
    if (!is_in_record(address))
        protect(address, access);
    else
        for (i = 0; i < record_count; i++)
            mprotect(records[i].start, records[i].size, access);
}

static unsigned char *contents(const struct device_register *of)
{
    return of->address < DEVICE_SPACE ? block + of->address : (unsigned char *)of->address;
}

/* Whether an instruction that writes memory reads it first, as `or` does and `mov` does not. */
static int also_reads(const unsigned char *code)
{
    while (*code == 0x66 || *code == 0x67 || *code == 0xf0 || (*code & 0xf0) == 0x40)
        code++;
    if (*code == 0x0f) /* bts, btr, btc, shld, shrd, cmpxchg, xadd */
        return code[1] >= 0xa4 && code[1] <= 0xc1;
    return *code < 0x40 || (*code >= 0x80 && *code <= 0x87) || *code == 0xc0 || *code == 0xc1 ||
           (*code >= 0xd0 && *code <= 0xd3) || *code >= 0xf6;
}

/* Lets the access fault again, as it would have without these handlers. */
static void refuse(size_t address)
{
    char text[40];
    snprintf(text, sizeof text, "an access at %#lx", (unsigned long)address);
    kpath_check(__FILE__, __LINE__, "memory", 0, "a register that the test has", text);
    sigaction(SIGSEGV, &usual_fault, NULL);
}

static int is_read_of_shadow(size_t address, int writes)
{
    return !writes && __asan_poison_memory_region && address >= SHADOW_START &&
           address < SHADOW_END;
}

static void on_fault(int signal, siginfo_t *info, void *context)
{
    greg_t *processor = ((ucontext_t *)context)->uc_mcontext.gregs;
    const unsigned char *code = (const unsigned char *)processor[REG_RIP];
    const struct device_register *found = registers;
    size_t address = (size_t)info->si_addr, value;
    int writes = (processor[REG_ERR] & FAULT_IS_WRITE) != 0, reads;
    while (found < registers + register_count && address - found->address >= found->size)
        found++;
    if (found == registers + register_count) {
        found = NULL;
        if (!is_in_record(address) && !is_read_of_shadow(address, writes)) {
            refuse(address);
            return;
        }
    }
    reads = found && (!writes || also_reads(code));
    if (reads && kpath_offer_end)
        kpath_offer_end(1);
    step.written = writes ? found : NULL;
    step.address = address;
    step.instruction = processor[REG_RIP];
    if (address < DEVICE_SPACE) {
        kpath_copy(copy + 1, code, LONGEST_INSTRUCTION);
        processor[REG_RIP] = (greg_t)copy;
    } else {
        protect_for_step(address, PROT_READ | PROT_WRITE);
    }
    if (reads && kpath_next_if_any(found->name, 0, &value, sizeof value))
        kpath_copy(contents(found), &value, found->size);
    processor[REG_EFL] |= TRAP_FLAG;
}

static void on_trap(int signal, siginfo_t *info, void *context)
{
    greg_t *processor = ((ucontext_t *)context)->uc_mcontext.gregs;
    struct kpath_argument written[2];
    size_t value = 0;
    processor[REG_EFL] &= ~(greg_t)TRAP_FLAG;
    if (step.written)
        kpath_copy(&value, contents(step.written), step.written->size);
    if (step.address < DEVICE_SPACE)
        processor[REG_RIP] += step.instruction - (greg_t)(copy + 1);
    else
        protect_for_step(step.address, PROT_NONE);
    written[0] = kpath_integer(value);
    written[1] = kpath_matcher(KPATH_KIND_END);
    if (step.written && kpath_note_write)
        kpath_note_write(step.written->address, value);
    if (step.written)
        kpath_happened(step.written->name, written);
}

static void *map(size_t size, int access)
{
    void *start = mmap(NULL, size, access, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    kpath_require(__FILE__, __LINE__, "memory for the registers", start != MAP_FAILED);
    return start;
}

static void install(void)
{
    static struct sigaction action;
    block = map(DEVICE_SPACE + PAGE, PROT_READ | PROT_WRITE);
    copy = map(PAGE, PROT_READ | PROT_WRITE | PROT_EXEC);
    copy[0] = GS_PREFIX;
    kpath_require(__FILE__, __LINE__, "a GS segment", !syscall(SYS_arch_prctl, ARCH_SET_GS, block));
    action.sa_flags = SA_SIGINFO;
    action.sa_sigaction = on_fault;
    sigaction(SIGSEGV, &action, &usual_fault);
    action.sa_sigaction = on_trap;
    sigaction(SIGTRAP, &action, NULL);
}

void *kpath_device(kpath_pointer record, size_t size)
{
    size_t room = (size + 2 * ALIGNMENT + PAGE - 1) / PAGE * PAGE;
    char *start = map(room, PROT_READ | PROT_WRITE), *moved = start + ALIGNMENT;
    kpath_require(__FILE__, __LINE__, "room for the structs", record_count < MOST_RECORDS);
    records[record_count].start = start;
    records[record_count++].size = room;
    kpath_copy(moved, record, size);
    if (__asan_poison_memory_region) {
        __asan_poison_memory_region(start, ALIGNMENT);
        __asan_poison_memory_region(moved + size, room - ALIGNMENT - size);
    }
    return moved;
}

void kpath_register(const char *name, size_t address, size_t size)
{
    if (!block)
        install();
    kpath_require(__FILE__, __LINE__, "room for the registers", register_count < MOST_REGISTERS);
    registers[register_count++] = (struct device_register){name, address, size};
    /* This fails where nothing is mapped, which does as well. */
    protect(address, PROT_NONE);
    errno = 0;
}

void kpath_check_reads(const char *file, int line)
{
    size_t i, value;
    for (i = 0; i < register_count; i++)
        kpath_check(file, line, registers[i].name + sizeof "a write to",
                    !kpath_next_if_any(registers[i].name, 0, &value, sizeof value),
                    "a read for each of its values", "fewer reads");
}
