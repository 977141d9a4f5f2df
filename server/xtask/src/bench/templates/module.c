#include "common.h"

struct job {
    struct job *next;
    unsigned (*run)(struct job *, unsigned *);
    unsigned weight;
    char name[16];
};

struct queue {
    pthread_mutex_t lock;
    pthread_cond_t filled;
    struct job *first;
    int closed;
};

void report_$PARENT(long amount);

static struct queue *queue;
static pthread_t workers[2], helper;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_barrier_t barrier;
static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t whole_life = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t reports_lock = PTHREAD_RWLOCK_INITIALIZER;
static unsigned table_$N[16];
static long reports, phase_$N, late_$N, inherited_$N, unguarded_$N;

void report_$N(long amount) {
    pthread_rwlock_wrlock(&reports_lock);
    long sum = reports += amount;
    pthread_rwlock_unlock(&reports_lock);
    if ($N == 0)
        count(amount);
    else if (sum % 8 == 0)
        report_$PARENT(sum);
}

static void fill_table(void) {
    for (unsigned i = 0; i < 16; i++)
        table_$N[i] = i * i + $N;
}

static unsigned step_0(struct job *job, unsigned *state) {
    return *state % (job->weight + 1);
}

$STEPS
static void push(struct queue *to, unsigned weight) {
    struct job *job = allocate(sizeof *job);
    job->run = weight % 2 ? step_$LAST : step_1;
    job->weight = weight;
    snprintf(job->name, sizeof job->name, "job %u", weight);
    pthread_mutex_lock(&to->lock);
    job->next = to->first;
    to->first = job;
    pthread_cond_signal(&to->filled);
    pthread_mutex_unlock(&to->lock);
}

static struct job *pop(struct queue *from) {
    pthread_mutex_lock(&from->lock);
    while (!from->first && !from->closed)
        pthread_cond_wait(&from->filled, &from->lock);
    struct job *job = from->first;
    if (job)
        from->first = job->next;
    pthread_mutex_unlock(&from->lock);
    return job;
}

static void *work(void *argument) {
    unsigned state = 1;
    struct job *job;
    pthread_once(&once, fill_table);
    while ((job = pop(argument))) {
        report_$N(job->run(job, &state));
        free(job);
    }
    unguarded_$N++;
    return NULL;
}

static void *help(void *unused) {
    pthread_mutex_lock(&gate);
    pthread_mutex_unlock(&gate);
    report_$N(late_$N);
    pthread_barrier_wait(&barrier);
    report_$N(phase_$N);
    pthread_mutex_lock(&whole_life);
    inherited_$N++;
    pthread_mutex_unlock(&whole_life);
    return unused;
}

static void *inherit(void *unused) {
    inherited_$N++;
    return unused;
}

void start_$N(void) {
    queue = allocate(sizeof *queue);
    pthread_mutex_init(&queue->lock, NULL);
    pthread_cond_init(&queue->filled, NULL);
    for (int i = 0; i < 2; i++)
        pthread_create(&workers[i], NULL, work, queue);
    for (unsigned i = 0; i < 8; i++)
        push(queue, i);

    pthread_barrier_init(&barrier, NULL, 2);
    pthread_mutex_lock(&gate);
    pthread_create(&helper, NULL, help, NULL);
    late_$N = 1;
    pthread_mutex_unlock(&gate);
    phase_$N = 1;
    pthread_barrier_wait(&barrier);

    pthread_t child;
    pthread_mutex_lock(&whole_life);
    pthread_create(&child, NULL, inherit, NULL);
    pthread_join(child, NULL);
    pthread_mutex_unlock(&whole_life);
}

void stop_$N(void) {
    pthread_mutex_lock(&queue->lock);
    queue->closed = 1;
    pthread_cond_broadcast(&queue->filled);
    pthread_mutex_unlock(&queue->lock);
    for (int i = 0; i < 2; i++)
        pthread_join(workers[i], NULL);
    pthread_join(helper, NULL);
}
