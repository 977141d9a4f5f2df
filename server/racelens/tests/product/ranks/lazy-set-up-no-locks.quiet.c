// A library sets a global up in a once.
#define INTERNAL __attribute__((visibility("hidden")))
#include <unistd.h>

static long page;

INTERNAL void probe_machine(void) {
    page = sysconf(_SC_PAGESIZE);
}

INTERNAL long machine_page(void) {
    return page;
}

#include <pthread.h>
static pthread_once_t probed = PTHREAD_ONCE_INIT;
long canvas_open(void) {
    pthread_once(&probed, probe_machine);
    return machine_page();
}
