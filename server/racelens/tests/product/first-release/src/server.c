#include <assert.h>
#include <stdlib.h>

void os_lock(int *), os_unlock(int *), os_spawn(void (*)(void *), void *), count_in_vendor(void);

struct job {
    int done;
    int tries; // racelens: ignore(data-race) only a statistic
};

static int guard, total, hits, polls, ticks;
// racelens: ignore(data-race, lock-misuse) a stale value costs one more loop
static int stopping;

static void worker(void *argument) {
    struct job *job = argument;
    os_lock(&guard);
    total++;
    os_unlock(&guard);
    hits++;
    polls++; /* racelens: ignore(data-race) never read */
    job->done = stopping;
    job->tries++;
    count_in_vendor();
}

void on_tick(void) {
    ticks++;
}

int main(void) {
    struct job *job = calloc(1, sizeof *job);
    int workers = WORKERS;
    assert(workers > 0);
    for (int i = 0; i < workers; i++)
        os_spawn(worker, job);
    stopping = 1;
    return hits + job->done;
}
