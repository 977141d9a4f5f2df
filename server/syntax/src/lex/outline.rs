//! The directives of a file, with the branches of each conditional linked to one another, so that
//! skipping a group costs nothing.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ustr::{Ustr, ustr};

use super::PpToken;
use crate::preprocessor::Macro;
use crate::{FileId, Problem, Span, TokenKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DirectiveKind {
    Define,
    Undef,
    Include,
    IncludeNext,
    Import,
    If,
    Ifdef,
    Ifndef,
    Elif,
    Elifdef,
    Elifndef,
    Else,
    Endif,
    Line,
    /// `# 12 "file" 1 3`
    LineMarker,
    Pragma,
    Error,
    Ignored,
    Unknown,
}

impl DirectiveKind {
    fn of(name: Option<&PpToken>) -> Self {
        let Some(name) = name else { return Self::Ignored };
        match name.text.as_str() {
            "define" => Self::Define,
            "undef" => Self::Undef,
            "include" => Self::Include,
            "include_next" => Self::IncludeNext,
            "import" => Self::Import,
            "if" => Self::If,
            "ifdef" => Self::Ifdef,
            "ifndef" => Self::Ifndef,
            "elif" => Self::Elif,
            "elifdef" => Self::Elifdef,
            "elifndef" => Self::Elifndef,
            "else" => Self::Else,
            "endif" => Self::Endif,
            "line" => Self::Line,
            "pragma" => Self::Pragma,
            "error" => Self::Error,
            "warning" | "ident" | "sccs" => Self::Ignored,
            _ if name.kind == TokenKind::Number => Self::LineMarker,
            _ => Self::Unknown,
        }
    }
}

pub(crate) struct Directive {
    pub kind: DirectiveKind,
    /// Its tokens, from the `#` on.
    pub tokens: Range<usize>,
    /// The index of the conditional's next `#elif`, `#else` or `#endif`.
    pub next_branch: Option<usize>,
    /// A `#define` is parsed once, so that most macros compare equal by address.
    pub definition: OnceLock<Result<Arc<Macro>, &'static str>>,
}

pub(crate) struct Lexed {
    pub tokens: Vec<PpToken>,
    pub directives: Vec<Directive>,
    /// Those that no macro can change.
    pub problems: Vec<Problem>,
    /// While this macro is defined, the file is empty.
    pub guard: Option<Ustr>,
    /// `#pragma once` defines this macro, which no program can spell.
    pub once: Ustr,
}

impl Lexed {
    pub(super) fn new(
        file: FileId,
        tokens: Vec<PpToken>,
        lines: &[Range<usize>],
        problems: Vec<Problem>,
    ) -> Self {
        let directive = |line: &Range<usize>| Directive {
            kind: DirectiveKind::of(tokens[line.clone()].get(1)),
            tokens: line.clone(),
            next_branch: None,
            definition: OnceLock::new(),
        };
        let directives = lines.iter().map(directive).collect();
        let once = ustr(&format!("once {}", file.0));
        let mut lexed = Self { tokens, directives, problems, guard: None, once };
        lexed.link_branches();
        lexed.guard = lexed.find_guard();
        lexed
    }

    /// The tokens after the directive's name.
    pub fn operands(&self, directive: &Directive) -> &[PpToken] {
        self.tokens[directive.tokens.clone()].get(2..).unwrap_or_default()
    }

    pub fn span(&self, directive: &Directive) -> Span {
        let end = self.tokens[directive.tokens.end - 1].span.end;
        Span { end, ..self.tokens[directive.tokens.start].span }
    }

    fn link_branches(&mut self) {
        use DirectiveKind::*;
        let mut open: Vec<usize> = Vec::new();
        for index in 0..self.directives.len() {
            let kind = self.directives[index].kind;
            match (kind, open.last()) {
                (If | Ifdef | Ifndef, _) => open.push(index),
                (Elif | Elifdef | Elifndef | Else | Endif, None) => {
                    self.reject(index, "has no `#if`");
                    self.directives[index].kind = Ignored;
                }
                (Elif | Elifdef | Elifndef | Else | Endif, Some(&previous)) => {
                    self.directives[previous].next_branch = Some(index);
                    open.pop();
                    if kind != Endif {
                        open.push(index);
                        if self.directives[previous].kind == Else {
                            self.reject(index, "comes after `#else`");
                        }
                    }
                }
                _ => {}
            }
        }
        for index in open {
            self.reject(index, "has no `#endif`");
        }
    }

    fn reject(&mut self, index: usize, cause: &str) {
        let directive = &self.directives[index];
        let message = format!("`#{}` {cause}", self.tokens[directive.tokens.start + 1].text);
        self.problems.push(Problem { span: self.span(directive), message });
    }

    fn find_guard(&self) -> Option<Ustr> {
        let first = self.directives.first()?;
        let last = &self.directives[first.next_branch?];
        let covers_file = first.tokens.start == 0 && last.tokens.end == self.tokens.len();
        if !covers_file || last.kind != DirectiveKind::Endif || !self.problems.is_empty() {
            return None;
        }
        let name = match (first.kind, self.operands(first)) {
            (DirectiveKind::Ifndef, [name]) => name,
            (DirectiveKind::If, [not, defined, name] | [not, defined, _, name, _])
                if not.code == b'!' && defined.text == "defined" =>
            {
                let operand = &self.operands(first)[2..];
                let is_bracketed = matches!(operand, [a, _, b] if (a.code, b.code) == (b'(', b')'));
                (operand.len() == 1 || is_bracketed).then_some(name)?
            }
            _ => return None,
        };
        name.is_identifier().then_some(name.text)
    }
}
