//! Finds headers and enters them.

use std::hash::BuildHasher;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use super::{Preprocessor, Reader, STACK_MARGIN, STACK_SEGMENT, Step};
use crate::files::Link;
use crate::lex::{DirectiveKind, PpToken, spell};
use crate::{Contents, FileId, SourceDatabase, Span, TokenKind, limits};

/// What trying one path costs, in steps.
const LOOKUP_STEPS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reading {
    /// Outside a query: a new path is read from disk.
    Loads,
    /// Inside a query: a new path has no file, and the result is marked as provisional.
    InputsOnly,
}

impl Reading {
    pub fn link(self, db: &dyn SourceDatabase, path: &Path) -> Option<Link> {
        if self == Self::Loads {
            return Some(db.files().load_link(db, path));
        }
        let link = db.files().known_link(path);
        if link.is_none() {
            db.report_untracked_read();
        }
        link
    }
}

/// What was found at one path.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Dependency {
    link: Link,
    version: u64,
}

impl Dependency {
    const MISSING: u64 = 0;

    pub fn on(db: &dyn SourceDatabase, link: Link) -> Self {
        let file = link.file(db);
        let version = match file.contents(db) {
            Contents::Missing => Self::MISSING,
            Contents::Unreadable(cause) => FxBuildHasher.hash_one((file, cause)) | 1 << 63,
            Contents::Text(source) => source.version,
        };
        Self { link, version }
    }

    /// It reads the inputs, so a query that asks comes to depend on them.
    pub fn holds(&self, db: &dyn SourceDatabase) -> bool {
        *self == Self::on(db, self.link)
    }

    pub(super) fn file(&self, db: &dyn SourceDatabase) -> Option<FileId> {
        (self.version != Self::MISSING).then(|| self.link.file(db).id(db))
    }
}

/// How a file was reached, which decides where its own includes are looked for.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Place {
    /// As the search spelled it, with links unresolved.
    pub path: PathBuf,
    /// The index of the folder at which `#include_next` goes on.
    pub next_folder: Option<usize>,
    pub is_system: bool,
}

pub(super) struct HeaderName {
    name: String,
    is_angled: bool,
}

impl HeaderName {
    pub fn parse(tokens: &[PpToken]) -> Option<Self> {
        let first = tokens.first()?;
        let (name, is_angled) = if first.code == b'<' {
            let close = tokens.iter().position(|token| token.code == b'>')?;
            (spell(&tokens[1..close]), true)
        } else if first.kind == TokenKind::String && first.text.starts_with(['"', '<']) {
            (first.text[1..first.text.len() - 1].to_owned(), first.text.starts_with('<'))
        } else {
            return None;
        };
        (!name.is_empty()).then_some(Self { name, is_angled })
    }
}

type Found = Option<(Link, Place)>;

