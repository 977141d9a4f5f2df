// A setting is written after the first job is queued.
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

struct tray {
    pthread_mutex_t lock;
    pthread_cond_t filled;
    int slots[8], head, tail;
};
static struct tray *orders;
static pthread_mutex_t till_lock = PTHREAD_MUTEX_INITIALIZER;
static int price, till;

static void tray_add(struct tray *tray, int order) {
    pthread_mutex_lock(&tray->lock);
    tray->slots[tray->tail++ % 8] = order;
    pthread_cond_signal(&tray->filled);
    pthread_mutex_unlock(&tray->lock);
}

static int tray_take(struct tray *tray) {
    pthread_mutex_lock(&tray->lock);
    while (tray->head == tray->tail) pthread_cond_wait(&tray->filled, &tray->lock);
    int order = tray->slots[tray->head++ % 8];
    pthread_mutex_unlock(&tray->lock);
    return order;
}

static void *cashier(void *arg) {
    for (int order; (order = tray_take(orders)) != 0;) {
        pthread_mutex_lock(&till_lock);
        till += order * price; // RACE
        pthread_mutex_unlock(&till_lock);
    }
    return arg;
}

int main(void) {
    pthread_t id;
    orders = calloc(1, sizeof *orders);
    pthread_mutex_init(&orders->lock, NULL);
    pthread_cond_init(&orders->filled, NULL);
    pthread_create(&id, NULL, cashier, NULL);
    tray_add(orders, 3);
    price = 7; // RACE
    usleep(100000);
    tray_add(orders, 0);
    pthread_join(id, NULL);
    return 0;
}
