//! Which salsa queries run for each kind of edit, and which functions the solver interprets again.
//! These tests count, and time nothing.

use std::collections::BTreeMap;
use std::fs;
use std::sync::{Arc, Mutex};

use racelens_ide::{AnalysisHost, Checked, DiagnosticOptions, Overrides, Verdict};
use racelens_project::Loader;
use tempfile::TempDir;

const ANALYSIS: [&str; 9] = [
    "summary",
    "constraints",
    "needs",
    "interface",
    "link",
    "points_to",
    "memo",
    "solved",
    "analyse",
];

const HEADER: &str = "#include <assert.h>
#include <pthread.h>
#define STEP 1
extern pthread_mutex_t lock;
extern int hits, misses, *counter;
void count(void);
int scale(int n);
";

const MAIN: &str = "#include \"shared.h\"
static void *worker(void *arg) { count(); return arg; }
int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, worker, NULL);
    pthread_mutex_lock(&lock);
    hits = scale(2);
    pthread_mutex_unlock(&lock);
}
";

const COUNT: &str = "#include \"shared.h\"
pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
int hits, misses, *counter = &misses;
int scale(int n) {
    int result = n * 2;
    assert(n > 0);
    return result;
}
void count(void) {
    hits += STEP;
    ++*counter;
}
";

/// Enough code to make the program a large one, whose evaluations are replayed.
const BULK: &str = "#define X8(code) code code code code code code code code
static int table[64];
__attribute__((constructor)) static void bulk(void) { X8(X8(X8(X8(table[__COUNTER__ % 64]++;)))) }
";

const FILES: [(&str, &str); 5] = [
    ("bulk.c", BULK),
    ("shared.h", HEADER),
    ("main.c", MAIN),
    ("count.c", COUNT),
    ("apart.c", "int apart(int n) { return n; }\n"),
];

struct Project {
    folder: TempDir,
    host: AnalysisHost,
    ran: Arc<Mutex<BTreeMap<String, usize>>>,
}

/// What an edit cost, and what came of it.
struct Edit {
    ran: BTreeMap<String, usize>,
    checked: Checked,
    /// The evaluations of a fresh analysis that were not even replayed.
    spared: u32,
}

impl Project {
    fn checked_once() -> Self {
        let folder = tempfile::tempdir().unwrap();
        FILES.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
        let ran = Arc::new(Mutex::new(BTreeMap::new()));
        let log = ran.clone();
        let mut host = AnalysisHost::with_query_log(move |query| {
            *log.lock().unwrap().entry(query.to_owned()).or_default() += 1;
        });
        let loaded = Loader::new(None, &[]).load(&[folder.path().to_owned()]).unwrap();
        host.set_project(&loaded, &[], &Overrides::default());
        let project = Self { folder, host, ran };
        let cold = project.check();
        assert_eq!(cold.checked.outcome().verdict(), Verdict::MayRace);
        // A renamed query would otherwise pass for one that did not run.
        assert_eq!(cold.interpreted(), ["bulk", "count", "main", "scale", "worker"]);
        assert!(cold.counts(ANALYSIS).iter().all(|&count| count > 0), "{:?}", cold.ran);
        project
    }

    /// Also holds the result to that of a fresh analysis.
    fn edit(&mut self, file: &str, text: &str) -> Edit {
        let path = AnalysisHost::canonical(&self.folder.path().join(file));
        self.host.set_text(&path, Some(text));
        let edit = self.check();
        let mut fresh = AnalysisHost::default();
        let loaded = Loader::new(None, &[]).load(&[self.folder.path().to_owned()]).unwrap();
        fresh.set_project(&loaded, &[], &Overrides::default());
        fresh.set_text(&path, Some(text));
        let fresh = fresh.snapshot().check(&|_| {}).unwrap();
        let whole = format!("{:?}", fresh.outcome());
        // Until its outcome is asked for, a result lists each file by itself.
        let options = DiagnosticOptions { show_possible: true, is_open: true };
        for file in fresh.files() {
            assert_eq!(edit.checked.diagnostics(file, options), fresh.diagnostics(file, options));
        }
        assert_eq!(format!("{:?}", edit.checked.outcome()), whole);
        Edit { spared: fresh.evaluations() - edit.checked.evaluations(), ..edit }
    }

    fn check(&self) -> Edit {
        let checked = self.host.snapshot().check(&|_| {}).unwrap();
        Edit { ran: std::mem::take(&mut self.ran.lock().unwrap()), checked, spared: 0 }
    }
}

impl Edit {
    fn of(file: &str, old: &str, new: &str) -> Self {
        let mut project = Project::checked_once();
        let (_, text) = FILES.into_iter().find(|&(name, _)| name == file).unwrap();
        assert!(text.contains(old));
        project.edit(file, &text.replacen(old, new, 1))
    }

