//! What one check of all projects found, and the answers that come from it.

use std::path::Path;
use std::sync::Arc;

use racelens_ide::{
    Causes, Checked, Confidence, Detail, DiagnosticOptions, Interrupted, Remark, Rule, Severity,
    Source, Verdict, counted, grouped,
};
use racelens_project::Error;
use serde::{Deserialize, Serialize};
use tower_lsp::lsp_types::*;

use super::convert::{self, Converter, plain_diagnostic};
use super::markdown;
use super::session::{Document, Session};
use crate::arguments::Show;

#[derive(Default)]
pub struct Results {
    pub run: u64,
    /// What was checked.
    pub session: Session,
    pub projects: Vec<Checked>,
    /// The projects that could not be loaded.
    pub errors: Vec<Error>,
    pub warnings: Vec<Error>,
    pub fault: Option<Interrupted>,
    pub tried: super::actions::Tried,
}

/// The parameters of `racelens/status`. The counts are of races.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Status {
    pub state: String,
    pub likely: usize,
    pub possible: usize,
    pub message: String,
    /// How many of the client's notifications the counts take into account.
    pub revision: u64,
}

/// An entry of the answer to `racelens/unproved`.
#[derive(Serialize)]
pub struct Unproved {
    location: Location,
    message: String,
    findings: usize,
    setting: Option<String>,
}

impl notification::Notification for Status {
    type Params = Self;
    const METHOD: &'static str = "racelens/status";
}

impl Results {
    /// Why some project has no result.
    pub fn failure(&self) -> Option<String> {
        let fault = self.fault.as_ref().map(Interrupted::to_string);
        fault.or_else(|| self.errors.first().map(Error::to_string))
    }

    /// What to do about a project that is not set up.
    pub fn advice(&self) -> Option<String> {
        let mut outcomes = self.projects.iter().map(Checked::outcome);
        let outcome =
            outcomes.find(|it| it.skipped.iter().any(|it| it.missing_header().is_some()))?;
        Some(outcome.advice.join("; "))
    }

    pub fn status(&self) -> Status {
        let outcomes = || self.projects.iter().map(|checked| checked.outcome());
        let races = |confidence| {
            let findings = outcomes().flat_map(|it| &it.findings);
            let races =
                findings.filter(|it| it.rule == Rule::DataRace && it.confidence == confidence);
            grouped(&races.collect::<Vec<_>>()).len()
        };
        let (likely, possible) = (races(Confidence::Likely), races(Confidence::Possible));
        let verdict = outcomes().map(|it| it.verdict()).max().unwrap_or(Verdict::RaceFree);
        let mut skipped = outcomes().flat_map(|it| &it.skipped);
        let (state, message) = match (self.failure(), skipped.next()) {
            (Some(failure), _) => ("error", failure),
            (None, Some(Remark { place, message })) => {
                let more = match skipped.count() {
                    0 => String::new(),
                    count => format!(" (and {})", counted(count, "more place")),
                };
                (verdict.name(), format!("{}: {message}{more}", place.file_and_line()))
            }
            _ if self.projects.iter().all(|it| it.files().is_empty()) => {
                (Verdict::Incomplete.name(), "there is no C file to check".to_owned())
            }
            _ if verdict == Verdict::MayRace && likely + possible == 0 => {
                let unread = outcomes().flat_map(|it| &it.unread).next();
                let unread =
                    unread.map(|it| format!("{}: {}", it.place.file_and_line(), it.message));
                (verdict.name(), unread.unwrap_or("every race is suppressed or hidden".to_owned()))
            }
            _ => (verdict.name(), String::new()),
        };
        Status {
            state: state.to_owned(),
            likely,
            possible,
            message,
            revision: self.session.revision,
        }
    }

    pub fn unproved(&self) -> Vec<Unproved> {
        let causes = Causes::of(self.projects.iter().flat_map(|it| &it.outcome().findings));
        let mut converter = Converter::new(&self.session);
        let entries = causes.iter().filter_map(|(_, cause, findings)| {
            let (message, setting) = (cause.message.clone(), cause.setting.clone());
            Some(Unproved {
                location: converter.location(&cause.place)?,
                message,
                findings,
                setting,
            })
        });
        entries.collect()
    }

    pub fn failed_status(&self, message: String) -> Status {
        let (state, revision) = ("error".to_owned(), self.session.revision);
        Status { state, message, revision, ..Status::default() }
    }

