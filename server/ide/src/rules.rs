//! What each rule reports. The manual's page, SARIF and suppression comments all read this table.

use racelens_analysis::Rule;

/// The rule for faulty suppression comments. It has a level, but no findings to suppress or record.
pub const UNUSED_SUPPRESSION: &str = "unused-suppression";

pub struct RuleInfo {
    pub rule: Rule,
    pub name: &'static str,
    pub summary: &'static str,
    /// Markdown.
    pub description: &'static str,
    /// A whole program that gets a likely finding of this rule.
    pub example: &'static str,
    /// Markdown.
    pub remedy: &'static str,
}

impl RuleInfo {
    pub fn of(rule: Rule) -> &'static Self {
        RULES.iter().find(|info| info.rule == rule).expect("every rule has an entry")
    }

    /// Its part of the manual in Markdown, from the text of the heading on.
    pub fn section(&self) -> String {
        let Self { name, description, example, remedy, .. } = self;
        format!("{name}\n\n{description}\n\n```c\n{example}\n```\n\n{remedy}")
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        RULES.iter().find(|info| info.name == name)
    }
}

pub static RULES: [RuleInfo; 4] = [
    RuleInfo {
        rule: Rule::DataRace,
        name: "data-race",
        summary: "Two threads can access the same memory at once, and one of them writes.",
        description: "\
Two accesses race if they may touch the same memory, one of them writes, they are not both atomic,
and nothing orders them: no common lock, thread creation, join, once or barrier. In C a data race is
undefined behaviour, also on a `volatile` variable.

A race is `likely` when the accesses surely reach one object, when a lock that guards the location
elsewhere is missing here, or when a thread writes through a pointer after publishing it. It is
`possible` when it rests on a vague alias, on an assumption about a function with no body, or on
ownership that cannot be followed, such as a job queue or a reference count. A finding lists every
access that takes part, led by the one that breaks the pattern.",
        example: "\
#include <pthread.h>

int hits;

void *worker(void *arg) {
    hits++; // races with the read in main
    return arg;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, worker, NULL);
    return hits;
}",
        remedy: "Hold one lock at both accesses, make the variable `_Atomic`, or join the thread first.",
    },
    RuleInfo {
        rule: Rule::Deadlock,
        name: "deadlock",
        summary: "Threads can wait for one another for ever.",
        description: "\
Reported for:

- a cycle of any length in the order in which locks are taken, across calls and files, with
  read-write locks, and between two instances of one struct;
- locking a non-recursive mutex that the thread already holds;
- entering a once from its own routine;
- a barrier that can never fill, as when it is awaited under a mutex;
- joining a thread that needs a lock which the joiner holds.

A cycle is not reported when a try-lock breaks it, or when its waits cannot happen in parallel
because of a common outer lock, a creation, a join, a once or a barrier. A finding lists every
acquisition on the cycle, the held one and the awaited one.",
        example: "\
#include <pthread.h>

pthread_mutex_t a = PTHREAD_MUTEX_INITIALIZER, b = PTHREAD_MUTEX_INITIALIZER;

void *worker(void *arg) {
    pthread_mutex_lock(&b);
    pthread_mutex_lock(&a); // waits for main
    pthread_mutex_unlock(&a);
    pthread_mutex_unlock(&b);
    return arg;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, worker, NULL);
    pthread_mutex_lock(&a);
    pthread_mutex_lock(&b); // waits for worker
    pthread_mutex_unlock(&b);
    pthread_mutex_unlock(&a);
}",
        remedy: "Take the locks in one order everywhere, and release a lock before waiting for a \
                 thread that needs it.",
    },
    RuleInfo {
        rule: Rule::LockMisuse,
        name: "lock-misuse",
        summary: "A lock is released, kept or destroyed at the wrong time.",
        description: "\
Reported for:

- unlocking a mutex that is not held, and `pthread_cond_wait` without its mutex;
- a path that leaves a function with a lock held where its other paths release it;
- a thread that ends with a lock held;
- destroying or freeing a mutex that is held.

A wrapper that locks on purpose, or whose result says whether it did, is not reported.",
        example: "\
#include <pthread.h>

pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;

int main(void) {
    pthread_mutex_lock(&m);
    pthread_mutex_unlock(&m);
    pthread_mutex_unlock(&m); // no longer held
}",
        remedy: "Give each lock exactly one unlock on every path, error paths included.",
    },
    RuleInfo {
        rule: Rule::Assertion,
        name: "assertion",
        summary: "An `assert` fails whenever it is reached.",
        description: "\
Every `assert` in your code gets a status in the JSON report and on hover: `holds`, `fails`,
`unknown` or `unreachable`. Only one that `fails` is a finding. With `NDEBUG` defined there are no
assertions.",
        example: "\
#include <assert.h>

int ready;

int main(void) {
    assert(ready); // nothing sets it
}",
        remedy: "Correct the condition, or the code that should have made it true.",
    },
];
