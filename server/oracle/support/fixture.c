// Linked into each fixture that runs under ThreadSanitizer.

#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>

static uint32_t noise(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_nsec * 2654435761u >> 16;
}

// Generated programs branch on this.
__attribute__((weak)) int choose(void) { return noise() & 1; }

// Random pauses around synchronisation make each run take another schedule.
static void dawdle(void) {
    // The pause must not make a cancellation point of the call.
    int state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    if (noise() & 1)
        nanosleep(&(struct timespec){0, noise() * 30}, NULL);
    pthread_setcancelstate(state, NULL);
}

#define WRAP(name, parameters, arguments)     \
    int __real_##name parameters;             \
    int __wrap_##name parameters {            \
        dawdle();                             \
        int result = __real_##name arguments; \
        dawdle();                             \
        return result;                        \
    }

WRAP(pthread_create, (pthread_t *t, pthread_attr_t *a, void *(*f)(void *), void *x), (t, a, f, x))
WRAP(pthread_mutex_lock, (pthread_mutex_t *mutex), (mutex))
WRAP(pthread_mutex_unlock, (pthread_mutex_t *mutex), (mutex))
WRAP(pthread_barrier_wait, (pthread_barrier_t *barrier), (barrier))
WRAP(sem_wait, (sem_t *semaphore), (semaphore))

// ThreadSanitizer does not see glibc's <threads.h>, so the part that fixtures use goes through
// POSIX threads here. In glibc the types of the two have the same layout.
struct start {
    int (*routine)(void *);
    void *argument;
};

static void *run_c11_thread(void *start) {
    struct start *own = start;
    return (void *)(intptr_t)own->routine(own->argument);
}

int thrd_create(pthread_t *thread, int (*routine)(void *), void *argument) {
    struct start *start = malloc(sizeof *start);
    if (!start)
        abort();
    *start = (struct start){routine, argument};
    return pthread_create(thread, NULL, run_c11_thread, start);
}

int thrd_join(pthread_t thread, int *result) {
    void *value = NULL;
    int error = pthread_join(thread, &value);
    if (result)
        *result = (int)(intptr_t)value;
    return error;
}

int thrd_detach(pthread_t thread) { return pthread_detach(thread); }
void thrd_exit(int result) { pthread_exit((void *)(intptr_t)result); }
void call_once(pthread_once_t *once, void (*routine)(void)) { pthread_once(once, routine); }
int mtx_lock(pthread_mutex_t *mutex) { return pthread_mutex_lock(mutex); }
int mtx_trylock(pthread_mutex_t *mutex) { return pthread_mutex_trylock(mutex); }
int cnd_wait(pthread_cond_t *cond, pthread_mutex_t *mutex) { return pthread_cond_wait(cond, mutex); }
int mtx_unlock(pthread_mutex_t *mutex) { return pthread_mutex_unlock(mutex); }
