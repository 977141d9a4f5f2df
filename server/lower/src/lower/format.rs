//! String literals as arguments: the text that the IR keeps, and the write that a `%n` makes. That
//! is read off the call, since the function may be the program's own wrapper of `vprintf`.

use racelens_ir::{Name, Operand};

use super::{Lowerer, Term};
use crate::literal;
use crate::places::Tokens;
use crate::word::Key;

impl Lowerer<'_, '_> {
    /// See [`racelens_ir::Argument::text`].
    pub(super) fn argument_text(&self, value: Term, at: Tokens) -> Option<Name> {
        (value.operand == Operand::Literal).then_some(())?;
        let words = &self.file.words[at.first as usize..=at.last as usize];
        let (before, rest) = words.split_at(words.iter().position(|it| it.key == Key::String)?);
        let (strings, after) =
            rest.split_at(rest.iter().take_while(|it| it.key == Key::String).count());
        let is_cast = |key: Key| {
            key.is_specifier()
                || matches!(key, Key::Name | Key::Star | Key::OpenParen | Key::CloseParen)
        };
        if !before.iter().all(|it| is_cast(it.key))
            || after.iter().any(|it| it.key != Key::CloseParen)
        {
            return None;
        }
        let mut text = String::new();
        for word in strings {
            literal::code_units(&word.text, 4, |unit| text.extend(char::from_u32(unit)));
        }
        let text = text.split('\0').next()?;
        let is_identifier = text.starts_with(|c: char| !c.is_ascii_digit())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if is_identifier {
            return Some(text.into());
        }
        text.contains('%').then(|| conversions(text).as_str().into())
    }

    /// `arguments` begin with the last named one of a variadic function.
    pub(super) fn write_counts(&mut self, arguments: &[(Term, Tokens)]) {
        let [(format, at), rest @ ..] = arguments else { return };
        let counter = |value: &Term| {
            let types = &self.file.types;
            types.pointee(value.ty).filter(|&ty| types.as_int(ty).is_some())
        };
        let counters: Vec<_> = rest.iter().map(|(value, _)| counter(value)).collect();
        if format.operand != Operand::Literal || counters.iter().all(Option::is_none) {
            return;
        }
        let mut text = String::new();
        let words = &self.file.words[at.first as usize..=at.last as usize];
        for word in words.iter().filter(|word| word.text.ends_with('"')) {
            literal::code_units(&word.text, 4, |unit| text.extend(char::from_u32(unit)));
        }
        for index in counted_arguments(&text) {
            if let (Some(&(pointer, at)), Some(&Some(ty))) = (rest.get(index), counters.get(index))
            {
                let count = Term::value(Operand::Opaque, ty);
                self.store(Term::place(pointer.operand, ty), count, None, at);
            }
        }
    }
}

/// A format without the words between its conversions, so that rewording it changes no IR.
fn conversions(mut format: &str) -> String {
    let mut kept = String::new();
    while let Some((_, rest)) = format.split_once('%') {
        let after = rest.trim_start_matches(|c| "0123456789$*.-+ #'IhlLqjztmw".contains(c));
        let length = match after.chars().next() {
            // It starts the next conversion, as in `%m%s`.
            Some('%') if rest[..rest.len() - after.len()].ends_with('m') => 0,
            Some('[') => {
                let first = 1 + usize::from(after.starts_with("[^"));
                let close = after.bytes().skip(first + 1).position(|byte| byte == b']');
                close.map_or(after.len(), |close| first + close + 2)
            }
            next => next.map_or(0, char::len_utf8),
        };
        format = &after[length..];
        kept.push('%');
        kept.push_str(&rest[..rest.len() - format.len()]);
    }
    kept
}

/// Which of the arguments after a `printf` format belong to a `%n`.
fn counted_arguments(mut format: &str) -> Vec<usize> {
    let (mut counted, mut next) = (Vec::new(), 0);
    while let Some((_, rest)) = format.split_once('%') {
        let mut after =
            rest.trim_start_matches(|c| "0123456789$*.-+ #'IhlLqjzt".contains(c)).chars();
        let options = &rest[..rest.len() - after.as_str().len()];
        next += options.matches('*').count();
        let conversion = after.next();
        if conversion == Some('n') {
            let position = options.split_once('$').and_then(|it| it.0.parse::<usize>().ok());
            counted.push(position.map_or(next, |position| position.saturating_sub(1)));
        }
        next += usize::from(!matches!(conversion, Some('%' | 'm')));
        format = after.as_str();
    }
    counted
}

#[test]
fn a_count_is_matched_with_its_argument() {
    for (format, expected) in [
        ("%s\n", &[][..]),
        ("100%%n %", &[]),
        ("%n%d%lln", &[0, 2]),
        ("%-*.*s%m%hhn", &[3]),
        ("%2$s%1$n", &[0]),
    ] {
        assert_eq!(counted_arguments(format), expected, "{format}");
    }
}

#[test]
fn only_the_conversions_of_a_format_are_kept() {
    for (format, expected) in [
        ("line 12: %-*.*s and %lld\n", "%-*.*s%lld"),
        ("100%% of %m%s, é%é %", "%%%m%s%é%"),
        ("%ms %10[^]% a] %[a", "%ms%10[^]% a]%[a"),
    ] {
        assert_eq!(conversions(format), expected);
    }
}
