// In each round, a pool that its first worker joins counts without its lock.
#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_t *ids;
static int count, next;

static void *work(void *arg) {
    next++; // RACE
    if (!arg)
        for (int i = 1; i < count; i++) pthread_join(ids[i], NULL);
    return NULL;
}

int main(int argc, char **argv) {
    count = argc + 1;
    for (int round = 0; round < argc; round++) {
        ids = calloc(count, sizeof *ids);
        for (long i = count - 1; i >= 0; i--) pthread_create(&ids[i], NULL, work, (void *)i);
        pthread_join(ids[0], NULL);
    }
}
