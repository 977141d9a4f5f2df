//! The thread that tells the client of results: diagnostics, status and progress.
//!
//! The document being edited goes first, then the other open ones. Explaining many findings takes
//! longer than finding them, so a document with many gets its squiggles at once, and their full
//! related information in a second round, with the closed files whose diagnostics changed. A newer
//! check interrupts all this. The status comes last, so a client that sees it has everything.
//!
//! A keystroke that changes no finding has nothing urgent to say, so it waits for a pause in typing.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use racelens_ide::{Interrupted, Severity};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tower_lsp::Client;
use tower_lsp::lsp_types::*;

use super::convert::plain_diagnostic;
use super::results::{Results, Status};
use super::session::Abilities;

/// An open document with up to this many sites has them explained in the first round.
const EXPLAINED_AT_ONCE: usize = 8;
/// The second round waits this long for the next keystroke, which would move positions again.
const SECOND_ROUND_DELAY: Duration = Duration::from_millis(30);
const PAUSE_IN_TYPING: Duration = Duration::from_millis(400);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(1);

pub enum Event {
    Started { run: u64, abilities: Abilities },
    Read { done: usize, total: usize },
    Finished(Box<Results>),
}

enum FirstLoad {
    Ahead,
    Shown { percentage: u32 },
    Over,
}

pub struct Publisher {
    client: Client,
    runtime: Handle,
    events: Receiver<Event>,
    latest: watch::Sender<Arc<Results>>,
    /// An event that interrupted publishing.
    waiting: Option<Event>,
    run: u64,
    /// What the client has, with the revision at which an open document was last touched.
    published: BTreeMap<Url, (Option<u64>, Vec<Diagnostic>)>,
    status: Status,
    failure: Option<String>,
    first_load: FirstLoad,
    /// Advice is given once, and only on the first results: later a missing header is being typed.
    has_advised: bool,
}

impl Publisher {
    pub fn new(
        client: Client,
        events: Receiver<Event>,
        latest: watch::Sender<Arc<Results>>,
    ) -> Self {
        Self {
            client,
            runtime: Handle::current(),
            events,
            latest,
            waiting: None,
            run: 0,
            published: BTreeMap::new(),
            status: Status::default(),
            failure: None,
            first_load: FirstLoad::Ahead,
            has_advised: false,
        }
    }

    pub fn run(mut self) {
        while let Some(event) = self.waiting.take().or_else(|| self.events.recv().ok()) {
            match event {
                Event::Started { run, abilities } => self.start(run, abilities),
                Event::Read { done, total } => self.report_progress(done, total),
                Event::Finished(results) if results.run == self.run => self.finish(results.into()),
                Event::Finished(_) => {}
            }
        }
    }

    fn start(&mut self, run: u64, abilities: Abilities) {
        self.run = run;
        if self.status.state != "analysing" {
            let status =
                Status { state: "analysing".to_owned(), message: String::new(), ..self.status };
            self.send_status(status, abilities);
        }
        if let FirstLoad::Ahead = self.first_load {
            let params = WorkDoneProgressCreateParams { token: progress_token() };
            let create = self.client.send_request::<request::WorkDoneProgressCreate>(params);
            let answer = async { tokio::time::timeout(ANSWER_TIMEOUT, create).await };
            self.first_load = FirstLoad::Over;
            if abilities.progress && matches!(self.runtime.block_on(answer), Ok(Ok(()))) {
                self.first_load = FirstLoad::Shown { percentage: 0 };
                self.send_progress(WorkDoneProgress::Begin(WorkDoneProgressBegin {
                    title: "racelens".to_owned(),
                    message: Some("loading the project".to_owned()),
                    percentage: Some(0),
                    cancellable: None,
                }));
            }
        }
    }

    fn report_progress(&mut self, done: usize, total: usize) {
        // Reading is most of the work, and the analysis the rest.
        let percentage = (70 * done / total) as u32;
        if matches!(self.first_load, FirstLoad::Shown { percentage: shown } if shown < percentage) {
            self.first_load = FirstLoad::Shown { percentage };
            let message = if done < total {
                format!("read {done} of {total} files")
            } else {
                "analysing".to_owned()
            };
            self.send_progress(WorkDoneProgress::Report(WorkDoneProgressReport {
                message: Some(message),
                percentage: Some(percentage),
                cancellable: None,
            }));
        }
    }

    fn finish(&mut self, results: Arc<Results>) {
        // Freeing the earlier results takes a while, so it waits until the diagnostics are out.
        let _earlier = self.latest.send_replace(results.clone());
        if let FirstLoad::Shown { .. } = std::mem::replace(&mut self.first_load, FirstLoad::Over) {
            self.send_progress(WorkDoneProgress::End(WorkDoneProgressEnd { message: None }));
        }
        let failure = results.failure();
        if let Some(message) = failure.as_ref().filter(|_| failure != self.failure) {
            self.runtime.block_on(
                self.client.show_message(MessageType::ERROR, format!("racelens: {message}")),
            );
        }
        self.failure = failure;
        // The findings of closed files get their places only now, which may panic too.
        let status =
            match Interrupted::catch(|| self.publish_all(&results).then(|| results.status())) {
                Ok(Some(status)) => status,
                Ok(None) => return,
                Err(fault) => results.failed_status(fault.to_string()),
            };
        let is_first = status.state != "error" && !std::mem::replace(&mut self.has_advised, true);
        if let Some(advice) = is_first.then(|| results.advice()).flatten() {
            let message = format!("racelens: {advice}");
            self.runtime.block_on(self.client.show_message(MessageType::WARNING, message));
        }
        let abilities = results.session.abilities;
        self.send_status(status, abilities);
        let client = self.client.clone();
        self.runtime.spawn(async move {
            if abilities.refreshes_lenses {
                let _ = client.code_lens_refresh().await;
            }
            if abilities.refreshes_hints {
                let _ = client.inlay_hint_refresh().await;
            }
        });
    }

