// Each worker's limit is set before its thread starts.
#include <pthread.h>
#include <stdlib.h>

struct worker { pthread_t id; int limit, done; };

static void *work(void *arg) {
    struct worker *me = arg;
    me->done = me->limit;
    return NULL;
}

static void start(struct worker *all, int count) {
    for (int i = 0; i < count; i++) {
        all[i].limit = i;
        pthread_create(&all[i].id, NULL, work, &all[i]);
    }
}

int main(int argc, char **argv) {
    for (int pool = 0; pool < 2; pool++) start(calloc(argc, sizeof(struct worker)), argc);
}
