// A library with no locks sets a global up lazily.
#define INTERNAL __attribute__((visibility("hidden")))
#include <unistd.h>

static long page;
static int known;

INTERNAL long machine_page(void) {
    if (!known) { // RACE
        page = sysconf(_SC_PAGESIZE); // RACE
        known = 1; // RACE
    }
    return page; // RACE
}

long canvas_open(void) {
    return machine_page();
}
