// The race-free project that the random edits start from. It uses every digest.
#include <assert.h>
#include <pthread.h>

#ifdef UNGUARDED
#define GUARDED(step) step
#else
#define GUARDED(step) do { pthread_mutex_lock(&lock); step; pthread_mutex_unlock(&lock); } while (0)
#endif

struct totals {
    pthread_mutex_t lock;
    long sum;
};

extern struct totals totals;
extern pthread_mutex_t lock;
extern pthread_barrier_t ready;
extern pthread_once_t once;
extern int hits, limit, table, *target;
extern void (*hook)(void);

void *worker(void *arg);
void tally(struct totals *into);
void reset(void);
