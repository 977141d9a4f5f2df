// A library rewrites a global each time that it is opened, while other handles read it.
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

struct canvas { int columns; };
static pthread_mutex_t open_lock = PTHREAD_MUTEX_INITIALIZER;
static long page_bytes;

struct canvas *canvas_open(void) {
    pthread_mutex_lock(&open_lock);
    page_bytes = sysconf(_SC_PAGESIZE); // RACE
    pthread_mutex_unlock(&open_lock);
    return calloc(1, sizeof(struct canvas));
}

long canvas_bytes(const struct canvas *canvas) {
    return (canvas->columns + 1) * page_bytes; // RACE
}
