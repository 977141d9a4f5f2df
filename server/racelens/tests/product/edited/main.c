#include "shared.h"

#ifndef THREADS
#define THREADS 2
#endif

pthread_barrier_t ready;
int hits, limit, table;

int main(void) {
    pthread_t first, second;
    pthread_barrier_init(&ready, NULL, THREADS + 1);
    pthread_mutex_lock(&lock);
    pthread_create(&first, NULL, worker, NULL);
    pthread_create(&second, NULL, worker, NULL);
    hits = 1;
    pthread_mutex_unlock(&lock);
    limit = 10;
    pthread_barrier_wait(&ready);
    pthread_join(first, NULL);
    pthread_join(second, NULL);
    assert(limit >= 0);
    return hits + totals.sum;
}