    /// Says whether it got to the end.
    fn publish_all(&mut self, results: &Results) -> bool {
        let session = &results.session;
        let (mut second_round, mut delay) = (Vec::new(), SECOND_ROUND_DELAY);
        for (uri, document) in session.recent_documents() {
            if self.is_overtaken(Duration::ZERO) {
                return false;
            }
            let (path, open) = (document.source.path(), Some((document.version, document.touched)));
            let mut asked = 0;
            let mut diagnostics = diagnostics_or_fault(results, path, true, &mut || {
                asked += 1;
                false
            });
            if document.is_being_typed
                && self.published.get(uri).is_some_and(|it| it.0 != Some(document.touched))
            {
                delay = PAUSE_IN_TYPING;
                if self.has_findings(uri, &diagnostics) {
                    second_round.push((uri.clone(), path, open));
                    continue;
                }
            }
            let is_partial = asked > EXPLAINED_AT_ONCE;
            if is_partial {
                second_round.push((uri.clone(), path, open));
            } else if asked > 0 {
                diagnostics = diagnostics_or_fault(results, path, true, &mut || true);
            }
            // What the client has is the better of the two until the second round.
            if !(is_partial && self.has_squiggles(uri, document.touched, &diagnostics)) {
                self.publish(uri, open, diagnostics);
            }
        }
        if self.is_overtaken(delay) {
            return false;
        }
        let mut current: BTreeSet<_> = session.documents.keys().cloned().collect();
        for path in results.files() {
            let uri = session.uri_of(path).filter(|uri| current.insert(uri.clone()));
            second_round.extend(uri.map(|uri| (uri, path, None)));
        }
        for (uri, path, open) in second_round {
            let mut is_current = || !self.is_overtaken(Duration::ZERO);
            let diagnostics = diagnostics_or_fault(results, path, open.is_some(), &mut is_current);
            if !is_current() {
                return false;
            }
            self.publish(&uri, open, diagnostics);
        }
        let gone: Vec<_> =
            self.published.keys().filter(|uri| !current.contains(uri)).cloned().collect();
        for uri in gone {
            self.publish(&uri, None, Vec::new());
            self.published.remove(&uri);
        }
        true
    }

    /// Whether the client has these diagnostics for this text, their related information aside.
    fn has_squiggles(&self, uri: &Url, touched: u64, diagnostics: &[Diagnostic]) -> bool {
        self.published.get(uri).is_some_and(|(known, all)| {
            *known == Some(touched) && all.iter().map(squiggle).eq(diagnostics.iter().map(squiggle))
        })
    }

    /// Whether it has the same findings, and at least one. A half-typed line is no finding.
    fn has_findings(&self, uri: &Url, diagnostics: &[Diagnostic]) -> bool {
        fn findings(all: &[Diagnostic]) -> impl Iterator<Item = impl PartialEq> {
            let incomplete = Some(NumberOrString::String("incomplete".to_owned()));
            all.iter().filter(move |it| it.code != incomplete).map(squiggle)
        }
        findings(diagnostics).next().is_some()
            && self
                .published
                .get(uri)
                .is_some_and(|known| findings(&known.1).eq(findings(diagnostics)))
    }

    fn is_overtaken(&mut self, patience: Duration) -> bool {
        if self.waiting.is_some() {
            return true;
        }
        let deadline = Instant::now() + patience;
        while let Ok(event) =
            self.events.recv_timeout(deadline.saturating_duration_since(Instant::now()))
        {
            if let Event::Started { .. } = event {
                self.waiting = Some(event);
                return true;
            }
        }
        false
    }

    /// An open document gets its diagnostics after each edit, and any file when they change.
    fn publish(&mut self, uri: &Url, open: Option<(i32, u64)>, diagnostics: Vec<Diagnostic>) {
        let (version, touched) = open.unzip();
        let known = self.published.get(uri);
        if known.is_some_and(|known| {
            (touched.is_none() || known.0 == touched) && known.1 == diagnostics
        }) {
            return;
        }
        self.runtime.block_on(self.client.publish_diagnostics(
            uri.clone(),
            diagnostics.clone(),
            version,
        ));
        self.published.insert(uri.clone(), (touched, diagnostics));
    }

    fn send_status(&mut self, status: Status, abilities: Abilities) {
        if abilities.status {
            self.runtime.block_on(self.client.send_notification::<Status>(status.clone()));
        }
        self.status = status;
    }

    fn send_progress(&self, progress: WorkDoneProgress) {
        let params = ProgressParams {
            token: progress_token(),
            value: ProgressParamsValue::WorkDone(progress),
        };
        self.runtime.block_on(self.client.send_notification::<notification::Progress>(params));
    }
}

fn squiggle(it: &Diagnostic) -> impl PartialEq {
    (it.range, it.severity, &it.message)
}

fn progress_token() -> ProgressToken {
    ProgressToken::String("racelens/load".to_owned())
}

fn diagnostics_or_fault(
    results: &Results,
    path: &Path,
    is_open: bool,
    may_explain: &mut dyn FnMut() -> bool,
) -> Vec<Diagnostic> {
    Interrupted::catch(|| results.diagnostics(path, is_open, may_explain)).unwrap_or_else(|fault| {
        let message = format!("analysis incomplete: {fault}");
        vec![plain_diagnostic(Range::default(), Severity::Error, "incomplete", message)]
    })
}