    fn counts<const N: usize>(&self, queries: [&str; N]) -> [usize; N] {
        queries.map(|query| self.ran.get(query).copied().unwrap_or(0))
    }

    /// `apart` is a program of its own, which no edit here solves again.
    fn interpreted(&self) -> Vec<&str> {
        self.checked.interpreted().into_iter().filter(|&name| name != "apart").collect()
    }

    #[track_caller]
    fn assert_runs(&self, expected: &[(&str, usize)]) {
        for &(query, count) in expected {
            assert_eq!(self.counts([query]), [count], "{query}, in {:?}", self.ran);
        }
    }
}

#[test]
fn no_edit_runs_no_query() {
    assert_eq!(Project::checked_once().check().ran, BTreeMap::new());
}

#[test]
fn a_comment_runs_no_analysis_query_though_it_moves_a_finding_and_an_assert() {
    let edit = Edit::of("count.c", "int scale", "// Doubles.\n\nint scale");
    edit.assert_runs(&[("preprocess", 1)]);
    edit.assert_runs(&ANALYSIS.map(|query| (query, 0)));
    assert_eq!(edit.checked.outcome().findings[0].lead().place.line(), 12);
}

#[test]
fn a_local_statement_runs_one_summary_and_solves_no_pointers() {
    let edit = Edit::of("count.c", "return result;", "result += 3; return result;");
    edit.assert_runs(&[("preprocess", 1), ("summary", 1), ("link", 0), ("points_to", 0)]);
    // The result of `scale` changes nothing in `main`, but the start of the program is always run.
    assert_eq!(edit.interpreted(), ["main", "scale"]);
}

#[test]
fn a_new_access_patches_its_function_and_the_callers_and_leaves_the_rest_alone() {
    let edit = Edit::of("count.c", "hits += STEP;", "static int calls; calls++; hits += STEP;");
    assert_eq!(edit.interpreted(), ["count", "main"]);
    // `main`, `scale` and `bulk`, which come before the thread.
    assert_eq!(edit.spared, 3);
}

#[test]
fn a_result_that_leads_a_caller_to_another_call_is_not_patched() {
    let mut project = Project::checked_once();
    let mut returning = |result: &str| {
        let text = COUNT
            .replace("return result;", &format!("return {result};"))
            .replace("void count(", "static void hit(void) { hits++; }\nvoid count(")
            .replace("hits += STEP;", "if (scale(1)) hit();");
        project.edit("count.c", &text)
    };
    assert_eq!(returning("0").checked.outcome().verdict(), Verdict::RaceFree);
    let edit = returning("1");
    edit.assert_runs(&[("summary", 1), ("points_to", 0)]);
    assert_eq!(edit.spared, 0);
    assert_eq!(edit.checked.outcome().verdict(), Verdict::MayRace);
}

#[test]
fn a_lock_runs_one_summary() {
    let locked = "pthread_mutex_lock(&lock); hits += STEP; pthread_mutex_unlock(&lock);";
    let edit = Edit::of("count.c", "hits += STEP;", locked);
    edit.assert_runs(&[("preprocess", 1), ("summary", 1), ("memo", 0), ("solved", 1)]);
    assert_eq!(edit.interpreted(), ["count", "main", "worker"]);
    assert_eq!(edit.checked.outcome().verdict(), Verdict::RaceFree);
}

#[test]
fn a_further_lock_that_is_released_again_is_nothing_to_the_callers() {
    let mut project = Project::checked_once();
    let mut with_locks = |names: &[&str]| {
        let section = |name| {
            format!(
                "static pthread_mutex_t {name}; pthread_mutex_lock(&{name}); pthread_mutex_unlock(&{name});"
            )
        };
        let sections: String = names.iter().map(section).collect();
        project.edit("count.c", &COUNT.replace("++*counter;", &sections))
    };
    with_locks(&["first"]);
    assert_eq!(with_locks(&["first", "second"]).interpreted(), ["count", "main"]);
}

#[test]
fn a_pointer_assignment_solves_the_pointers_again() {
    let edit = Edit::of("count.c", "hits += STEP;", "counter = &hits;");
    edit.assert_runs(&[("summary", 1), ("constraints", 1), ("points_to", 1)]);
    assert_eq!(edit.checked.outcome().verdict(), Verdict::MayRace);
}

#[test]
fn a_comment_in_a_header_runs_no_analysis_query() {
    let edit = Edit::of("shared.h", "#define", "// How much a call adds.\n#define");
    edit.assert_runs(&[("preprocess", 2)]);
    edit.assert_runs(&ANALYSIS.map(|query| (query, 0)));
}

#[test]
fn a_macro_in_a_header_runs_the_summaries_of_its_users_alone() {
    let edit = Edit::of("shared.h", "STEP 1", "STEP 2");
    edit.assert_runs(&[("preprocess", 2), ("summary", 1), ("link", 0), ("analyse", 1)]);
    assert_eq!(edit.interpreted(), ["count", "main"]);
}
