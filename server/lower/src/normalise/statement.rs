//! Statements, and going on after a broken one.

use super::{Asm, Class, Error, Normaliser, Note, Parse};
use crate::limits;
use crate::word::{Key, unquoted};

impl Normaliser<'_> {
    /// Reads a block, even one that is never closed. A function's own block reaches to the last
    /// token, whatever closes it early.
    pub(super) fn block(&mut self, is_body: bool) -> Parse {
        self.copy(Key::OpenBrace)?;
        self.scoped(|this| {
            loop {
                match this.key() {
                    Key::CloseBrace if is_body && this.peek() != Key::End => {
                        let message = "syntax error: this `}` has no `{`".into();
                        this.broken(*this.error_at(this.at, message));
                        this.at += 1;
                    }
                    Key::CloseBrace => return this.take("}"),
                    Key::End => {
                        if this.fatal.is_none() {
                            this.broken(*this.expected("`}`"));
                        }
                        return this.insert("}");
                    }
                    _ => this.statement(true),
                }
            }
        });
        Ok(())
    }

    /// Renders a statement that stands for code which is skipped.
    pub(super) fn broken(&mut self, error: Error) {
        self.insert(";");
        self.note_last(Note::Broken(error));
    }

    /// Renders one statement, or a marker in its place. Declarations stand only `in_block`.
    fn statement(&mut self, in_block: bool) {
        let (start, mark) = (self.at, self.mark());
        let is_aftermath =
            self.resumed_at == Some(start) || self.key() == Key::Else && self.errors > 0;
        self.sound_prefix = None;
        let result = self.nested(|this| this.labelled_statement(in_block));
        let sound_prefix = self.sound_prefix.take();
        let Err(error) = result else { return };
        self.errors += 1;
        match sound_prefix {
            Some(prefix) if prefix > mark => {
                self.rewind(prefix);
                self.insert(";");
            }
            _ => self.rewind(mark),
        }
        if self.errors > limits::SYNTAX_ERRORS && self.fatal.is_none() {
            let message = "too many syntax errors: the rest of the function is skipped";
            self.fatal = Some(self.error_at(error.token as usize, message.into()));
        }
        if let Some(fatal) = self.fatal.clone() {
            self.at = self.words.len();
            return self.broken(*fatal);
        }
        self.resume_after(start, sound_prefix.is_some());
        if !is_aftermath {
            self.broken(*error);
        } else if !in_block {
            self.insert(";");
        }
    }

    /// Finds the next place where a statement may start. A half-typed line runs into the next
    /// one, so that place can be before the error.
    fn resume_after(&mut self, start: usize, was_declaration: bool) {
        let error = self.at;
        let mut at = start + usize::from(!matches!(self.key_at(start), Key::CloseBrace | Key::End));
        loop {
            let (key, previous, next) = (self.key_at(at), self.key_at(at - 1), self.key_at(at + 1));
            let resumes = match key {
                Key::End => true,
                Key::OpenBrace => !matches!(previous, Key::Assign | Key::Name) || at >= error,
                Key::CloseBrace => at >= error,
                Key::Semicolon if at >= error => {
                    self.at = at + 1;
                    self.resumed_at = (self.key_at(start) == Key::For).then_some(self.at);
                    return;
                }
                Key::Name if !matches!(previous, Key::Dot | Key::Arrow) => {
                    at >= error
                        || next == Key::OpenParen
                        || !was_declaration
                            && (next.is_assignment()
                                || matches!(next, Key::Increment | Key::Decrement))
                }
                _ => key.is_statement_keyword() || key.is_specifier() && at >= error,
            };
            if resumes {
                self.at = at;
                self.resumed_at = Some(at);
                return;
            }
            at += 1;
            // Braces that were read before the error, as in `int a[] = {1} b`, are no block.
            if key == Key::OpenBrace && at <= error {
                at = error.max(at);
            }
        }
    }

    fn labelled_statement(&mut self, in_block: bool) -> Parse {
        let mark = self.mark();
        loop {
            match self.key() {
                Key::Name | Key::Default if self.peek() == Key::Colon => {
                    self.take("x");
                    self.take(":");
                }
                Key::Case => {
                    self.take("while");
                    self.insert("(");
                    self.assignment_expression()?;
                    if self.key() == Key::Ellipsis {
                        self.take(",");
                        self.assignment_expression()?;
                    }
                    self.expect(Key::Colon)?;
                    self.insert(")");
                }
                _ => break,
            }
        }
        if self.mark() == mark {
            return self.unlabelled_statement(in_block);
        }
        if in_block || self.key() == Key::CloseBrace {
            // What follows the labels is the block's next item, and may be a declaration.
            self.insert(";");
        } else {
            self.statement(false);
        }
        Ok(())
    }

    fn starts_declaration(&mut self) -> bool {
        let at = self.after_attributes(self.at);
        match self.class_at(at) {
            Class::Typedef => true,
            Class::Undeclared => {
                let name = self.after_stars(at + 1);
                self.class_at(name) == Class::Undeclared
                    && matches!(
                        self.key_at(name + 1),
                        Key::Assign | Key::Semicolon | Key::Comma | Key::OpenBracket
                    )
            }
            _ => self.key_at(at).is_specifier(),
        }
    }

    fn unlabelled_statement(&mut self, in_block: bool) -> Parse {
        if in_block && self.static_assertion()? {
            return Ok(());
        }
        if in_block && self.starts_declaration() {
            return self.local_declaration();
        }
        if self.starts_attribute(self.at) {
            self.attributes(&mut Vec::new())?;
            if self.key() == Key::CloseBrace {
                self.insert(";");
                return Ok(());
            }
            return self.labelled_statement(false);
        }
        match self.key() {
            Key::OpenBrace => return self.block(false),
            Key::If => return self.scoped(Self::if_chain),
            Key::For => return self.scoped(Self::for_loop),
            Key::While | Key::Switch => {
                self.take("while");
                return self.scoped(|this| this.condition().map(|()| this.statement(false)));
            }
            Key::Pragma => {
                let error = self.error_at(self.at, "OpenMP is not analysed".into());
                self.take("{");
                self.broken(*error);
                if !in_block {
                    self.statement(false);
                }
                self.insert("}");
                return Ok(());
            }
            Key::Do => {
                self.take("do");
                self.statement(false);
                self.copy(Key::While)?;
                self.condition()?;
            }
            Key::Goto if self.peek() == Key::Star => {
                self.take("return");
                self.at += 1;
                self.expression()?;
            }
            Key::Goto => {
                self.take("goto");
                self.expect(Key::Name)?;
                self.insert("x");
            }
            Key::Return => {
                self.take("return");
                if self.key() != Key::Semicolon {
                    self.expression()?;
                }
            }
            Key::Label => {
                self.take("break");
                while self.skip(Key::Name) && self.skip(Key::Comma) {}
            }
            key @ (Key::Break | Key::Continue) => self.copy(key)?,
            Key::Asm => self.asm()?,
            Key::Semicolon => {}
            _ => self.expression()?,
        }
        self.copy(Key::Semicolon)
    }

    fn condition(&mut self) -> Parse {
        self.copy(Key::OpenParen)?;
        self.expression()?;
        self.copy(Key::CloseParen)
    }

    fn if_chain(&mut self) -> Parse {
        self.take("if");
        self.condition()?;
        loop {
            self.statement(false);
            if self.key() != Key::Else {
                return Ok(());
            }
            self.take("else");
            let (start, mark) = (self.at, self.mark());
            if self.key() == Key::If {
                self.take("if");
                if self.condition().is_ok() {
                    continue;
                }
                self.rewind(mark);
                self.at = start;
                self.errors += 1;
            }
            self.statement(false);
            return Ok(());
        }
    }

    /// All three clauses are rendered, so that the tree has them in fixed places.
    fn for_loop(&mut self) -> Parse {
        self.take("for");
        self.copy(Key::OpenParen)?;
        if self.starts_declaration() {
            let result = self.local_declaration();
            self.sound_prefix = None;
            result?;
        } else {
            self.clause(Key::Semicolon)?;
        }
        self.clause(Key::Semicolon)?;
        self.clause(Key::CloseParen)?;
        self.statement(false);
        Ok(())
    }

    fn clause(&mut self, end: Key) -> Parse {
        if self.key() == end {
            self.insert_absent("0");
        } else {
            self.expression()?;
        }
        self.copy(end)
    }

    fn asm(&mut self) -> Parse {
        let piece = self.mark();
        self.take("0");
        while matches!(self.key(), Key::Volatile | Key::Inline | Key::Goto | Key::Const) {
            self.at += 1;
        }
        self.copy(Key::OpenParen)?;
        self.strings()?;
        let (mut asm, mut section) = (Asm::default(), 0);
        loop {
            match (self.key(), section) {
                (Key::Colon, _) => section += 1,
                (Key::Scope, _) => section += 2,
                (Key::Comma, _) => {}
                (Key::Name, 4) => asm.labels.push(self.at as u32),
                (Key::String, 3) => {
                    asm.clobbers_memory |= self.strings()? == "memory";
                    continue;
                }
                (Key::String | Key::OpenBracket, 1 | 2) => {
                    if self.key() == Key::OpenBracket {
                        self.skip_group()?;
                    }
                    if !asm.constraints.is_empty() {
                        self.insert(",");
                    }
                    asm.constraints.push(self.strings()?);
                    asm.outputs += usize::from(section == 1);
                    self.condition()?;
                    continue;
                }
                _ => break,
            }
            self.at += 1;
        }
        self.note(piece, Note::Asm(asm));
        self.copy(Key::CloseParen)
    }

    fn strings(&mut self) -> Parse<String> {
        let first = self.at;
        self.expect(Key::String)?;
        while self.skip(Key::String) {}
        Ok(self.words[first..self.at].iter().map(|word| unquoted(word.text.as_str())).collect())
    }
}
