//! Builds the result of one use of a macro from its body: parameters, `#`, `##` and `__VA_OPT__`.

use super::definition::{Operand, Piece};
use super::expand::Use;
use super::{Preprocessor, Step};
use crate::lex::{PpToken, lex_one};
use crate::{Span, TokenKind};

/// Each argument after expansion, once that has been needed.
type Expanded = Vec<Option<Vec<PpToken>>>;

impl Preprocessor<'_> {
    pub(super) fn substitute(&mut self, body: &[Piece], found: &Use) -> Step<Vec<PpToken>> {
        self.substitute_pieces(body, found, &mut vec![None; found.argument_count()])
    }

    fn substitute_pieces(
        &mut self,
        pieces: &[Piece],
        found: &Use,
        expanded: &mut Expanded,
    ) -> Step<Vec<PpToken>> {
        let mut result: Vec<PpToken> = Vec::with_capacity(pieces.len());
        // Where the current run of `a ## b ## c` starts in the result.
        let mut run_start = 0;
        let mut has_space = false;
        let mut previous: Option<&Piece> = None;
        for piece in pieces {
            let pasted_to = previous.replace(piece).filter(|previous| previous.is_pasted);
            if pasted_to.is_none() {
                run_start = result.len();
                has_space |= piece.has_space;
            }
            let (single, optional, string);
            let mut tokens: &[PpToken] = match piece.operand {
                Operand::Token { text, kind, code, flags } => {
                    single = [PpToken { text, kind, code, flags, span: found.span }];
                    &single
                }
                Operand::Parameter(index)
                    if piece.is_stringified || piece.is_pasted || pasted_to.is_some() =>
                {
                    found.argument(index)
                }
                Operand::Parameter(index) => self.expanded_argument(found, index, expanded)?,
                Operand::Optional(ref inside) => {
                    let variadic = found.argument_count() - 1;
                    let is_absent = self.expanded_argument(found, variadic, expanded)?.is_empty();
                    let inside = if is_absent { &[] } else { &inside[..] };
                    optional = self.substitute_pieces(inside, found, expanded)?;
                    &optional
                }
            };
            if piece.is_stringified {
                self.spend(tokens.iter().map(|token| token.text.len()).sum())?;
                string = [stringify(tokens, found.span)];
                tokens = &string;
            }
            self.spend(tokens.len().max(1))?;

            if pasted_to.is_some_and(|previous| is_gnu_comma(previous, piece, found)) {
                if found.omits_variadic {
                    result.pop();
                }
                result.extend_from_slice(tokens);
            } else if let Some((&first, rest)) = tokens.split_first() {
                if let Some(left) = result[run_start.min(result.len())..].last().copied() {
                    match self.paste(left, first, found.span)? {
                        Some(pasted) => *result.last_mut().expect("it holds `left`") = pasted,
                        None => result.push(first),
                    }
                } else {
                    let mut first = first;
                    first.set_space(std::mem::take(&mut has_space));
                    result.push(first);
                }
                result.extend_from_slice(rest);
            }
        }
        Ok(result)
    }

    fn expanded_argument<'t>(
        &mut self,
        found: &'t Use,
        index: usize,
        expanded: &'t mut Expanded,
    ) -> Step<&'t [PpToken]> {
        let argument = found.argument(index);
        let mut names = argument.iter().filter(|token| token.is_identifier());
        if expanded[index].is_none() && names.any(|name| self.macros.get(name.text).is_some()) {
            expanded[index] = Some(self.expand_list(argument)?);
        }
        Ok(expanded[index].as_deref().unwrap_or(argument))
    }

    fn paste(&mut self, left: PpToken, right: PpToken, span: Span) -> Step<Option<PpToken>> {
        let text = [left.spelling(), right.spelling()].concat();
        self.spend(text.len())?;
        let Some(mut pasted) = lex_one(&text, span, self.dialect) else {
            self.report(span, format!("`##` gives `{text}`, which is not one token"))?;
            return Ok(None);
        };
        pasted.set_space(left.has_space());
        Ok(Some(pasted))
    }
}

/// `, ## __VA_ARGS__` pastes nothing, and drops the comma if there is no such argument.
fn is_gnu_comma(previous: &Piece, piece: &Piece, found: &Use) -> bool {
    matches!(previous.operand, Operand::Token { code: b',', .. })
        && !piece.is_stringified
        && found.variadic.is_some_and(|index| piece.operand == Operand::Parameter(index))
}

fn stringify(tokens: &[PpToken], span: Span) -> PpToken {
    let mut text = String::from('"');
    for (index, token) in tokens.iter().enumerate() {
        if index > 0 && token.has_space() {
            text.push(' ');
        }
        match token.kind {
            TokenKind::String | TokenKind::Character => escape(token.spelling(), &mut text),
            _ => text.push_str(token.spelling()),
        }
    }
    text.push('"');
    PpToken::new(TokenKind::String, &text, span)
}

/// Appends text as it is written inside a string literal.
pub(super) fn escape(text: &str, literal: &mut String) {
    for character in text.chars() {
        match character {
            '"' | '\\' => literal.extend(['\\', character]),
            '\n' => literal.push_str("\\n"),
            _ => literal.push(character),
        }
    }
}
