#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static struct { long entries, evictions; } cache;
static pthread_mutex_t cache_lock = PTHREAD_MUTEX_INITIALIZER;

static void cache_insert(void) {
    pthread_mutex_lock(&cache_lock);
    cache.entries++;
    pthread_mutex_unlock(&cache_lock);
}

static void cache_evict(void) {
    cache.entries--;
}

static pthread_barrier_t b;
static int rounds;

static void *worker(void *arg) {
    pthread_barrier_wait(&b);
    for (int i = 0; i < rounds; i++)
        cache_insert();
    return NULL;
}

static void *janitor(void *arg) {
    cache_evict();
    return NULL;
}

int main(int argc, char **argv) {
    pthread_t filling, cleaning;
    pthread_barrier_init(&b, NULL, 2);
    pthread_create(&filling, NULL, worker, NULL);
    pthread_create(&cleaning, NULL, janitor, NULL);

    rounds = argc > 1 ? atoi(argv[1]) : 1000;
    pthread_barrier_wait(&b);

    pthread_join(filling, NULL);
    pthread_join(cleaning, NULL);
    printf("%ld entries\n", cache.entries);
    return 0;
}
