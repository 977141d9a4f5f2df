//! The words of hover and of related information, for each digest.
//!
//! In each program the digest orders `data = 1` and `data = 2`, while `data = 3` races with both or
//! with the second.

use std::fmt::Write;

use crate::support::*;

const PRELUDE: &str = "#include <pthread.h>
int data;
pthread_t one, two;
pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;
void *rogue(void *arg) { data = 3; return arg; }
";

#[track_caller]
fn explained(phrase: &str, program: &str) -> String {
    let program = PRELUDE.to_owned() + program;
    let folder = Folder::with(&[("a.c", &program)]);
    let mut editor = Editor::start(&folder);
    editor.open("a.c", &program);
    editor.settle();
    let hover = editor.hover("a.c", "data = 2");
    let start = editor.range_of("a.c", "data = 2")["start"].clone();
    let diagnostic = editor.diagnostics("a.c").iter().find(|it| it["range"]["start"] == start);
    let diagnostic = diagnostic.expect("it races with the rogue thread");
    let mut related = String::new();
    for remark in items(&diagnostic["relatedInformation"]) {
        let line = remark["location"]["range"]["start"]["line"].as_u64().unwrap() + 1;
        writeln!(related, "line {line}: {}", text(&remark["message"])).unwrap();
    }
    let line = start["line"].as_u64().unwrap() + 1;
    let printed = folder.run(&format!("explain a.c:{line}")).expect(0);
    for words in [&hover, &related, &printed] {
        assert_has(&words.replace('`', ""), phrase);
    }
    format!("{hover}\n\n---\n\n{}\n\n{related}", text(&diagnostic["message"]))
}

macro_rules! pin {
    ($name:ident, $phrase:literal, $program:literal) => {
        #[test]
        fn $name() {
            let words = explained($phrase, $program);
            insta::assert_snapshot!(words);
        }
    };
}

pin!(
    lockset,
    "protected by mutex m",
    "void *worker(void *arg) {
        pthread_mutex_lock(&m);
        data = 1;
        pthread_mutex_unlock(&m);
        return arg;
    }
    int main(void) {
        pthread_create(&one, NULL, rogue, NULL);
        pthread_create(&two, NULL, worker, NULL);
        pthread_mutex_lock(&m);
        data = 2;
        pthread_mutex_unlock(&m);
    }"
);

pin!(
    same_thread,
    "same thread",
    "int main(void) {
        pthread_create(&one, NULL, rogue, NULL);
        data = 1;
        data = 2;
    }"
);

pin!(
    creation,
    "ordered by creation of worker",
    "void *worker(void *arg) {
        data = 2;
        return arg;
    }
    int main(void) {
        data = 1;
        pthread_create(&one, NULL, rogue, NULL);
        pthread_create(&two, NULL, worker, NULL);
    }"
);

pin!(
    join,
    "ordered by join of worker",
    "void *worker(void *arg) {
        data = 1;
        return arg;
    }
    int main(void) {
        pthread_create(&one, NULL, rogue, NULL);
        pthread_create(&two, NULL, worker, NULL);
        pthread_join(two, NULL);
        data = 2;
    }"
);

pin!(
    once,
    "ordered by once o",
    "pthread_once_t o = PTHREAD_ONCE_INIT;
    void set_up(void) { data = 1; }
    void *worker(void *arg) {
        pthread_once(&o, set_up);
        return arg;
    }
    int main(void) {
        pthread_create(&one, NULL, rogue, NULL);
        pthread_create(&two, NULL, worker, NULL);
        pthread_once(&o, set_up);
        data = 2;
    }"
);

pin!(
    barrier,
    "ordered by barrier b",
    "pthread_barrier_t b;
    void *worker(void *arg) {
        data = 1;
        pthread_barrier_wait(&b);
        return arg;
    }
    int main(void) {
        pthread_barrier_init(&b, NULL, 2);
        pthread_create(&one, NULL, rogue, NULL);
        pthread_create(&two, NULL, worker, NULL);
        pthread_barrier_wait(&b);
        data = 2;
    }"
);

pin!(
    descendant_lockset,
    "ordered by mutex m, held since creation of worker",
    "void *worker(void *arg) {
        pthread_mutex_lock(&m);
        pthread_mutex_unlock(&m);
        data = 2;
        return arg;
    }
    int main(void) {
        pthread_create(&one, NULL, rogue, NULL);
        pthread_mutex_lock(&m);
        pthread_create(&two, NULL, worker, NULL);
        data = 1;
        pthread_mutex_unlock(&m);
    }"
);

pin!(
    creation_lockset,
    "protected by mutex m, held by main while worker runs",
    "void *worker(void *arg) {
        data = 2;
        return arg;
    }
    void *other(void *arg) {
        pthread_mutex_lock(&m);
        data = 1;
        pthread_mutex_unlock(&m);
        return arg;
    }
    int main(void) {
        pthread_t three;
        pthread_create(&one, NULL, rogue, NULL);
        pthread_create(&three, NULL, other, NULL);
        pthread_mutex_lock(&m);
        pthread_create(&two, NULL, worker, NULL);
        pthread_join(two, NULL);
        pthread_mutex_unlock(&m);
    }"
);
