//! Between the IDE layer's types and the protocol's.

use std::collections::HashMap;
use std::ffi::OsString;
use std::ops::Range;

use racelens_ide::{Columns, Diagnostic, Place, Position, Severity, Source};
use tower_lsp::lsp_types::{self as lsp, DiagnosticSeverity, Url};

use super::rule_pages;
use super::session::Session;

pub fn offset(source: &Source, position: lsp::Position, columns: Columns) -> usize {
    source.offset(Position { line: position.line, column: position.character }, columns)
}

pub fn offsets(source: &Source, range: lsp::Range, columns: Columns) -> Range<usize> {
    let (start, end) = (offset(source, range.start, columns), offset(source, range.end, columns));
    start.min(end)..start.max(end)
}

pub fn position(source: &Source, offset: usize, columns: Columns) -> lsp::Position {
    let Position { line, column } = source.position(offset, columns);
    lsp::Position { line, character: column }
}

pub fn range(place: &Place, columns: Columns) -> lsp::Range {
    let position = |offset| position(&place.source, offset, columns);
    lsp::Range { start: position(place.range.start), end: position(place.range.end) }
}

/// Converts many diagnostics, and works out each file's URI once.
pub struct Converter<'a> {
    session: &'a Session,
    uris: HashMap<OsString, Option<Url>>,
}

impl<'a> Converter<'a> {
    pub fn new(session: &'a Session) -> Self {
        Self { session, uris: HashMap::new() }
    }

    pub fn location(&mut self, place: &Place) -> Option<lsp::Location> {
        let uri = self
            .uris
            .entry(place.path().into())
            .or_insert_with(|| self.session.uri_of(place.path()));
        Some(lsp::Location {
            uri: uri.clone()?,
            range: range(place, self.session.abilities.columns),
        })
    }

    pub fn diagnostic(&mut self, diagnostic: Diagnostic) -> lsp::Diagnostic {
        let related = diagnostic.related.into_iter().filter_map(|remark| {
            let location = self.location(&remark.place)?;
            Some(lsp::DiagnosticRelatedInformation { location, message: remark.message })
        });
        let related: Vec<_> = related.collect();
        let range = range(&diagnostic.place, self.session.abilities.columns);
        let page = self.session.abilities.links_rules.then(|| rule_pages::link(diagnostic.code));
        let plain =
            plain_diagnostic(range, diagnostic.severity, diagnostic.code, diagnostic.message);
        let is_information = diagnostic.is_information && diagnostic.severity != Severity::Hint;
        lsp::Diagnostic {
            severity: is_information.then_some(DiagnosticSeverity::INFORMATION).or(plain.severity),
            code_description: page.flatten().map(|href| lsp::CodeDescription { href }),
            related_information: (!related.is_empty()).then_some(related),
            ..plain
        }
    }
}

pub fn plain_diagnostic(
    range: lsp::Range,
    severity: Severity,
    code: &str,
    message: String,
) -> lsp::Diagnostic {
    lsp::Diagnostic {
        range,
        severity: Some(match severity {
            Severity::Error => DiagnosticSeverity::ERROR,
            Severity::Warning => DiagnosticSeverity::WARNING,
            Severity::Hint => DiagnosticSeverity::HINT,
        }),
        code: Some(lsp::NumberOrString::String(code.to_owned())),
        source: Some("racelens".to_owned()),
        message,
        ..lsp::Diagnostic::default()
    }
}
