//! The thread that owns the databases. It applies changes, watches the disk and starts checks.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use racelens_ide::{Checked, Interrupted, Snapshot};

use super::projects::Projects;
use super::publisher::Event;
use super::results::Results;
use super::session::Session;

/// The disk is polled because some clients watch no files, and the system's watches run out on large
/// trees. Polling waits for a pause in typing, and takes at most a fiftieth of the time.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const POLL_SHARE: u32 = 50;

pub enum Request {
    Follow(Session),
    Try(Trial),
}

/// A check of other texts than the session's, whose result is not published.
pub struct Trial {
    /// The check that the texts are a change to. A later one makes the trial void.
    run: u64,
    texts: Vec<(PathBuf, String)>,
    answer: Sender<Vec<Checked>>,
}

pub struct Trials(pub Sender<Request>);

impl Trials {
    /// `None` if the client or the disk has changed something since that run.
    pub fn check(&self, run: u64, texts: Vec<(PathBuf, String)>) -> Option<Vec<Checked>> {
        self.start(run, texts).recv().ok()
    }

    /// Analyses the session's own texts again, so that the next keystroke does not have to.
    pub fn restore(&self, run: u64) {
        self.start(run, Vec::new());
    }

    fn start(&self, run: u64, texts: Vec<(PathBuf, String)>) -> Receiver<Vec<Checked>> {
        let (answer, result) = mpsc::channel();
        let _ = self.0.send(Request::Try(Trial { run, texts, answer }));
        result
    }
}

struct Driver {
    projects: Projects,
    events: Sender<Event>,
    runs: u64,
    /// A check panicked, so the databases are not to be trusted.
    is_tainted: Arc<AtomicBool>,
    poll_interval: Duration,
}

pub fn run(requests: &Receiver<Request>, events: Sender<Event>) {
    let mut driver = Driver {
        projects: Projects::default(),
        events,
        runs: 0,
        is_tainted: Arc::default(),
        poll_interval: POLL_INTERVAL,
    };
    let mut session = Session::default();
    loop {
        let (mut is_new, mut must_poll, mut trial) = (false, false, None);
        match requests.recv_timeout(driver.poll_interval) {
            Ok(first) => {
                for request in [first].into_iter().chain(requests.try_iter()) {
                    match request {
                        Request::Follow(next) => {
                            must_poll |= next.disk_hints != session.disk_hints;
                            (session, is_new) = (next, true);
                        }
                        Request::Try(next) => trial = Some(next),
                    }
                }
            }
            Err(RecvTimeoutError::Timeout) => must_poll = true,
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let work = || {
            driver.step(&session, is_new, must_poll);
            trial.into_iter().for_each(|trial| driver.start_trial(&session, trial));
        };
        if let Err(fault @ Interrupted::Panicked(_)) = Interrupted::catch(work) {
            driver.projects = Projects::default();
            let mut results = driver.begin(&session);
            results.fault = Some(fault);
            let _ = driver.events.send(Event::Finished(Box::new(results)));
        }
    }
}

impl Driver {
    fn step(&mut self, session: &Session, is_new: bool, must_poll: bool) {
        if is_new {
            self.projects.cancel();
        }
        let started = Instant::now();
        let has_changed = must_poll && self.projects.refresh();
        if must_poll {
            self.poll_interval = POLL_INTERVAL.max(started.elapsed() * POLL_SHARE);
        }
        if !is_new && !has_changed {
            return;
        }
        self.projects.cancel();
        if self.is_tainted.swap(false, Ordering::Relaxed) {
            self.projects = Projects::default();
        }
        let mut results = self.begin(session);
        self.projects.follow(session, Vec::new());
        (results.errors, results.warnings) = (self.projects.errors(), self.projects.warnings());
        let (snapshots, events) = (self.projects.snapshots(), self.events.clone());
        let is_tainted = self.is_tainted.clone();
        super::spawn("check", move || {
            if let Some(results) = check(snapshots, results, &events) {
                is_tainted.fetch_or(results.fault.is_some(), Ordering::Relaxed);
                let _ = events.send(Event::Finished(Box::new(results)));
            }
        });
    }

    fn start_trial(&mut self, session: &Session, Trial { run, texts, answer }: Trial) {
        if run != self.runs {
            return;
        }
        self.projects.cancel();
        self.projects.follow(session, texts);
        let (snapshots, is_tainted) = (self.projects.snapshots(), self.is_tainted.clone());
        super::spawn("trial", move || {
            match snapshots.into_iter().map(|it| it.check(&|_| {})).collect() {
                Ok(projects) => _ = answer.send(projects),
                Err(fault) => {
                    _ = is_tainted.fetch_or(fault != Interrupted::Cancelled, Ordering::Relaxed)
                }
            }
        });
    }

    fn begin(&mut self, session: &Session) -> Results {
        self.runs += 1;
        let _ = self.events.send(Event::Started { run: self.runs, abilities: session.abilities });
        Results { run: self.runs, session: session.clone(), ..Results::default() }
    }
}

/// None if a change cancelled it.
fn check(
    snapshots: Vec<Snapshot>,
    mut results: Results,
    events: &Sender<Event>,
) -> Option<Results> {
    let total = snapshots.iter().map(Snapshot::unit_count).sum();
    let mut earlier = 0;
    for snapshot in snapshots {
        let units = snapshot.unit_count();
        match snapshot.check(&|done| _ = events.send(Event::Read { done: earlier + done, total })) {
            Ok(checked) => results.projects.push(checked),
            Err(Interrupted::Cancelled) => return None,
            Err(fault) => results.fault = Some(fault),
        }
        earlier += units;
    }
    Some(results)
}
