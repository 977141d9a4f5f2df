// Each worker's limit is set only after its thread has started.
#include <pthread.h>
#include <stdlib.h>

struct worker { pthread_t id; int limit, done; };

static void *work(void *arg) {
    struct worker *me = arg;
    me->done = me->limit; // RACE
    return NULL;
}

static void start(struct worker *all, int count) {
    for (int i = 0; i < count; i++) {
        pthread_create(&all[i].id, NULL, work, &all[i]);
        all[i].limit = i; // RACE
    }
}

int main(int argc, char **argv) {
    for (int pool = 0; pool < 2; pool++) start(calloc(argc, sizeof(struct worker)), argc);
}
