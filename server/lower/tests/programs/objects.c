/* Initialisers, pointers and types. */
#include <stddef.h>
#include <stdint.h>
void out(long long);

struct point { int x, y; };
struct shape {
    char kind;
    struct point corners[2];
    union { long whole; struct { short low, high; }; };
    int *link;
};
typedef int row[3];

static void show(const struct shape *s) {
    out(s->kind), out(s->low), out(s->high), out(s->link ? *s->link : -1);
    for (int i = 0; i < 2; i++) out(s->corners[i].x), out(i[s->corners].y);
}

static int table[] = { 1, [4] = 5, 6, [1 ... 2] = 9, [2] = 0 };
#define SHAPES { \
    { 1, 2, 3, 4, 5, 6, &table[4] }, \
    [2].corners[1] = { .y = 7 }, 8, table + 5, \
    { .high = 9, .corners = { [0 ... 1].x = 3 }, .corners[0] = { .y = 1 }, kind: 2 }, \
    [1] = { .corners[0].y = 1, 2, 3, { .low = 4 }, .link = (int[]){ 11, 12 } + 1 }, \
}
static struct shape shapes[] = SHAPES;
static int *const deep = &shapes[0].corners[1].y, *same = deep;
static struct point origin = (struct point){ 13, 14 };
static row grid[] = { 1, 2, 3, { 4 }, 5 };

static struct point flip(struct point p) { return (struct point){ p.y, p.x }; }
static int twice(int n) { return 2 * n; }
static int (*pick(void))(int) { return twice; }
static struct { int (*run)(int); } operations[] = { twice, &twice };
static int counter(void) { static int n = 20, *p = &n; return ++*p; }
static old(a, b) char a; long *b; { return a + *b; }

enum small { A = -1, B, C = B + 5, D };
enum large { BIG = 0x100000000, NEXT };
enum other { E = -1 };
#define KIND(e) _Generic(e, char: 1, signed char: 2, long: 3, long long: 4, char *: 5, \
    const char *: 6, enum other: 7, unsigned: 8, default: 9)

int main(void) {
    struct shape local[] = SHAPES;
    out(sizeof shapes), out(sizeof local), out(sizeof table), out(sizeof grid);
    for (int i = 0; i < 4; i++) show(shapes + i), show(&local[i]);
    for (int *p = table; p != table + 6;) out(*p++);
    for (row *r = grid; r < grid + 3; r++) out((*r)[0] + r[0][2]);
    out(*same), out(origin.y), out(flip(origin).x);
    origin = (struct point){ origin.y, origin.x };
    out(origin.y), out((1 ? origin : flip(origin)).x);
    out(pick()(3)), out((**operations[1].run)(4)), counter(), out(counter());
    out(old(300, &(long){ 5 })), out((int){ 1 } += 2);

    int *inner = &local[0].corners[1].y;
    out(((struct shape *)((char *)inner - offsetof(struct shape, corners[1].y)))->kind);
    char by_idiom[(size_t)&((struct shape *)0)->high];
    out(sizeof by_idiom), out((char *)-1 > (char *)1);

    out(D), out(NEXT), out(sizeof(enum large)), out(sizeof(A));
    out(KIND('a')), out(KIND((char)1)), out(KIND(1L)), out(KIND(1LL)), out(KIND("")), out(KIND(__func__));
    out(KIND((enum small)0)), out(KIND((int8_t)1)), out(KIND(1u));
    out(__builtin_choose_expr(__builtin_types_compatible_p(row, const int[]), 1, 2L));
    out('\377'), out('ab'), out(L'\x1234'), out(sizeof "a\n\0" "é"), out(sizeof L"ab"), out(sizeof u"😀");
    out(sizeof 2147483648), out(sizeof 0x80000000), out(0b101 + 017), out(-1 < 0u), out(-1L < 0u);
    out(sizeof(char[(int)(2.5 * 2)])), out(sizeof(char[__builtin_strlen("abc")]));
    _Bool flag = 256;
    flag++;
    unsigned char byte = 250;
    out(flag), out(byte += 10), out(byte-- - 5), out(((union { int i; char c; })300).c);
    __auto_type copy = local;
    typeof(*copy) *again = copy + 1;
    out(again->high);
}
