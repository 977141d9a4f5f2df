//! The explorer on programs whose truth is known. A trailing comment says what holds on its line.

use super::{Rejection, Truth, explore};
use crate::library;
use crate::parse::parse;

const GLOBALS: &str = "int x; int y; _Thread_local int own; int *leak; pthread_key_t key; \
    struct node *slot; atomic_node_t top; int grid[2][2]; struct pair both; \
    atomic_int flag; sem_t s; pthread_barrier_t b; pthread_t shared; \
    pthread_once_t o = PTHREAD_ONCE_INIT; pthread_cond_t c = PTHREAD_COND_INITIALIZER; \
    pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER; pthread_mutex_t n = PTHREAD_MUTEX_INITIALIZER; \
    pthread_rwlock_t rw = PTHREAD_RWLOCK_INITIALIZER; void set(void) { y = 1; } \
    void drop(void *value) { *value = 7; }";

/// `main` runs `before`, starts `worker`, and runs `after`.
fn source(before: &str, worker: &str, after: &str) -> String {
    format!(
        "{GLOBALS}\nvoid *worker(void *arg) {{\n{worker}\n}}\n\
         int main(void) {{ pthread_t t; {before}\npthread_create(&t, NULL, worker, NULL);\n{after}\n}}"
    )
}

fn run(source: &str) -> Result<Truth, Rejection> {
    let code: Vec<_> = source.lines().map(|line| line.split("//").next().unwrap()).collect();
    let truth = explore(&library::linked_with(parse(&code.join("\n")).unwrap()))?;
    assert_eq!(truth.racing, truth.pairs.iter().flatten().copied().collect());
    Ok(Truth { pairs: Default::default(), ..truth })
}

#[track_caller]
fn check(before: &str, worker: &str, after: &str) {
    let source = source(before, worker, after);
    let marked = |word| {
        source
            .lines()
            .zip(1..)
            .filter(|(text, _)| text.contains(word))
            .map(|(_, line)| line)
            .collect()
    };
    let expected = Truth {
        racing: marked("races"),
        pairs: Default::default(),
        failing: marked("fails"),
        passing: marked("passes"),
        deadlocked: marked("stuck"),
    };
    assert_eq!(run(&source), Ok(expected), "{source}");
}

#[test]
fn creation_and_join_order_accesses() {
    check("x = 1;", "x++; // races", "putchar(x); // races\npthread_join(t, NULL);\nx = 5;");
    check("", "putchar(x);", "putchar(x);");
}

#[test]
fn an_update_can_be_lost() {
    check(
        "",
        "x++; // races",
        "x++; // races\npthread_join(t, NULL);\nassert(x == 2); // fails passes\nassert(x > 0); // passes",
    );
}

#[test]
fn a_handle_is_stored_after_the_child_starts() {
    check(
        "pthread_create(&shared, NULL, worker, NULL); // races",
        "pthread_t copy = shared; // races",
        "",
    );
}

#[test]
fn only_a_common_lock_excludes() {
    let guarded = "pthread_mutex_lock(&m); x++; pthread_mutex_unlock(&m);";
    check("", guarded, guarded);
    check(
        "",
        &format!("{guarded} // races"),
        "pthread_mutex_lock(&n); x++; pthread_mutex_unlock(&n); // races",
    );
    check(
        "",
        &format!("{guarded} // races"),
        "if (pthread_mutex_trylock(&m))\nx = 1; // races\nelse x = 2;",
    );
}

#[test]
fn readers_share_a_lock() {
    let reader = "pthread_rwlock_rdlock(&rw); x++; pthread_rwlock_unlock(&rw);";
    check("", reader, "pthread_rwlock_wrlock(&rw); x++; pthread_rwlock_unlock(&rw);");
    check("", &format!("{reader} // races"), &format!("{reader} // races"));
}

#[test]
fn a_recursive_mutex_counts() {
    check(
        "pthread_mutexattr_t a; pthread_mutexattr_init(&a); pthread_mutexattr_settype(&a, PTHREAD_MUTEX_RECURSIVE); \
         struct node *p = calloc(1, sizeof(struct node)); pthread_mutex_init(&p->lock, &a);",
        "",
        "pthread_mutex_lock(&p->lock); pthread_mutex_lock(&p->lock); pthread_mutex_unlock(&p->lock); \
         pthread_mutex_unlock(&p->lock); assert(p->count == 0); // passes",
    );
}