impl Preprocessor<'_> {
    pub(super) fn include(
        &mut self,
        kind: DirectiveKind,
        operands: &[PpToken],
        span: Span,
    ) -> Step {
        let Some(header) = HeaderName::parse(&self.expand_list(operands)?) else {
            return self.report(span, "`#include` needs \"a name\" or <a name>");
        };
        let found = self.find_header(&header, kind == DirectiveKind::IncludeNext)?;
        let span = Span { start: operands[0].span.start, ..span };
        self.enter_found(found, &header.name, span, kind == DirectiveKind::Import)
    }

    /// `-imacros` and `-include`.
    pub(super) fn include_from_options(&mut self, start: Span) -> Step {
        let options = self.options;
        for (names, keeps_text) in [(&options.macro_files, false), (&options.forced_includes, true)]
        {
            for name in names {
                self.current_use = (start, self.steps);
                let header = HeaderName { name: name.clone(), is_angled: false };
                let found = self.search(&header, Some(&options.directory), 0)?;
                self.enter_found(found, name, start, false)?;
                if !keeps_text {
                    self.chunks.clear();
                }
            }
        }
        Ok(())
    }

    pub(super) fn find_header(&mut self, header: &HeaderName, is_next: bool) -> Step<Found> {
        match self.reader.place.next_folder {
            Some(first_folder) if is_next => self.search(header, None, first_folder),
            _ if header.is_angled => self.search(header, None, self.options.search.quote.len()),
            _ => {
                let folder = self.reader.place.path.parent().map(Path::to_owned);
                self.search(header, folder.as_deref(), 0)
            }
        }
    }

    fn search(&mut self, header: &HeaderName, beside: Option<&Path>, first: usize) -> Step<Found> {
        let name = Path::new(&header.name);
        if name.is_absolute() {
            return self.try_path(name.to_owned(), None, false);
        }
        if let Some(folder) = beside
            && let Some(found) = self.try_path(folder.join(name), Some(0), false)?
        {
            return Ok(Some(found));
        }
        let search = &*self.options.search;
        let first_system = search.quote.len() + search.user.len();
        let folders = search.quote.iter().chain(&search.user).chain(&search.system);
        for (index, folder) in folders.enumerate().skip(first) {
            // `"error.h"` more likely means the project's own than the system's.
            if index == first_system
                && beside.is_some()
                && let Some(found) = self.guess(name)?
            {
                return Ok(Some(found));
            }
            let is_system = index >= first_system || search.installed.contains(folder);
            let found = self.try_path(folder.join(name), Some(index + 1), is_system)?;
            if found.is_some() {
                return Ok(found);
            }
        }
        self.guess(name)
    }

    /// Of the project's headers whose path ends with `name`, the one nearest to the includer.
    fn guess(&mut self, name: &Path) -> Step<Found> {
        let includer = &self.reader.place;
        let candidates = name.file_name().and_then(|it| self.options.search.guessed.get(it));
        let Some(candidates) = candidates.filter(|_| !includer.is_system) else { return Ok(None) };
        let distance = |path: &&PathBuf| {
            let shared = path.iter().zip(&includer.path).take_while(|(a, b)| a == b).count();
            (std::cmp::Reverse(shared), path.iter().count())
        };
        let others = candidates.iter().filter(|&path| *path != includer.path);
        match others.filter(|path| path.ends_with(name)).min_by_key(distance) {
            Some(path) => self.try_path(path.clone(), Some(0), false),
            None => Ok(None),
        }
    }

    fn try_path(&mut self, path: PathBuf, next_folder: Option<usize>, system: bool) -> Step<Found> {
        self.spend(LOOKUP_STEPS)?;
        let Some(link) = self.reading.link(self.db, &path) else {
            // The search must not go on, or it might settle for a header that this one shadows.
            return self.give_up(self.current_use.0, format!("`{}` is not loaded", path.display()));
        };
        let dependency = Dependency::on(self.db, link);
        self.dependencies.push(dependency);
        let is_system = system || self.reader.place.is_system;
        let exists = dependency.version != Dependency::MISSING;
        Ok(exists.then_some((link, Place { path, next_folder, is_system })))
    }

    fn enter_found(&mut self, found: Found, name: &str, span: Span, only_once: bool) -> Step {
        let file = found.map(|(link, place)| (link.file(self.db), place));
        let (id, source, place) = match file.map(|(it, place)| (it, it.contents(self.db), place)) {
            Some((file, Contents::Text(source), place)) => (file.id(self.db), source, place),
            Some((_, Contents::Unreadable(cause), _)) => {
                return self.report(span, format!("cannot read the header `{name}`: {cause}"));
            }
            _ => return self.report(span, format!("cannot find the header `{name}`")),
        };
        let lexed = source.lexed(id, self.dialect);
        if lexed.guard.into_iter().chain([lexed.once]).any(|it| self.macros.get(it).is_some()) {
            return Ok(());
        }
        if only_once {
            self.mark_once(lexed.once);
        }
        if self.depth >= limits::INCLUDE_DEPTH {
            let limit = limits::INCLUDE_DEPTH;
            let cause = if Arc::ptr_eq(source, &self.reader.source) {
                format!("`{name}` includes itself, past the limit of {limit} nested includes")
            } else {
                format!("including `{name}` goes past the limit of {limit} nested includes")
            };
            return self.give_up(span, cause);
        }
        self.db.unwind_if_revision_cancelled();
        self.end_chunk();
        let reader = Reader::new(source.clone(), lexed, place);
        stacker::maybe_grow(STACK_MARGIN, STACK_SEGMENT, || self.replay_or_read(reader))
    }
}
