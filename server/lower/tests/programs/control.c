/* Statements and the operators that are control flow. */
#include <stdarg.h>
void out(long long);

static int noisy(int n) { out(n); return n; }

static void conditions(void) {
    for (int i = 0; i < 8; i++) {
        int a = i & 1, b = i & 2, c = i & 4;
        out(noisy(a) && noisy(b) || !noisy(c));
        out(!(noisy(a) || noisy(b)) ? noisy(10) : noisy(c) ?: 20);
        if (a ? noisy(b) : (noisy(30), c)) out(40); else if (b) out(41); else out(42);
        noisy(a) && noisy(50);
        out(0 && noisy(60)), out(noisy(b) || 1), out(1 ? a : noisy(61));
        if (__builtin_expect(!!(a && c), 0)) out(70);
    }
}

static void switches(int n) {
    switch (n) {
    case 0: out(100);
    case 1 ... 3: out(101); break;
    default: out(102);
    case -1: switch (n) { case -1: out(103); break; } out(104);
    }
    int rounds = (n + 5) / 2;
    switch (n & 1) {
        do { case 0: out(105); if (rounds == 2) continue; case 1: out(106); } while (--rounds > 0);
    }
    switch ((unsigned char)n) case 255: out(107);
    switch (2) { case 1: out(108); case 2: out(109); }
}

static void release(int *p) { out(*p); }
#define SCOPED(name, n) __attribute__((cleanup(release))) int name = n

static int cleanups(int how) {
    SCOPED(a, 200);
    int again = 1;
back:
    for (SCOPED(i, 0); i < 2; i++) {
        int b __attribute__((cleanup(release))) = 201, c __attribute__((cleanup(release))) = 202;
        if (how == 0) continue;
        if (how == 1) break;
        if (how == 2) goto end;
        if (how == 3) return noisy(a++);
        if (again--) goto back;
        out(({ SCOPED(d, 203); d + 1; }));
        again = 0;
    }
end:
    return 204;
}

static long sum(int count, ...) {
    va_list all, copy;
    va_start(all, count);
    va_copy(copy, all);
    long total = 0;
    while (count--) total += va_arg(all, int);
    total *= va_arg(copy, int);
    va_end(all);
    return total;
}

#define FIRST_EVEN(n) ({ __label__ found; int k = n; for (;; k++) if (k % 2 == 0) goto found; found: k; })

int main(void) {
    conditions();
    for (int n = -1; n < 6; n++) switches(n);
    for (int how = 0; how < 5; how++) out(cleanups(how));
    out(sum(3, 2, (char)3, (short)-4));
    out(FIRST_EVEN(3) + FIRST_EVEN(10));
}
