// Two threads that wait for jobs fill a buffer each.
#include <pthread.h>
#include <semaphore.h>

static sem_t jobs;

static int digits(int number) {
    char text[16];
    int length = 0;
    for (; number; number /= 10) text[length++] = number % 10;
    return text[0];
}

static void *work(void *arg) {
    while (sem_wait(&jobs) == 0) digits(42);
    return arg;
}

int main(void) {
    pthread_t id;
    sem_init(&jobs, 0, 2);
    pthread_create(&id, NULL, work, NULL);
    work(NULL);
}
