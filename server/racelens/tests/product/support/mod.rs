//! What the tests share: a project in a temporary folder, an editor, and a few C programs.

mod editor;
mod folder;

pub use editor::Editor;
pub use folder::{Folder, Run};
use serde_json::Value;

/// With [`COUNTER`]: `main` reads `hits` under the lock, while a thread runs `count`.
pub const MAIN: &str = "\
#include \"counter.h\"

static void *worker(void *arg) {
    count();
    return arg;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, worker, NULL);
    pthread_mutex_lock(&lock);
    int seen = hits;
    pthread_mutex_unlock(&lock);
    pthread_join(thread, NULL);
    return seen;
}
";

pub const HEADER: &str = "\
#include <pthread.h>

extern pthread_mutex_t lock;
extern int hits;
void count(void);
";

pub const COUNTER: &str = "\
#include \"counter.h\"

pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
int hits;

void count(void) {
    hits++;
}
";

/// What cures the race, in the place of `hits++;`.
pub const LOCKED: &str = "pthread_mutex_lock(&lock); hits++; pthread_mutex_unlock(&lock);";

/// One file, in which line 6 races with line 14.
pub const RACY: &str = "\
#include <pthread.h>

int hits;

void *worker(void *arg) {
    hits++;
    return arg;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, worker, NULL);
    /* join */
    return hits;
}
";

/// The race-free twin of [`RACY`].
pub fn joined() -> String {
    RACY.replace("/* join */", "pthread_join(thread, NULL);")
}

/// Line 7 of `counter.c` races with line 12 of `main.c`.
pub fn two_files() -> Folder {
    Folder::with(&[("main.c", MAIN), ("counter.h", HEADER), ("counter.c", COUNTER)])
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap_or_else(|| panic!("not a list: {list}"))
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("not a string: {value}"))
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

/// Its race rests on the assumption that a function with no body runs the callback in parallel.
pub const POSSIBLE: &str = "\
void subscribe(void (*callback)(void));

int events;

static void on_event(void) {
    events++;
}

int main(void) {
    subscribe(on_event);
    return events;
}
";
