static pthread_mutex_t lock_$STEP = PTHREAD_MUTEX_INITIALIZER;
static long calls_$STEP;

static unsigned mix_$STEP(const char *text, size_t length, unsigned *state) {
    unsigned hash = *state + $STEP;
    for (const char *at = text; at < text + length; at++) {
        switch (*at & 3) {
        case 0:
            hash = hash * 31 + *at;
            break;
        case 1:
            hash ^= table_$N[hash % 16];
            break;
        default:
            hash = hash << 3 | hash >> 29;
        }
    }
    *state = hash;
    return hash % 97;
}

static unsigned step_$STEP(struct job *job, unsigned *state) {
    char copy[sizeof job->name];
    memcpy(copy, job->name, sizeof copy);
    unsigned result = mix_$STEP(copy, strlen(copy), state);
    if (result > job->weight) {
        pthread_mutex_lock(&lock_$STEP);
        calls_$STEP++;
        pthread_mutex_unlock(&lock_$STEP);
    }
    return result + step_$BELOW(job, state);
}

