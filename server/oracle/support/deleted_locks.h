// The <pthread.h> that racelens reads for a file whose locks count as deleted.

#include_next <pthread.h>
#include <errno.h>
#include <sched.h>

// Nothing is known about the result of `sched_yield`, so a call that could fail still can.
#define pthread_mutex_lock(mutex) ((void)(mutex), 0)
#define pthread_mutex_trylock(mutex) ((void)(mutex), sched_yield() ? EBUSY : 0)
#define pthread_mutex_unlock(mutex) ((void)(mutex), 0)
#define pthread_cond_wait(cond, mutex) ((void)(cond), (void)(mutex), 0)
#define pthread_cond_timedwait(cond, mutex, time) ((void)(cond), (void)(mutex), (void)(time), sched_yield() ? ETIMEDOUT : 0)
