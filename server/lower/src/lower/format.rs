//! The write that a `%n` makes. It is read off the call, since the IR keeps no text and the
//! function may be the program's own wrapper of `vprintf`.

use racelens_ir::Operand;

use super::{Lowerer, Term};
use crate::literal;
use crate::places::Tokens;

impl Lowerer<'_, '_> {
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