    /// Every file that is compiled, or that may have diagnostics.
    pub fn files(&self) -> Vec<&Path> {
        let troubled = self.errors.iter().chain(&self.warnings).map(|it| &*it.path);
        let files = self.projects.iter().flat_map(Checked::files);
        let mut files: Vec<_> = files.chain(troubled.filter(|path| path.is_file())).collect();
        files.sort();
        files.dedup();
        files
    }

    pub fn diagnostics(
        &self,
        path: &Path,
        is_open: bool,
        may_explain: &mut dyn FnMut() -> bool,
    ) -> Vec<Diagnostic> {
        let options =
            DiagnosticOptions { show_possible: self.session.settings.show == Show::All, is_open };
        let mut found: Vec<racelens_ide::Diagnostic> = Vec::new();
        for checked in &self.projects {
            // A file that two projects share shows each finding once.
            let mut new = checked.rationed_diagnostics(path, options, may_explain);
            new.retain(|new| {
                !found.iter().any(|it| (&it.place, it.code) == (&new.place, new.code))
            });
            found.extend(new);
        }
        let mut converter = Converter::new(&self.session);
        let mut diagnostics: Vec<_> =
            found.into_iter().map(|it| converter.diagnostic(it)).collect();

        let whole_line = |line| Range::new(Position::new(line, 0), Position::new(line + 1, 0));
        for (errors, severity) in
            [(&self.errors, Severity::Error), (&self.warnings, Severity::Warning)]
        {
            for error in errors.iter().filter(|it| it.path == path) {
                let range = whole_line(error.line.unwrap_or(1).saturating_sub(1));
                diagnostics.push(plain_diagnostic(range, severity, "project", error.cause.clone()));
            }
        }
        // An open file that was not checked must not look clean.
        if let Some(failure) =
            self.failure().filter(|_| is_open && self.reading(path).next().is_none())
        {
            let message = format!("analysis incomplete: {failure}");
            diagnostics.push(plain_diagnostic(
                whole_line(0),
                Severity::Error,
                "incomplete",
                message,
            ));
        }
        diagnostics
    }

    /// The projects that read a file, each with the text that it saw.
    pub fn reading(&self, path: &Path) -> impl Iterator<Item = (&Checked, &Arc<Source>)> {
        self.projects.iter().filter_map(move |checked| Some((checked, checked.source(path)?)))
    }

    pub fn hover(&self, document: &Document, position: Position) -> Option<Hover> {
        let columns = self.session.abilities.columns;
        let hover = self.reading(document.source.path()).find_map(|(checked, source)| {
            checked.hover(source.path(), convert::offset(source, position, columns), Detail::Brief)
        })?;
        let (kind, value) = if self.session.abilities.lacks_markdown {
            let folder = hover.place.path().parent().unwrap_or(Path::new(""));
            (MarkupKind::PlainText, crate::output::plain_hover(&hover, folder))
        } else {
            (MarkupKind::Markdown, markdown::hover(&hover, &self.session))
        };
        Some(Hover {
            contents: HoverContents::Markup(MarkupContent { kind, value }),
            range: Some(convert::range(&hover.place, columns)),
        })
    }

    pub fn lenses(&self, document: &Document) -> Option<Vec<CodeLens>> {
        let (checked, source) = self.reading(document.source.path()).next()?;
        let lenses = self.session.settings.code_lens.then(|| checked.lenses(source.path()));
        let lens = |remark: Remark| CodeLens {
            range: convert::range(&remark.place, self.session.abilities.columns),
            command: Some(Command::new(remark.message.replace('`', ""), String::new(), None)),
            data: None,
        };
        Some(lenses.into_iter().flatten().map(lens).collect())
    }

    pub fn hints(&self, document: &Document, range: Range) -> Option<Vec<InlayHint>> {
        let (checked, source) = self.reading(document.source.path()).next()?;
        let columns = self.session.abilities.columns;
        let range = convert::offsets(source, range, columns);
        let hints =
            self.session.settings.inlay_hints.then(|| checked.lock_hints(source.path(), range));
        let hint = |remark: Remark| InlayHint {
            position: convert::range(&remark.place, columns).end,
            label: InlayHintLabel::String(remark.message.replace('`', "")),
            padding_left: Some(true),
            padding_right: None,
            kind: None,
            text_edits: None,
            tooltip: None,
            data: None,
        };
        Some(hints.into_iter().flatten().map(hint).collect())
    }
}
