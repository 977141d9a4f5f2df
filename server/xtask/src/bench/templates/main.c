#include "common.h"

$DECLARATIONS

static pthread_mutex_t total_lock = PTHREAD_MUTEX_INITIALIZER;
static long total;

void *allocate(size_t size) {
    void *memory = calloc(1, size);
    if (!memory)
        abort();
    return memory;
}

void count(long amount) {
    pthread_mutex_lock(&total_lock);
    total += amount;
    pthread_mutex_unlock(&total_lock);
}

int main(void) {
$STARTS
$STOPS
    printf("%ld\n", total);
    return 0;
}
