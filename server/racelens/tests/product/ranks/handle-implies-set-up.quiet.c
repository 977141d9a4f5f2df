// A library fills a global when it is first opened, and its readers need a handle from that.
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

struct canvas { int columns; };
static pthread_mutex_t open_lock = PTHREAD_MUTEX_INITIALIZER;
static long page_bytes;

struct canvas *canvas_open(void) {
    pthread_mutex_lock(&open_lock);
    if (page_bytes == 0)
        page_bytes = sysconf(_SC_PAGESIZE);
    pthread_mutex_unlock(&open_lock);
    return calloc(1, sizeof(struct canvas));
}

long canvas_bytes(const struct canvas *canvas) {
    return (canvas->columns + 1) * page_bytes;
}
