// A count is written under its courier's lock, and read under only its own.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

struct courier { pthread_mutex_t *m; };
struct inbox { pthread_mutex_t *m; struct courier *courier; long received; };

static pthread_mutex_t *fresh_mutex(void) {
    pthread_mutex_t *m = malloc(sizeof *m);
    if (!m) exit(1);
    pthread_mutex_init(m, NULL);
    return m;
}

static void *deliver(void *arg) {
    struct inbox *box = arg;
    pthread_mutex_lock(box->courier->m);
    box->received++; // RACE
    pthread_mutex_unlock(box->courier->m);
    return NULL;
}

static void *audit(void *arg) {
    struct inbox *box = arg;
    pthread_mutex_lock(box->m);
    long seen = box->received; // RACE
    pthread_mutex_unlock(box->m);
    printf("%ld\n", seen);
    return NULL;
}

int main(void) {
    struct inbox *box = calloc(1, sizeof *box);
    pthread_t a, b;
    if (!box || !(box->courier = malloc(sizeof *box->courier))) return 1;
    box->m = fresh_mutex();
    box->courier->m = fresh_mutex();
    pthread_create(&a, NULL, deliver, box);
    pthread_create(&b, NULL, audit, box);
    pthread_join(a, NULL);
    pthread_join(b, NULL);
    return 0;
}
