//! Macros that the preprocessor computes: `__LINE__`, `__has_include`, `_Pragma` and the like.

use std::sync::Arc;

use ustr::ustr;

use super::definition::Parameters;
use super::features::Question;
use super::include::HeaderName;
use super::substitute::escape;
use super::{Macro, Preprocessor, Step};
use crate::TokenKind;
use crate::lex::{PpToken, lex, spell};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Builtin {
    Line,
    File,
    FileName,
    BaseFile,
    IncludeLevel,
    Counter,
    /// A date or a time. It is fixed, so that equal input gives equal output.
    Fixed(&'static str),
    Pragma,
    HasInclude {
        next: bool,
    },
    Has(Question),
}

const COMMON: &[(&str, Builtin)] = &[
    ("__LINE__", Builtin::Line),
    ("__FILE__", Builtin::File),
    ("__FILE_NAME__", Builtin::FileName),
    ("__BASE_FILE__", Builtin::BaseFile),
    ("__INCLUDE_LEVEL__", Builtin::IncludeLevel),
    ("__COUNTER__", Builtin::Counter),
    ("__DATE__", Builtin::Fixed("Jan  1 1970")),
    ("__TIME__", Builtin::Fixed("00:00:00")),
    ("__TIMESTAMP__", Builtin::Fixed("Thu Jan  1 00:00:00 1970")),
    ("_Pragma", Builtin::Pragma),
    ("__has_include", Builtin::HasInclude { next: false }),
    ("__has_include_next", Builtin::HasInclude { next: true }),
    ("__has_attribute", Builtin::Has(Question::Attribute)),
    ("__has_c_attribute", Builtin::Has(Question::StandardAttribute)),
    ("__has_builtin", Builtin::Has(Question::Builtin)),
];

const GCC_ONLY: &[(&str, Builtin)] = &[("__has_cpp_attribute", Builtin::Has(Question::Attribute))];

const CLANG_ONLY: &[(&str, Builtin)] = &[
    ("__has_feature", Builtin::Has(Question::Feature)),
    ("__has_extension", Builtin::Has(Question::Feature)),
    ("__is_identifier", Builtin::Has(Question::Identifier)),
    ("__has_warning", Builtin::Has(Question::Other)),
    ("__has_declspec_attribute", Builtin::Has(Question::Other)),
    ("__building_module", Builtin::Has(Question::Other)),
    ("__is_target_arch", Builtin::Has(Question::Other)),
    ("__is_target_vendor", Builtin::Has(Question::Other)),
    ("__is_target_os", Builtin::Has(Question::Other)),
    ("__is_target_environment", Builtin::Has(Question::Other)),
];

impl Preprocessor<'_> {
    pub(super) fn define_builtins(&mut self) {
        for &(name, builtin) in
            COMMON.iter().chain(if self.is_clang { CLANG_ONLY } else { GCC_ONLY })
        {
            self.macros.set(ustr(name), Some(Arc::new(Macro::Builtin(builtin))));
        }
    }

    /// None if the name stays as it is.
    pub(super) fn expand_builtin(
        &mut self,
        builtin: Builtin,
        name: PpToken,
    ) -> Step<Option<Vec<PpToken>>> {
        let number = |value: u64| PpToken::new(TokenKind::Number, &value.to_string(), name.span);
        let string = |text: &str| {
            let mut literal = String::from('"');
            escape(text, &mut literal);
            PpToken::new(TokenKind::String, &(literal + "\""), name.span)
        };
        if matches!(builtin, Builtin::BaseFile | Builtin::IncludeLevel | Builtin::Counter) {
            self.unrecorded += 1;
        }
        let token = match builtin {
            Builtin::Line => {
                // In a use that spans lines, GCC gives the first and Clang the last.
                let offset = if self.is_clang { name.span.end } else { name.span.start };
                let line = i64::from(self.reader.source.line(offset));
                let line = (line + self.reader.line_shift).unsigned_abs();
                PpToken { kind: TokenKind::LineNumber, ..number(line) }
            }
            Builtin::File => string(&self.presumed_name()),
            Builtin::FileName => string(self.presumed_name().rsplit('/').next().unwrap_or("")),
            Builtin::BaseFile => string(&self.main.to_string_lossy()),
            Builtin::IncludeLevel => number(self.depth as u64),
            Builtin::Counter => {
                self.counter += 1;
                number(self.counter - 1)
            }
            Builtin::Fixed(text) => string(text),
            // Inside an argument it waits for the rescan, so that it acts in its place.
            Builtin::Pragma if self.nesting > 0 => return Ok(None),
            Builtin::Pragma => return self.pragma_operator(name),
            Builtin::HasInclude { next } => {
                let Some(operand) = self.operand(name, true)? else { return Ok(None) };
                let Some(header) = HeaderName::parse(&operand) else {
                    self.report(name.span, format!("`{}` needs the name of a header", name.text))?;
                    return Ok(Some(vec![number(0)]));
                };
                number(self.find_header(&header, next)?.is_some().into())
            }
            Builtin::Has(question) => {
                let Some(operand) = self.operand(name, !self.is_clang)? else { return Ok(None) };
                number(question.answer(&spell(&operand).replace(' ', ""), self.is_clang))
            }
        };
        Ok(Some(vec![token]))
    }

    fn presumed_name(&self) -> String {
        let path = || self.reader.place.path.to_string_lossy().into_owned();
        self.reader.presumed_name.map_or_else(path, |name| name.to_string())
    }

    fn operand(&mut self, name: PpToken, expands: bool) -> Step<Option<Vec<PpToken>>> {
        match self.arguments(name, Parameters { count: 1, is_variadic: true })? {
            Some(found) if expands => self.expand_list(found.argument(0)).map(Some),
            found => Ok(found.map(|found| found.argument(0).to_vec())),
        }
    }

    fn pragma_operator(&mut self, name: PpToken) -> Step<Option<Vec<PpToken>>> {
        let Some(operand) = self.operand(name, true)? else { return Ok(None) };
        let Some(text) = operand.first().and_then(string_contents).filter(|_| operand.len() == 1)
        else {
            self.report(name.span, "`_Pragma` needs one string")?;
            return Ok(Some(Vec::new()));
        };
        self.spend(text.len())?;
        let tokens = lex(&text, name.span.file, self.dialect).tokens;
        Ok(Some(self.pragma(&tokens, name.span)?.into_iter().collect()))
    }
}

/// What a string literal says, where only `\"` and `\\` are escapes.
pub(super) fn string_contents(token: &PpToken) -> Option<String> {
    let literal = (token.kind == TokenKind::String).then_some(token.text.as_str())?;
    let mut characters = literal.split_once('"')?.1.strip_suffix('"')?.chars().peekable();
    let mut text = String::new();
    while let Some(character) = characters.next() {
        let escaped = characters.next_if(|next| character == '\\' && matches!(next, '"' | '\\'));
        text.push(escaped.unwrap_or(character));
    }
    Some(text)
}
