//! What cannot be proved is not `likely` for that, and its racy twin is.

use std::collections::BTreeSet;
use std::path::Path;

use crate::support::*;

fn likely_lines(program: &str) -> BTreeSet<usize> {
    let races = Folder::with(&[("a.c", program)]).races("");
    races.iter().map(|it| it.split(':').nth(1).unwrap().parse().unwrap()).collect()
}

#[test]
fn only_the_racy_twin_has_a_likely_race() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/product/ranks");
    let names = folder.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
    let twins: Vec<_> =
        names.filter_map(|it| Some(it.strip_suffix(".quiet.c")?.to_owned())).collect();
    assert!(!twins.is_empty());
    for name in twins {
        let read = |kind| std::fs::read_to_string(folder.join(format!("{name}.{kind}.c"))).unwrap();
        assert_eq!(likely_lines(&read("quiet")), BTreeSet::new(), "{name}");
        let racy = read("likely");
        let marked = (1..).zip(racy.lines()).filter(|it| it.1.ends_with("// RACE")).map(|it| it.0);
        let (marked, found): (BTreeSet<_>, _) = (marked.collect(), likely_lines(&racy));
        assert!(!marked.is_empty() && marked.is_subset(&found), "{name}: {found:?}");
    }
}

/// Two thousand objects go through one list, which is more than a set of targets may hold.
fn crowded(update: &str) -> String {
    let additions = "add(calloc(1, sizeof(struct job)));".repeat(2000);
    format!(
        "#include <pthread.h>
#include <stdlib.h>
struct job {{ int *count; void (*run)(struct job *); }} last;
void *items[4096]; int used, hits; pthread_mutex_t lock;
static void add(void *item) {{ items[used++] = item; }}
static void bump(struct job *job) {{ {update} }}
static void *worker(void *arg) {{ struct job *job = items[used - 1]; job->run(job); return arg; }}
int main(void) {{
    {additions}
    last.count = &hits; last.run = bump; add(&last);
    pthread_t id;
    pthread_create(&id, NULL, worker, NULL);
    pthread_mutex_lock(&lock); hits++; pthread_mutex_unlock(&lock);
}}"
    )
}

#[test]
fn a_race_through_a_crowded_container_is_found() {
    let racy = Folder::with(&[("a.c", &crowded("++*job->count;"))]);
    assert_has(&racy.report("")["assumptions"].to_string(), "container");
    assert_eq!(racy.races("--show all"), ["a.c:13:32", "a.c:6:39"]);
    let locked = "pthread_mutex_lock(&lock); ++*job->count; pthread_mutex_unlock(&lock);";
    assert_eq!(Folder::with(&[("a.c", &crowded(locked))]).report("")["verdict"], "race-free");
}
