// A thread per list node adds to a total that all nodes point to.
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

struct batch;
struct belt { struct belt *next; struct batch *owner; pthread_t handle; };
struct batch { struct belt *belts; unsigned long parcels; };

static void *run_belt(void *arg) {
    struct belt *b = arg;
    for (int n = 0; n < 1000; n++)
        b->owner->parcels += 2; // RACE
    return NULL;
}

static void add_belt(struct batch *all) {
    struct belt *b = calloc(1, sizeof *b);
    if (!b) exit(1);
    b->owner = all;
    b->next = all->belts;
    all->belts = b;
}

static void run_batch(int belts) {
    struct batch *all = calloc(1, sizeof *all);
    if (!all) exit(1);
    while (belts-- > 0) add_belt(all);
    for (struct belt *b = all->belts; b; b = b->next)
        if (pthread_create(&b->handle, NULL, run_belt, b)) exit(1);
    for (struct belt *b = all->belts; b; b = b->next) pthread_join(b->handle, NULL);
    printf("%lu\n", (unsigned long)all->parcels);
    while (all->belts) {
        struct belt *b = all->belts;
        all->belts = b->next;
        free(b);
    }
    free(all);
}

int main(int argc, char **argv) {
    (void)argv;
    for (int round = 0; round < argc + 1; round++) run_batch(argc + 2);
    return 0;
}