#[test]
fn a_wake_up_can_be_spurious() {
    let producer =
        "pthread_mutex_lock(&m); y = 1; pthread_cond_signal(&c); pthread_mutex_unlock(&m);";
    check(
        "",
        &format!("x = 1;\n{producer}"),
        "pthread_mutex_lock(&m); while (!y) pthread_cond_wait(&c, &m); x++;",
    );
    check(
        "",
        &format!("x = 1; // races\n{producer}"),
        "pthread_mutex_lock(&m); if (!y) pthread_cond_wait(&c, &m);\nx++; // races",
    );
}

#[test]
fn a_once_runs_one_time_and_is_awaited() {
    let user = "pthread_once(&o, set); assert(y == 1); // passes";
    check("", user, user);
}

#[test]
fn a_barrier_orders_only_those_that_fill_it() {
    let init = |capacity| format!("pthread_barrier_init(&b, NULL, {capacity});");
    check(&init(2), "x = 1; pthread_barrier_wait(&b);", "pthread_barrier_wait(&b); x = 2;");
    check(
        &init(1),
        "x = 1; pthread_barrier_wait(&b); // races",
        "pthread_barrier_wait(&b); x = 2; // races",
    );
    check(
        &init(3),
        "pthread_barrier_wait(&b); x = 1;",
        "pthread_barrier_wait(&b); x = 2; assert(0);",
    );
}

#[test]
fn a_semaphore_lets_its_count_in() {
    let section = "sem_wait(&s); x++; sem_post(&s);";
    check("sem_init(&s, 0, 1);", section, section);
    check("sem_init(&s, 0, 2);", &format!("{section} // races"), &format!("{section} // races"));
}

#[test]
fn relaxed_order_hands_nothing_over() {
    for (store, load, mark) in [
        ("release", "acquire", ""),
        ("relaxed", "acquire", "races"),
        ("release", "relaxed", "races"),
    ] {
        check(
            "atomic_store_explicit(&flag, 0, memory_order_relaxed);",
            &format!("x = 1; // {mark}\natomic_store_explicit(&flag, 1, memory_order_{store});"),
            &format!("if (atomic_load_explicit(&flag, memory_order_{load}))\nx = 2; // {mark}"),
        );
    }
}

#[test]
fn each_thread_has_its_own_locals_and_keys() {
    check("own = 1;", "assert(own == 0); own++; // passes", "own++;");
    check("leak = &own;", "*leak = 1; // races", "own++; // races");
    check(
        "pthread_key_create(&key, NULL); pthread_setspecific(key, &x);",
        "assert(!pthread_getspecific(key)); pthread_setspecific(key, &y); // passes",
        "assert(pthread_getspecific(key) == &x); // passes",
    );
}

#[test]
fn a_cancelled_thread_ends_at_a_cancellation_point() {
    let after = "pthread_cancel(t); pthread_join(t, NULL);\nassert(x == 1); // passes\nassert(y == 1); // fails passes";
    check("", "x = 1; pthread_testcancel(); y = 1;", after);
}

#[test]
fn a_join_gives_the_result_after_the_destructors() {
    check(
        "pthread_key_create(&key, drop);",
        "pthread_setspecific(key, &x); return &y;",
        "void *result; pthread_join(t, &result); assert(result == &y && x == 7); // passes",
    );
}

#[test]
fn exit_handlers_run_beside_other_threads() {
    let source = source("atexit(set);", "putchar(y);", "");
    assert_eq!(run(&source).unwrap().racing, [1, 3].into());
    assert_eq!(run(&source.replace("atexit(set);", "")), Ok(Truth::default()));
}

#[test]
fn one_waiter_is_the_serial_thread() {
    let count = "if (pthread_barrier_wait(&b) == PTHREAD_BARRIER_SERIAL_THREAD) x++;";
    let after = format!("{count} pthread_join(t, NULL); assert(x == 1); // passes");
    check("pthread_barrier_init(&b, NULL, 2);", count, &after);
}

#[test]
fn opposite_lock_orders_deadlock() {
    let nested = |outer, inner, mark| {
        format!(
            "pthread_mutex_lock(&{outer});\npthread_mutex_lock(&{inner}); // {mark}\npthread_mutex_unlock(&m); pthread_mutex_unlock(&n);"
        )
    };
    check("", &nested("m", "n", ""), &nested("m", "n", ""));
    check("", &nested("m", "n", "stuck"), &nested("n", "m", "stuck"));
}

