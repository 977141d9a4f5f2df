// Workers hold some stripe of a table, and a page's own lock.
#include <pthread.h>
#include <stdlib.h>

struct page { pthread_mutex_t mutex; int hits; struct page *next; };
static pthread_mutex_t stripes[8];
static struct page *pages;

static void take(pthread_mutex_t *mutex) { pthread_mutex_lock(mutex); }
static void give(pthread_mutex_t *mutex) { pthread_mutex_unlock(mutex); }

static void *work(void *arg) {
    int stripe = random() % 8;
    take(&stripes[stripe]);
    for (struct page *page = pages; page; page = page->next) {
        take(&page->mutex);
        page->hits++;
        give(&page->mutex);
        take(&page->mutex);
        page->hits--;
        give(&page->mutex);
    }
    give(&stripes[stripe]);
    return arg;
}

int main(int argc, char **argv) {
    pthread_t id;
    for (int i = 0; i < argc; i++) {
        struct page *page = calloc(1, sizeof *page);
        page->next = pages;
        pages = page;
    }
    for (int i = 0; i < 2; i++) pthread_create(&id, NULL, work, NULL);
}
