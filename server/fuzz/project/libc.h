/* What the seeds need of libc. The real headers would take most of the time of each run. */
#pragma GCC system_header

#define NULL ((void *)0)
#define assert(test) ((test) ? (void)0 : __assert_fail(#test, __FILE__, __LINE__, __func__))
#define atomic_load(object) __atomic_load_n(object, 5)
#define atomic_store(object, value) __atomic_store_n(object, value, 5)
#define PTHREAD_MUTEX_INITIALIZER {0}
#define PTHREAD_RWLOCK_INITIALIZER {0}
#define PTHREAD_COND_INITIALIZER {0}
#define PTHREAD_ONCE_INIT 0

enum { PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE };
typedef unsigned long size_t, pthread_t, thrd_t;
typedef long intptr_t;
typedef int pthread_once_t, pthread_key_t, pthread_spinlock_t;
typedef _Atomic int atomic_int;
typedef struct { long state; } pthread_mutex_t, pthread_mutexattr_t, pthread_rwlock_t,
    pthread_cond_t, pthread_barrier_t, sem_t, mtx_t;

_Noreturn void __assert_fail(const char *, const char *, unsigned, const char *);
void *malloc(size_t), *calloc(size_t, size_t), free(void *);
void *memcpy(void *, const void *, size_t);
int printf(const char *, ...);
int pthread_create(pthread_t *, const void *, void *(*)(void *), void *);
int pthread_join(pthread_t, void **);
int pthread_mutex_lock(pthread_mutex_t *), pthread_mutex_unlock(pthread_mutex_t *);
int pthread_once(pthread_once_t *, void (*)(void));
