//! Finds uses of macros, collects their arguments, and rescans what they give.

use std::ops::Range;

use super::definition::Parameters;
use super::{Macro, Preprocessor, STACK_MARGIN, STACK_SEGMENT, Step, Stop};
use crate::lex::PpToken;
use crate::{Span, limits};

/// One use of a macro.
pub(super) struct Use {
    /// From the name to the closing bracket.
    pub span: Span,
    tokens: Vec<PpToken>,
    arguments: Vec<Range<usize>>,
    /// The index of the variadic argument.
    pub variadic: Option<usize>,
    /// The variadic argument is left out, rather than empty.
    pub omits_variadic: bool,
}

impl Use {
    fn without_arguments(span: Span) -> Self {
        let (tokens, arguments) = (Vec::new(), Vec::new());
        Self { span, tokens, arguments, variadic: None, omits_variadic: false }
    }

    pub fn argument(&self, index: usize) -> &[PpToken] {
        &self.tokens[self.arguments[index].clone()]
    }

    pub fn argument_count(&self) -> usize {
        self.arguments.len()
    }
}

impl Preprocessor<'_> {
    /// Expands and emits a use in the file's text.
    pub(super) fn expand_use(&mut self, name: PpToken) -> Step {
        let emitted = self.tokens.len();
        self.current_use = (name.span, self.steps);
        self.pending.push(name);
        let result = self.emit_pending();
        if result.is_err() {
            self.tokens.truncate(emitted);
        }
        self.end_use(result)
    }

    fn emit_pending(&mut self) -> Step {
        while let Some(token) = self.next_pending() {
            if !self.try_expand(token)? {
                self.emit(token);
            }
        }
        Ok(())
    }

    /// Goes on after a use or a directive that was given up.
    pub(super) fn end_use<T: Default>(&mut self, result: Step<T>) -> Step<T> {
        let Err(Stop::Use) = result else { return result };
        self.pending.clear();
        self.next_pending();
        self.current_use.1 = self.steps;
        Ok(T::default())
    }

    /// A macro stays disabled until the token after its expansion is read, as in GCC.
    fn next_pending(&mut self) -> Option<PpToken> {
        while let Some(&(name, below)) = self.active.last()
            && below >= self.pending.len()
        {
            self.active.pop();
            self.macros.set_expanding(name, false);
        }
        let mut token = self.pending.pop()?;
        if token.is_identifier() && !self.active.is_empty() && self.macros.is_expanding(token.text)
        {
            token.flags |= PpToken::PAINTED;
        }
        Some(token)
    }

    /// The next token as it stands. An end marker is seen but never passed.
    pub(super) fn next_unexpanded(&mut self) -> Step<PpToken> {
        if let Some(token) = self.next_pending() {
            if token.code == PpToken::END {
                self.pending.push(token);
            }
            return Ok(token);
        }
        loop {
            if let Some(token) = self.reader.peek() {
                self.reader.next_token += 1;
                return Ok(token);
            }
            let lexed = self.reader.lexed.clone();
            if self.reader.next_directive == lexed.directives.len() {
                return Ok(PpToken::end(self.current_use.0));
            }
            self.directive_among_arguments(&lexed)?;
        }
    }

    fn take_open_bracket(&mut self) -> bool {
        match self.next_pending() {
            Some(token) if token.code == b'(' => true,
            Some(token) => {
                self.pending.push(token);
                false
            }
            None => {
                let found = self.reader.peek().is_some_and(|token| token.code == b'(');
                self.reader.next_token += usize::from(found);
                found
            }
        }
    }

    /// If `name` starts a use of a macro, replaces the use by its result.
    fn try_expand(&mut self, name: PpToken) -> Step<bool> {
        if !name.is_identifier() || name.flags & PpToken::PAINTED != 0 {
            return Ok(false);
        }
        let Some(definition) = self.macros.get(name.text).cloned() else { return Ok(false) };
        let mut result = match &*definition {
            Macro::Object(body) => self.substitute(body, &Use::without_arguments(name.span))?,
            Macro::Function { parameters, body } => {
                let Some(found) = self.arguments(name, *parameters)? else { return Ok(false) };
                self.substitute(body, &found)?
            }
            Macro::Builtin(builtin) => match self.expand_builtin(*builtin, name)? {
                Some(tokens) => tokens,
                None => return Ok(false),
            },
        };
        match result.first_mut() {
            Some(first) => first.set_space(name.has_space()),
            None => {
                if let Some(next) = self.pending.last_mut() {
                    next.flags |= name.flags & PpToken::SPACE;
                }
            }
        }
        self.spend(1)?;
        self.macros.set_expanding(name.text, true);
        self.active.push((name.text, self.pending.len()));
        self.pending.extend(result.into_iter().rev());
        Ok(true)
    }

    /// None if no bracket follows, or if the arguments are wrong, which is reported.
    pub(super) fn arguments(&mut self, name: PpToken, parameters: Parameters) -> Step<Option<Use>> {
        if !self.take_open_bracket() {
            return Ok(None);
        }
        let (first_token, first_directive) = (self.reader.next_token, self.reader.next_directive);
        let mut found = Use::without_arguments(name.span);
        found.variadic = parameters.is_variadic.then(|| parameters.count - 1);
        let (mut depth, mut start) = (0usize, 0);
        let close = loop {
            let token = self.next_unexpanded()?;
            let in_variadic = found.variadic == Some(found.arguments.len());
            match token.code {
                PpToken::END => {
                    self.report(name.span, format!("this use of `{}` has no `)`", name.text))?;
                    self.resume_after_unclosed(first_token, first_directive, found.tokens.len())?;
                    return Ok(None);
                }
                b')' if depth == 0 => break token,
                b',' if depth == 0 && !in_variadic => {
                    found.arguments.push(start..found.tokens.len());
                    start = found.tokens.len();
                    continue;
                }
                b'(' => depth += 1,
                b')' => depth -= 1,
                _ => {}
            }
            found.tokens.push(token);
        };
        found.arguments.push(start..found.tokens.len());
        found.span.start = name.span.start.min(close.span.start);
        found.span.end = name.span.end.max(close.span.end);
        if self.nesting == 0 && self.current_use.0 == name.span {
            self.current_use.0 = found.span;
        }
        self.spend(found.tokens.len() + found.arguments.len())?;

        let given = found.arguments.len();
        let is_empty = given == 1 && found.tokens.is_empty();
        if parameters.is_variadic && given + 1 == parameters.count {
            found.arguments.push(0..0);
            found.omits_variadic = true;
        } else if given == parameters.count || (is_empty && parameters.count == 0) {
            found.omits_variadic = is_empty && self.options.language.gnu;
        } else {
            let wanted = parameters.count - usize::from(parameters.is_variadic);
            let plural = if wanted == 1 { "" } else { "s" };
            let message = format!("`{}` takes {wanted} argument{plural}, not {given}", name.text);
            self.report(found.span, message)?;
            return Ok(None);
        }
        Ok(Some(found))
    }

    /// A half-typed use must not swallow the rest of the file, so reading goes back to its
    /// bracket. The directives on the way run again, which the reported problem excuses.
    fn resume_after_unclosed(&mut self, token: usize, directive: usize, read: usize) -> Step {
        (self.reader.next_token, self.reader.next_directive) = (token, directive);
        self.spend(read)
    }

    /// Expands tokens apart from whatever follows them.
    pub(super) fn expand_list(&mut self, tokens: &[PpToken]) -> Step<Vec<PpToken>> {
        self.expand_list_with(tokens, |_, token| Ok(token))
    }

    /// The same, where `visit` may replace each resulting token, and read on to do so.
    pub(super) fn expand_list_with(
        &mut self,
        tokens: &[PpToken],
        visit: impl Fn(&mut Self, PpToken) -> Step<PpToken>,
    ) -> Step<Vec<PpToken>> {
        if self.nesting >= limits::NESTING {
            let message = format!("macros are nested deeper than the limit of {}", limits::NESTING);
            self.report(self.current_use.0, message)?;
            return Err(Stop::Use);
        }
        self.pending.push(PpToken::end(self.current_use.0));
        self.pending.extend(tokens.iter().rev());
        self.nesting += 1;
        let result = stacker::maybe_grow(STACK_MARGIN, STACK_SEGMENT, || {
            let mut expanded = Vec::with_capacity(tokens.len());
            while let Some(token) = self.next_pending().filter(|it| it.code != PpToken::END) {
                if !self.try_expand(token)? {
                    expanded.push(visit(self, token)?);
                }
            }
            Ok(expanded)
        });
        self.nesting -= 1;
        result
    }
}
