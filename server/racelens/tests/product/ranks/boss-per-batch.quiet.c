// Each batch has a boss thread that sets the tally, starts helpers and joins them.
#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t tally_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_t *staff;
static int headcount, tally;

static void *helper(void *arg) {
    pthread_mutex_lock(&tally_lock);
    tally++;
    pthread_mutex_unlock(&tally_lock);
    return arg;
}

static void *boss(void *arg) {
    tally = 100;
    for (int i = 1; i < headcount; i++) pthread_create(&staff[i], NULL, helper, NULL);
    for (int i = 1; i < headcount; i++) pthread_join(staff[i], NULL);
    return arg;
}

static void run_batch(void) {
    staff = malloc(headcount * sizeof *staff);
    pthread_create(&staff[0], NULL, boss, NULL);
    pthread_join(staff[0], NULL);
    free(staff);
}

int main(int argc, char **argv) {
    headcount = argc + 2;
    for (int batch = 0; batch <= argc; batch++) run_batch();
    return 0;
}
