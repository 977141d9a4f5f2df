//! Correct code that has nothing to do with a program, and so must not change its findings.

use std::fmt::Write;

const WRAPPED: [&str; 6] = ["create", "join", "once", "mutex_lock", "mutex_unlock", "barrier_wait"];

/// Defines `unrelated()`, which recurses through `count` functions, allocates, calls through a
/// pointer and takes a lock of its own. It needs `<pthread.h>`.
pub fn code(count: usize) -> String {
    let mut code = "static pthread_mutex_t unrelated_lock = PTHREAD_MUTEX_INITIALIZER;
static unsigned unrelated_total;
struct unrelated_link { struct unrelated_link *up; unsigned sum; };
static unsigned unrelated_0(struct unrelated_link *up, int depth) { return up ? up->sum : depth; }
static unsigned unrelated_1(struct unrelated_link *, int);
"
    .to_owned();
    let count = count.max(1);
    for n in (1..=count).rev() {
        let next = n % count + 1;
        _ = writeln!(
            code,
            "static unsigned unrelated_{n}(struct unrelated_link *up, int depth) {{
    struct unrelated_link *own = __builtin_malloc(sizeof *own);
    if (!own) return 0;
    own->up = up;
    own->sum = up ? up->sum + {n} : 0;
    unsigned sum = (depth > 0 ? unrelated_{next} : unrelated_0)(own, depth - 1);
    __builtin_free(own);
    return sum;
}}"
        );
    }
    code + "static void unrelated(void) {
    unsigned sum = unrelated_1(0, 1000);
    pthread_mutex_lock(&unrelated_lock);
    unrelated_total += sum;
    pthread_mutex_unlock(&unrelated_lock);
}
"
}

/// A header to force on a file. It runs [`code`] before the file's calls of POSIX threads.
pub fn header(count: usize) -> String {
    let wrap =
        |call| format!("#define pthread_{call}(...) (unrelated(), pthread_{call}(__VA_ARGS__))\n");
    format!("#include <pthread.h>\n{}{}", code(count), WRAPPED.map(wrap).concat())
}

/// A file that exports [`code`] as `unrelated_work`.
pub fn file(count: usize) -> String {
    format!("#include <pthread.h>\n{}void unrelated_work(void) {{ unrelated(); }}\n", code(count))
}

/// The program, with its lines where they were, and a constructor that runs [`code`].
pub fn appended_to(source: &str, count: usize) -> String {
    let start = "__attribute__((constructor)) static void unrelated_start(void) { unrelated(); }";
    format!("{source}\n#include <pthread.h>\n{}{start}\n", code(count))
}
