/* The values that atomic operations give and leave. */
#include <stdatomic.h>
#include <stdbool.h>
void out(long long);

atomic_int count = 5;
_Atomic(unsigned char) small;
atomic_flag flag = ATOMIC_FLAG_INIT;
int plain, cells[4] = { 1, 2, 3, 4 }, *cursor = cells, shared_expected = 1;
int *_Atomic stepping = cells;

int main(void) {
    out(count++), out(--count), out(count += 3), out(count *= 2), out(count = 7);
    out(small -= 1), out(small += 2);
    out(atomic_fetch_or(&count, 8)), out(atomic_exchange(&count, 1)), out(atomic_load(&count));
    int expected = 2;
    out(atomic_compare_exchange_strong(&count, &expected, 9)), out(expected);
    out(atomic_compare_exchange_strong(&count, &expected, 9)), out(count);
    out(atomic_flag_test_and_set(&flag)), out(atomic_flag_test_and_set(&flag));
    atomic_flag_clear(&flag);
    out(atomic_flag_test_and_set(&flag));
    out(*++stepping), out(*(stepping += 2));

    out(__atomic_add_fetch(&plain, 4, __ATOMIC_RELAXED)), out(__atomic_fetch_xor(&plain, 1, 0));
    out(__atomic_compare_exchange_n(&plain, &shared_expected, 0, false, 5, 5)), out(shared_expected);
    out(*__atomic_add_fetch(&cursor, sizeof(int), __ATOMIC_SEQ_CST));
    out(__sync_fetch_and_sub(&plain, 1)), out(__sync_and_and_fetch(&plain, 6));
    out(__sync_val_compare_and_swap(&plain, 4, 3)), out(__sync_bool_compare_and_swap(&plain, 4, 2));
    out(__sync_lock_test_and_set(&plain, 1));
    __sync_lock_release(&plain);
    out(plain);
}
