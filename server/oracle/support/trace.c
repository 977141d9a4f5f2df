// Takes the place of ThreadSanitizer's runtime, to log what a program's pointers reach. x86-64 only.
//
// Each fact is written once to the file in $TRACE, with hexadecimal addresses:
//   global PC ADDRESS    an access to static memory
//   heap PC CALL...      an access to memory from malloc, with the calls that allocated it
//   call PC CALLEE       a call through a pointer

#define _GNU_SOURCE
#include <fcntl.h>
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef __x86_64__
#error "calls through pointers are told from direct ones by their x86-64 encoding"
#endif

enum { DEPTH = 10, SLOTS = 1 << 22, STACKS = 1 << 16, FRAMES = 1024 };
#define CALLER ((uintptr_t)__builtin_return_address(0))

extern char __executable_start, __etext, _end;
static int log_file = -1;
static uint64_t facts[SLOTS];
// The program is linked at a low address, so 32 bits hold a place in it.
static uint32_t stacks[STACKS][DEPTH], stack_count;
static __thread uint32_t frames[FRAMES], frame_count;
static __thread struct { uint64_t hash; uint32_t stack; } recent[4096];
// For each 16 bytes of the heap, the stack that allocated them. A table for each 4 GiB.
static uint32_t *owners[1 << 15];

void __tsan_init(void) {
    if (log_file < 0)
        log_file = open(getenv("TRACE"), O_WRONLY | O_CREAT | O_APPEND, 0600);
}

static int is_new(uint64_t fact) {
    for (uint64_t slot = fact * 0x9e3779b97f4a7c15 >> 42, tries = 0; tries < 64; slot = (slot + 1) % SLOTS, tries++) {
        uint64_t known = facts[slot] ?: __sync_val_compare_and_swap(&facts[slot], 0, fact);
        if (known == 0 || known == fact)
            return known == 0;
    }
    return 0;
}

static void put(const char *kind, uint32_t pc, const uint32_t *words, int count) {
    char line[16 * (DEPTH + 2)];
    int length = sprintf(line, "%s %x", kind, pc);
    for (int i = 0; i < count && words[i]; i++)
        length += sprintf(line + length, " %x", words[i]);
    line[length++] = '\n';
    if (write(log_file, line, length) != length)
        abort();
}

static int is_code(uintptr_t pc) { return pc > (uintptr_t)&__executable_start && pc < (uintptr_t)&__etext; }

static void touch(uintptr_t pc, uintptr_t address) {
    if (address > (uintptr_t)&__etext && address < (uintptr_t)&_end) {
        if (is_new(pc << 32 | address))
            put("global", pc, &(uint32_t){address}, 1);
    } else if (address >> 47 == 0 && owners[address >> 32]) {
        uint32_t stack = owners[address >> 32][(uint32_t)address >> 4];
        if (stack && is_new(pc << 32 | stack))
            put("heap", pc, stacks[stack], DEPTH);
    }
}

void __tsan_func_entry(unsigned char *from) {
    uintptr_t pc = (uintptr_t)from;
    frames[frame_count++ % FRAMES] = is_code(pc) ? pc : 0;
    if (!is_code(pc))
        return;
    int32_t distance;
    memcpy(&distance, from - 4, 4);
    int is_direct = from[-5] == 0xe8 && is_code(pc + distance);
    if (!is_direct && is_new(pc << 32 | CALLER))
        put("call", pc, &(uint32_t){CALLER}, 1);
}

void __tsan_func_exit(void) { frame_count--; }

static void *mark(void *memory, uint32_t stack) {
    uintptr_t end = (uintptr_t)memory + (memory ? malloc_usable_size(memory) : 0);
    for (uintptr_t at = (uintptr_t)memory; at < end; at += 16) {
        if (!owners[at >> 32]) {
            void *table = mmap(0, 1 << 30, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
            __sync_val_compare_and_swap(&owners[at >> 32], 0, table);
        }
        owners[at >> 32][(uint32_t)at >> 4] = stack;
    }
    return memory;
}

// Once the table of stacks is full, further allocations go unwatched.
static void *allocated(uintptr_t pc, void *memory) {
    uint32_t stack[DEPTH] = {pc};
    uint64_t hash = pc;
    for (uint32_t i = 1; i < DEPTH && i <= frame_count; i++)
        hash = (hash ^ (stack[i] = frames[(frame_count - i) % FRAMES])) * 0x9e3779b97f4a7c15;
    __auto_type known = &recent[hash >> 52];
    if (known->hash != hash) {
        known->hash = hash;
        known->stack = __sync_add_and_fetch(&stack_count, 1);
        if (known->stack < STACKS)
            memcpy(stacks[known->stack], stack, sizeof stack);
    }
    return mark(memory, known->stack < STACKS ? known->stack : 0);
}

void *__real_malloc(size_t), *__real_calloc(size_t, size_t), *__real_realloc(void *, size_t);
void *__real_memalign(size_t, size_t), __real_free(void *);
void *__wrap_malloc(size_t size) { return allocated(CALLER, __real_malloc(size)); }
void *__wrap_calloc(size_t count, size_t size) { return allocated(CALLER, __real_calloc(count, size)); }
void *__wrap_realloc(void *old, size_t size) { return allocated(CALLER, __real_realloc(mark(old, 0), size)); }
void *__wrap_memalign(size_t alignment, size_t size) { return allocated(CALLER, __real_memalign(alignment, size)); }
void __wrap_free(void *memory) { __real_free(mark(memory, 0)); }

#define ACCESS(name) \
    void __tsan_##name(uintptr_t address) { touch(CALLER, address); }
#define ACCESSES(size) ACCESS(read##size) ACCESS(write##size)
ACCESSES(1) ACCESSES(2) ACCESSES(4) ACCESSES(8) ACCESSES(16) ACCESSES(_range)

#define UPDATE(bits, name, builtin) \
    uint##bits##_t __tsan_atomic##bits##_##name(uint##bits##_t *at, uint##bits##_t value) { \
        touch(CALLER, (uintptr_t)at); \
        return builtin(at, value, __ATOMIC_SEQ_CST); \
    }
#define ATOMICS(bits) \
    UPDATE(bits, store, __atomic_exchange_n) UPDATE(bits, exchange, __atomic_exchange_n) \
    UPDATE(bits, fetch_add, __atomic_fetch_add) UPDATE(bits, fetch_sub, __atomic_fetch_sub) \
    uint##bits##_t __tsan_atomic##bits##_load(uint##bits##_t *at) { \
        touch(CALLER, (uintptr_t)at); \
        return __atomic_load_n(at, __ATOMIC_SEQ_CST); \
    }
ATOMICS(8) ATOMICS(16) ATOMICS(32) ATOMICS(64)

void __tsan_atomic_thread_fence(void) { __sync_synchronize(); }
