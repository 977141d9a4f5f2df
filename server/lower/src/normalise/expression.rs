//! Expressions and initialisers. Only brackets recurse: precedence is left to tree-sitter.

use super::{Normaliser, Parse};
use crate::word::Key;

impl Normaliser<'_> {
    pub(super) fn expression(&mut self) -> Parse {
        self.operators(true)
    }

    pub(super) fn assignment_expression(&mut self) -> Parse {
        self.operators(false)
    }

    fn operators(&mut self, with_commas: bool) -> Parse {
        let mut open_conditionals = 0;
        loop {
            self.operand()?;
            self.postfixes()?;
            match self.key() {
                Key::Question if self.peek() == Key::Colon => {
                    self.take("?");
                    self.take(":");
                }
                Key::Question => {
                    open_conditionals += 1;
                    self.take("?");
                }
                Key::Colon if open_conditionals > 0 => {
                    open_conditionals -= 1;
                    self.take(":");
                }
                Key::Comma if with_commas || open_conditionals > 0 => self.take(","),
                key if key.is_binary() || key.is_assignment() => self.copy(key)?,
                _ if open_conditionals > 0 => return Err(self.expected("`:`")),
                _ => return Ok(()),
            }
        }
    }

    /// Prefix operators and casts, and the primary expression after them.
    fn operand(&mut self) -> Parse {
        let mark = self.mark();
        loop {
            let first = self.at;
            match self.key() {
                Key::Extension => self.at += 1,
                Key::Plus | Key::Minus | Key::Star | Key::Amp | Key::Not | Key::Tilde => {
                    self.take("*");
                }
                Key::Increment | Key::Decrement | Key::Real | Key::Imag => self.take("*"),
                Key::Sizeof | Key::Alignof => {
                    self.take("*");
                    if self.key() == Key::OpenParen && self.starts_type(self.at + 1) {
                        if !self.cast_or_compound_literal()? {
                            self.insert_absent("0");
                        }
                        return Ok(());
                    }
                }
                Key::OpenParen if self.starts_type(self.at + 1) => {
                    if self.cast_or_compound_literal()? {
                        if self.key().is_assignment() {
                            // The grammar has no assignment to a compound literal.
                            self.parenthesise_from(mark);
                            self.insert(")");
                        }
                        return Ok(());
                    }
                }
                Key::OpenParen => {
                    self.take("(");
                    if self.key() == Key::OpenBrace {
                        self.nested(|this| this.block(false))?;
                    } else {
                        self.nested(Self::expression)?;
                    }
                    return self.copy(Key::CloseParen);
                }
                Key::Generic => return self.nested(Self::generic_selection),
                Key::Offsetof => return self.nested(Self::offset_of),
                key => {
                    match key {
                        Key::AndAnd if self.peek() == Key::Name => self.at += 2,
                        Key::Name | Key::Number | Key::Line | Key::Character => self.at += 1,
                        Key::String => while self.skip(Key::String) {},
                        _ => return Err(self.expected("an expression")),
                    }
                    let is_target = self.key().is_assignment() && self.mark() == mark;
                    self.emit(if is_target { "x" } else { "0" }, first, self.at - 1);
                    return Ok(());
                }
            }
        }
    }

    /// Reads `(T)`, and says whether the braces of a compound literal followed.
    fn cast_or_compound_literal(&mut self) -> Parse<bool> {
        self.take("(");
        self.nested(Self::type_name)?;
        self.copy(Key::CloseParen)?;
        let is_literal = self.key() == Key::OpenBrace;
        if is_literal {
            self.initialiser()?;
        }
        Ok(is_literal)
    }

    pub(super) fn type_operand(&mut self) -> Parse {
        self.emit("(", self.at, self.at);
        self.type_name()?;
        self.insert(")");
        self.insert_absent("0");
        Ok(())
    }

    fn postfixes(&mut self) -> Parse {
        loop {
            match self.key() {
                Key::Increment | Key::Decrement => {
                    self.take(".");
                    self.insert("x");
                }
                key @ (Key::Dot | Key::Arrow) => {
                    self.copy(key)?;
                    self.expect(Key::Name)?;
                    self.insert("x");
                }
                Key::OpenBracket => self.nested(Self::subscript)?,
                Key::OpenParen => self.nested(Self::arguments)?,
                _ => return Ok(()),
            }
        }
    }

    fn subscript(&mut self) -> Parse {
        self.take("[");
        let mark = self.mark();
        self.assignment_expression()?;
        if self.key() == Key::Comma {
            // The grammar wants parentheses around a comma here.
            self.parenthesise_from(mark);
            self.take(",");
            self.expression()?;
            self.insert(")");
        }
        self.copy(Key::CloseBracket)
    }

    fn parenthesise_from(&mut self, mark: usize) {
        let Some(output) = &mut self.output else { return };
        let opening = super::Piece { note: u32::MAX, ..output.pieces[mark] };
        output.text.insert(opening.offset as usize, '(');
        output.pieces[mark..].iter_mut().for_each(|piece| piece.offset += 1);
        output.pieces.insert(mark, opening);
    }

    fn arguments(&mut self) -> Parse {
        let takes_types = self.words[self.at - 1].text.starts_with("__builtin_");
        self.take("(");
        while self.key() != Key::CloseParen {
            if takes_types && self.starts_type(self.at) {
                self.type_operand()?;
            } else {
                self.assignment_expression()?;
            }
            if self.key() != Key::Comma {
                break;
            }
            self.take(",");
            if self.key() == Key::CloseParen {
                return Err(self.expected("an expression"));
            }
        }
        self.copy(Key::CloseParen)
    }

    /// `_Generic(e, T: a, default: b)` is `0(e, (T)0, a, 0, b)`.
    fn generic_selection(&mut self) -> Parse {
        self.take("0");
        self.copy(Key::OpenParen)?;
        self.assignment_expression()?;
        while self.key() == Key::Comma {
            self.take(",");
            if self.key() == Key::Default {
                self.take("0");
            } else {
                self.type_operand()?;
            }
            self.expect(Key::Colon)?;
            self.insert(",");
            self.assignment_expression()?;
        }
        self.copy(Key::CloseParen)
    }

    /// `__builtin_offsetof(T, a.b[i])` is `0((T)0, 0.b[i])`.
    fn offset_of(&mut self) -> Parse {
        self.take("0");
        self.copy(Key::OpenParen)?;
        self.type_operand()?;
        self.copy(Key::Comma)?;
        self.expect(Key::Name)?;
        self.insert("0");
        self.postfixes()?;
        self.copy(Key::CloseParen)
    }

    pub(super) fn initialiser(&mut self) -> Parse {
        if self.key() != Key::OpenBrace {
            return self.assignment_expression();
        }
        self.take("{");
        while self.key() != Key::CloseBrace {
            self.nested(|this| {
                this.designators()?;
                this.initialiser()
            })?;
            if self.key() != Key::Comma {
                break;
            }
            self.take(",");
        }
        self.copy(Key::CloseBrace)
    }

    /// Also the old forms `name: value` and `[index] value`.
    fn designators(&mut self) -> Parse {
        let start = self.at;
        if self.key() == Key::Name && self.peek() == Key::Colon {
            self.emit(".", self.at, self.at);
            self.take("x");
            self.take("=");
            return Ok(());
        }
        loop {
            match self.key() {
                Key::Dot => {
                    self.take(".");
                    self.expect(Key::Name)?;
                    self.insert("x");
                }
                Key::OpenBracket => {
                    self.take("[");
                    self.assignment_expression()?;
                    if self.key() == Key::Ellipsis {
                        self.take("...");
                        self.assignment_expression()?;
                    }
                    self.copy(Key::CloseBracket)?;
                }
                _ => break,
            }
        }
        if self.at > start {
            self.skip(Key::Assign);
            self.insert("=");
        }
        Ok(())
    }
}
