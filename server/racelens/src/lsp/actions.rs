//! Code actions: the cures that pass their trial, suppressions, and settings.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use racelens_ide::{Checked, Cure, Edit, Fix};
use tower_lsp::lsp_types::*;

use super::convert;
use super::driver::Trials;
use super::results::Results;
use super::session::Document;
use crate::arguments::Show;

const SETTINGS_BYTES: u64 = 16 << 20;

/// The edits that have had their trial, each with whether it passed. An editor asks again whenever
/// the cursor moves. The lock also keeps trials from cancelling each other.
pub type Tried = Mutex<Vec<(Vec<Edit>, bool)>>;

impl Results {
    pub fn actions(
        &self,
        document: &Document,
        params: &CodeActionParams,
        trials: &Trials,
    ) -> Option<CodeActionResponse> {
        let (checked, source) = self.reading(document.source.path()).next()?;
        let range = convert::offsets(source, params.range, self.session.abilities.columns);
        let (path, shows_all) = (source.path(), self.session.settings.show == Show::All);
        let cures = self.working(checked, checked.cures(path, range.clone(), shows_all), trials);
        let suppressions = checked.suppressions(path, range.clone(), shows_all);
        let fixes = cures
            .into_iter()
            .map(|it| (it, true))
            .chain(suppressions.into_iter().map(|it| (it, false)));
        let fixes = fixes.filter_map(|(fix, is_cure)| self.action(fix, is_cure, document, params));
        let settings = checked.settings_at(path, range).into_iter();
        let settings = settings.filter_map(|it| self.add_setting(&checked.settings_file(), &it));
        Some(fixes.chain(settings).collect())
    }

    /// Of each race's cures, the first that works.
    fn working(&self, checked: &Checked, races: Vec<Vec<Cure>>, trials: &Trials) -> Vec<Fix> {
        if races.iter().all(Vec::is_empty) {
            return Vec::new();
        }
        let mut tried = self.tried.lock().unwrap_or_else(PoisonError::into_inner);
        let known = tried.len();
        let mut works = |cure: &Cure| {
            if let Some(known) = tried.iter().find(|it| it.0 == cure.fix.edits) {
                return known.1;
            }
            let Some(projects) = trials.check(self.run, cure.texts()) else { return false };
            let path = cure.fix.diagnostic.0.path();
            let works = projects
                .iter()
                .find(|it| it.source(path).is_some())
                .is_some_and(|it| cure.works(checked, it));
            tried.push((cure.fix.edits.clone(), works));
            works
        };
        let mut fixes: Vec<_> =
            races.into_iter().filter_map(|it| Some(it.into_iter().find(&mut works)?.fix)).collect();
        fixes.dedup_by(|one, other| one.edits == other.edits);
        if tried.len() > known {
            trials.restore(self.run);
        }
        fixes
    }

    fn action(
        &self,
        fix: Fix,
        is_cure: bool,
        document: &Document,
        params: &CodeActionParams,
    ) -> Option<CodeActionOrCommand> {
        let (Fix { title, diagnostic: (place, code), edits }, columns) =
            (fix, self.session.abilities.columns);
        let mut changes = HashMap::<_, Vec<_>>::new();
        for Edit { place, text } in edits {
            let uri = match place.path() == document.source.path() {
                true => params.text_document.uri.clone(),
                false => self.session.uri_of(place.path())?,
            };
            let text = text.replace('\n', document.source.line_ending());
            changes
                .entry(uri)
                .or_default()
                .push(TextEdit::new(convert::range(&place, columns), text));
        }
        changes.values_mut().for_each(|edits| edits.sort_by_key(|it| it.range.start));
        let identity =
            (convert::range(&place, columns), Some(NumberOrString::String(code.to_owned())));
        let answered =
            params.context.diagnostics.iter().filter(|it| (it.range, it.code.clone()) == identity);
        Some(CodeActionOrCommand::CodeAction(CodeAction {
            title,
            kind: Some(CodeActionKind::QUICKFIX),
            diagnostics: Some(answered.cloned().collect()),
            edit: Some(WorkspaceEdit::new(changes)),
            is_preferred: Some(is_cure),
            ..CodeAction::default()
        }))
    }

    /// Appends to `racelens.toml`, which may not exist yet.
    fn add_setting(&self, file: &Path, setting: &str) -> Option<CodeActionOrCommand> {
        let uri = self.session.uri_of(file)?;
        let old = racelens_syntax::read_text(file, SETTINGS_BYTES).ok();
        let end = Position::new(old.as_ref().map_or(0, |it| it.lines().count() as u32), 0);
        let gap = if old.is_some() { "\n" } else { "version = 1\n\n" };
        let edit = TextEdit::new(Range::new(end, end), format!("{gap}{setting}"));
        let edit = match old {
            Some(_) => WorkspaceEdit::new(HashMap::from([(uri, vec![edit])])),
            None if self.session.abilities.creates_files => {
                let create = CreateFile { uri: uri.clone(), options: None, annotation_id: None };
                let text_document = OptionalVersionedTextDocumentIdentifier { uri, version: None };
                let edit = TextDocumentEdit { text_document, edits: vec![OneOf::Left(edit)] };
                let steps = vec![
                    DocumentChangeOperation::Op(ResourceOp::Create(create)),
                    DocumentChangeOperation::Edit(edit),
                ];
                let document_changes = Some(DocumentChanges::Operations(steps));
                WorkspaceEdit { document_changes, ..WorkspaceEdit::default() }
            }
            None => return None,
        };
        Some(CodeActionOrCommand::CodeAction(CodeAction {
            title: format!("Add to racelens.toml: {}", setting.trim().replace('\n', " ")),
            kind: Some(CodeActionKind::QUICKFIX),
            edit: Some(edit),
            ..CodeAction::default()
        }))
    }
}