#[test]
fn both_results_of_an_unknown_function_are_tried() {
    check("", "x = 1; // races", "if (choose()) pthread_join(t, NULL);\nx = 2; // races");
}

#[test]
fn undefined_behaviour_is_rejected() {
    for after in [
        "pthread_mutex_unlock(&m);",
        "pthread_mutex_lock(&m); pthread_mutex_lock(&m);",
        "pthread_join(t, NULL); pthread_join(t, NULL);",
        "pthread_barrier_wait(&b);",
        "int a[2]; a[2] = 0;",
        "int u; x = u;",
        "int *p = malloc(sizeof(int)); free(p); *p = 1;",
        "int *p = malloc(sizeof(int)); free(p); free(p);",
        "free(&x);",
        "grid[0][2] = 1;",
        "int *p = both.left; p[2] = 1;",
        "break;",
        "int *p = NULL; *p = 1;",
    ] {
        assert!(matches!(run(&source("", "", after)), Err(Rejection::Undefined(_))), "{after}");
    }
    assert_eq!(run(&source("", "while (1) {}", "")), Err(Rejection::TooLarge));
}

const NEW: &str = "slot = calloc(1, sizeof(struct node));";

#[test]
fn free_writes_the_whole_object() {
    check(NEW, "slot->extra = 1; // races", "free(slot); // races");
    check(NEW, "slot->extra = 1;", "pthread_join(t, NULL); free(slot);");
}

#[test]
fn a_mutex_is_memory() {
    let before = format!("{NEW} pthread_mutex_init(&slot->lock, NULL);");
    let worker = "pthread_mutex_lock(&slot->lock); pthread_mutex_unlock(&slot->lock); // races";
    check(&before, worker, "free(slot); // races");
    check(&before, worker, "pthread_mutex_destroy(&slot->lock); // races");
}

#[test]
fn a_pointer_that_races_hands_nothing_over() {
    check(
        "",
        "struct node *p = calloc(1, sizeof(struct node));\np->count = 1; // races\nslot = p; // races",
        "struct node *q = slot; // races\nif (q) putchar(q->count); // races",
    );
}

#[test]
fn a_failed_swap_has_its_own_order() {
    for (order, mark) in [("acquire", ""), ("relaxed", "races")] {
        let worker = format!(
            "struct node *p = calloc(1, sizeof(struct node));\np->count = 1; // {mark}
            atomic_store_explicit(&top, p, memory_order_release);"
        );
        let after = format!(
            "struct node *q = NULL; if (!atomic_compare_exchange_strong_explicit(&top, &q, NULL, \
            memory_order_acquire, memory_order_{order}))\nputchar(q->count); // {mark}"
        );
        check("", &worker, &after);
    }
}

#[test]
fn only_one_mutex_orders_through_a_relaxed_flag() {
    for (mutex, mark) in [("m", ""), ("n", "races")] {
        let worker = format!(
            "x = 1; // {mark}\npthread_mutex_lock(&m); pthread_mutex_unlock(&m);
            atomic_store_explicit(&flag, 1, memory_order_relaxed);"
        );
        let after = format!(
            "while (!atomic_load_explicit(&flag, memory_order_relaxed)) {{}}
            pthread_mutex_lock(&{mutex}); pthread_mutex_unlock(&{mutex});\nx = 2; // {mark}"
        );
        check("", &worker, &after);
    }
}

#[test]
fn a_pointer_into_one_row_reaches_the_next() {
    check("", "int *p = grid[0]; p[2] = 1; // races", "grid[1][0] = 1; // races\ngrid[1][1] = 1;");
    check(
        "",
        "memset(grid[0], 0, 3 * sizeof(int)); // races",
        "grid[1][0] = 1; // races\ngrid[1][1] = 1;",
    );
}

#[test]
fn a_member_is_reached_by_its_offset() {
    let worker = "*(int *)((char *)slot + offsetof(struct node, extra)) = 1; // races";
    check(NEW, worker, "slot->count = 1;\nslot->extra = 1; // races");
}

#[test]
fn what_a_library_does_is_on_the_line_of_its_call() {
    check("", "outside_fill(&x); // races", "x = 2; // races");
}

#[test]
fn jumps_go_where_they_say() {
    let after = "for (int i = 0; i < 4; i++) { if (i == 0) continue; if (i == 2) break; x++; }
        goto end; x = 9; end: assert(x == 1); // passes";
    check("", "", after);
}
