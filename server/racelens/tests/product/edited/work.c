#include "shared.h"

struct totals totals = {PTHREAD_MUTEX_INITIALIZER, 0};
pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
pthread_once_t once = PTHREAD_ONCE_INIT;
int *target = &table;
void (*hook)(void) = reset;

void reset(void) {
    *target = 0;
}

void tally(struct totals *into) {
    pthread_mutex_lock(&into->lock);
    into->sum += limit + table;
    pthread_mutex_unlock(&into->lock);
}

void *worker(void *arg) {
    GUARDED(hits++);
    pthread_once(&once, hook);
    pthread_barrier_wait(&ready);
    tally(&totals);
    return arg;
}
