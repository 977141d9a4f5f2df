//! Which salsa queries run for each kind of edit. These tests count, and time nothing.

use std::collections::BTreeMap;
use std::fs;
use std::sync::{Arc, Mutex};

use racelens_ide::{AnalysisHost, Checked, DiagnosticOptions, Overrides, Verdict};
use racelens_project::Loader;
use tempfile::TempDir;

const ANALYSIS: [&str; 13] = [
    "summary",
    "constraints",
    "needs",
    "interface",
    "link",
    "points_to",
    "program_facts",
    "skeleton",
    "digests",
    "views",
    "accesses",
    "verdicts",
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

const FILES: [(&str, &str); 4] = [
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
        edit
    }

    fn check(&self) -> Edit {
        let checked = self.host.snapshot().check(&|_| {}).unwrap();
        Edit { ran: std::mem::take(&mut self.ran.lock().unwrap()), checked }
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

/// All that runs for an edit which leaves the skeleton of one function as it was.
const ONE_FUNCTION: [(&str, usize); 8] = [
    ("summary", 1),
    ("link", 0),
    ("points_to", 0),
    ("skeleton", 1),
    ("digests", 0),
    ("views", 0),
    ("accesses", 1),
    ("verdicts", 1),
];

#[test]
fn a_local_statement_in_a_leaf_runs_no_other_summary_and_no_digest() {
    Edit::of("count.c", "return result;", "int spare = n; spare += 3; return result;")
        .assert_runs(&ONE_FUNCTION);
}

#[test]
fn a_new_race_in_a_leaf_runs_no_other_summary_and_no_digest() {
    let edit = Edit::of("count.c", "hits += STEP;", "hits = 0; hits += STEP;");
    edit.assert_runs(&ONE_FUNCTION);
    assert_eq!(edit.checked.outcome().findings[0].sites.len(), 3);
    Edit::of("count.c", "hits += STEP;", "hits += STEP; static int calls; calls++;")
        .assert_runs(&ONE_FUNCTION);
}

#[test]
fn a_result_that_leads_a_caller_to_another_call_runs_the_digests() {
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
    edit.assert_runs(&[("summary", 1), ("points_to", 0), ("skeleton", 1), ("digests", 1)]);
    assert_eq!(edit.checked.outcome().verdict(), Verdict::MayRace);
}

#[test]
fn a_lock_runs_one_summary() {
    let locked = "pthread_mutex_lock(&lock); hits += STEP; pthread_mutex_unlock(&lock);";
    let edit = Edit::of("count.c", "hits += STEP;", locked);
    edit.assert_runs(&[("preprocess", 1), ("summary", 1), ("digests", 1), ("verdicts", 1)]);
    assert_eq!(edit.checked.outcome().verdict(), Verdict::RaceFree);
}

#[test]
fn a_static_that_changes_its_type_is_another_object() {
    let mut project = Project::checked_once();
    for ty in ["int", "_Thread_local int", "long", "int"] {
        let code = format!("static {ty} calls; calls++;");
        let text = COUNT.replace("int result", &format!("{code} int result"));
        let edit = project.edit("count.c", &text.replace("hits += STEP;", "scale(1);"));
        let is_racy = edit.checked.outcome().verdict() == Verdict::MayRace;
        assert_eq!(is_racy, !ty.starts_with("_Thread_local"), "{ty}");
    }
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
}
