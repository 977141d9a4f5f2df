//! Runs directives.

use std::sync::Arc;

use ustr::ustr;

use super::builtins::string_contents;
use super::definition::NO_NAME;
use super::{Macro, Preprocessor, Step};
use crate::lex::{Directive, DirectiveKind as Kind, Lexed, PpToken, spell};
use crate::{Span, TokenKind};

/// What a directive costs, in steps.
const DIRECTIVE_STEPS: usize = 16;

impl Preprocessor<'_> {
    /// Runs the reader's next directive.
    pub(super) fn directive(&mut self, lexed: &Lexed) -> Step {
        let index = self.reader.next_directive;
        let directive = self.enter_directive(lexed, index)?;
        let (operands, span) = (lexed.operands(directive), lexed.span(directive));
        let result = match directive.kind {
            Kind::Ignored | Kind::Endif => Ok(()),
            Kind::LineMarker => {
                self.line_marker(&lexed.tokens[directive.tokens.clone()][1..], span)
            }
            Kind::Pragma => self
                .pragma(operands, span)
                .map(|kept| kept.into_iter().for_each(|it| self.emit(it))),
            Kind::Line => self.expand_list(operands).and_then(|it| self.line_marker(&it, span)),
            Kind::Error => self.report(span, format!("#error {}", spell(operands)).trim_end()),
            // `cc -E -dD` keeps definitions, which have already been applied.
            Kind::Define | Kind::Undef if self.options.is_preprocessed => Ok(()),
            Kind::Define => match directive.definition.get_or_init(|| Macro::parse(operands)) {
                Ok(definition) => {
                    self.macros.set(operands[0].text, Some(definition.clone()));
                    Ok(())
                }
                Err(cause) => self.report(span, *cause),
            },
            Kind::Undef => match operands.first().filter(|name| name.is_identifier()) {
                Some(name) => {
                    self.macros.set(name.text, None);
                    Ok(())
                }
                None => self.report(span, NO_NAME),
            },
            Kind::Unknown => {
                let name = lexed.tokens[directive.tokens.start + 1].text;
                self.report(span, format!("`#{name}` is not a directive"))
            }
            _ if self.options.is_preprocessed => {
                self.report(span, "a preprocessed file cannot hold this directive")
            }
            Kind::Include | Kind::IncludeNext | Kind::Import => {
                self.include(directive.kind, operands, span)
            }
            Kind::If | Kind::Ifdef | Kind::Ifndef => self.choose_branch(lexed, index),
            Kind::Elif | Kind::Elifdef | Kind::Elifndef | Kind::Else => {
                self.skip_to_endif(lexed, index)
            }
        };
        self.end_use(result)
    }

    pub(super) fn directive_among_arguments(&mut self, lexed: &Lexed) -> Step {
        let outer_use = self.current_use;
        let index = self.reader.next_directive;
        if matches!(lexed.directives[index].kind, Kind::Include | Kind::IncludeNext | Kind::Import)
        {
            let directive = self.enter_directive(lexed, index)?;
            self.report(lexed.span(directive), "a macro's arguments cannot hold `#include`")?;
        } else {
            self.directive(lexed)?;
        }
        self.current_use = outer_use;
        Ok(())
    }

    /// Moves the reader to just after a directive.
    fn enter_directive<'l>(&mut self, lexed: &'l Lexed, index: usize) -> Step<&'l Directive> {
        let directive = &lexed.directives[index];
        self.reader.next_token = directive.tokens.end;
        self.reader.next_directive = index + 1;
        self.current_use = (lexed.span(directive), self.steps);
        self.spend(DIRECTIVE_STEPS)?;
        Ok(directive)
    }

    fn skip_to_end_of_file(&mut self, lexed: &Lexed) {
        self.reader.next_token = lexed.tokens.len();
        self.reader.next_directive = lexed.directives.len();
    }

    fn choose_branch(&mut self, lexed: &Lexed, first: usize) -> Step {
        let mut branch = Some(first);
        while let Some(index) = branch {
            let directive = self.enter_directive(lexed, index)?;
            let holds = self.branch_holds(directive.kind, lexed.operands(directive));
            if self.end_use(holds)? {
                return Ok(());
            }
            branch = directive.next_branch;
        }
        self.skip_to_end_of_file(lexed);
        Ok(())
    }

    fn branch_holds(&mut self, kind: Kind, operands: &[PpToken]) -> Step<bool> {
        let wants_defined = match kind {
            Kind::If | Kind::Elif => return self.evaluate(operands),
            Kind::Ifdef | Kind::Elifdef => true,
            Kind::Ifndef | Kind::Elifndef => false,
            _ => return Ok(true),
        };
        match operands.first().filter(|name| name.is_identifier()) {
            Some(name) => Ok(self.macros.get(name.text).is_some() == wants_defined),
            None => self.report(self.current_use.0, NO_NAME).map(|()| false),
        }
    }

    fn skip_to_endif(&mut self, lexed: &Lexed, mut index: usize) -> Step {
        while let Some(next) = lexed.directives[index].next_branch {
            index = next;
            self.enter_directive(lexed, index)?;
        }
        if lexed.directives[index].kind != Kind::Endif {
            self.skip_to_end_of_file(lexed);
        }
        Ok(())
    }

    /// `12 "name" flags`, from `#line` or from a marker that a preprocessor wrote.
    fn line_marker(&mut self, tokens: &[PpToken], span: Span) -> Step {
        let Some(line) = tokens.first().and_then(|token| token.text.parse::<u32>().ok()) else {
            return self.report(span, "this directive needs a line number");
        };
        let reader = &mut self.reader;
        reader.line_shift = i64::from(line) - i64::from(reader.source.line(span.end)) - 1;
        let Some(name) = tokens.get(1).and_then(string_contents) else { return Ok(()) };
        let has_flag = |flag| tokens[2..].iter().any(|token| token.text == flag);
        let is_same_file = reader.presumed_name.replace(ustr(&name)).is_some_and(|it| it == name);
        // GCC also sets flag 3 around a system macro's expansion, without leaving the user's file.
        let changes_file = !is_same_file || has_flag("1") || has_flag("2");
        if changes_file && self.depth == 0 {
            reader.place.is_system = has_flag("3");
        }
        Ok(())
    }

    /// Acts on a pragma, and gives a token for one that the analysis must see.
    pub(super) fn pragma(&mut self, tokens: &[PpToken], span: Span) -> Step<Option<PpToken>> {
        let word = |index: usize| tokens.get(index).map_or("", |token| token.text.as_str());
        let macro_name = || tokens.get(2).and_then(string_contents).map(|name| ustr(&name));
        let kept = || Some(PpToken::new(TokenKind::Pragma, &spell(tokens), span));
        match (word(0), word(1)) {
            ("pack" | "weak", _) | ("GCC", "visibility") => return Ok(kept()),
            ("omp", _) if self.options.language.openmp => return Ok(kept()),
            ("once", _) => self.mark_once(self.reader.lexed.once),
            ("GCC" | "clang", "system_header") => self.reader.place.is_system |= self.depth > 0,
            ("GCC", "error") => self.report(span, format!("#pragma {}", spell(tokens)))?,
            ("push_macro", "(") => {
                if let Some(name) = macro_name() {
                    self.unrecorded += 1;
                    let definition = self.macros.get(name).cloned();
                    self.pushed_macros.entry(name).or_default().push(definition);
                }
            }
            ("pop_macro", "(") => {
                self.unrecorded += 1;
                if let Some(name) = macro_name()
                    && let Some(definition) = self.pushed_macros.entry(name).or_default().pop()
                {
                    self.macros.set(name, definition);
                }
            }
            _ => {}
        }
        Ok(None)
    }

    pub(super) fn mark_once(&mut self, once: ustr::Ustr) {
        self.macros.set(once, Some(Arc::new(Macro::Object(Box::default()))));
    }
}
