// Takes the place of the mutex calls of a file whose locks count as deleted.
//
// The calls go past ThreadSanitizer, straight to libc. So the program still works, but they order
// nothing, and the run is one that the program could also make without them.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <stddef.h>

#define UNSEEN(name, parameters, arguments)                                      \
    static int(*libc_##name) parameters;                                         \
    __attribute__((constructor(101))) static void find_##name(void) {            \
        libc_##name = dlsym(dlopen("libc.so.6", RTLD_NOW | RTLD_NOLOAD), #name); \
    }                                                                            \
    int unseen_##name parameters { return libc_##name arguments; }

UNSEEN(pthread_mutex_lock, (void *mutex), (mutex))
UNSEEN(pthread_mutex_trylock, (void *mutex), (mutex))
UNSEEN(pthread_mutex_unlock, (void *mutex), (mutex))
UNSEEN(pthread_cond_wait, (void *cond, void *mutex), (cond, mutex))
UNSEEN(pthread_cond_timedwait, (void *cond, void *mutex, void *time), (cond, mutex, time))

// ThreadSanitizer counts an allocation as a write, and would blame it in place of the real ones.
void AnnotateIgnoreWritesBegin(const char *file, int line), AnnotateIgnoreWritesEnd(const char *file, int line);

#define ALLOCATOR(name, parameters, arguments)  \
    void *__real_##name parameters;             \
    void *__wrap_##name parameters {            \
        AnnotateIgnoreWritesBegin("", 0);       \
        void *memory = __real_##name arguments; \
        AnnotateIgnoreWritesEnd("", 0);         \
        return memory;                          \
    }

ALLOCATOR(malloc, (size_t size), (size))
ALLOCATOR(calloc, (size_t count, size_t size), (count, size))
ALLOCATOR(memalign, (size_t alignment, size_t size), (alignment, size))
