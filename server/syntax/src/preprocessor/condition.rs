//! Evaluates `#if`.

use super::{Preprocessor, STACK_MARGIN, STACK_SEGMENT, Step};
use crate::lex::PpToken;
use crate::{Language, TokenKind, limits};

impl Preprocessor<'_> {
    /// A condition that cannot be evaluated is reported, and false.
    pub(super) fn evaluate(&mut self, tokens: &[PpToken]) -> Step<bool> {
        let span = self.current_use.0;
        self.spend(tokens.len())?;
        let tokens = self.expand_list_with(tokens, Self::replace_defined)?;
        let mut parser = Parser { tokens: &tokens, language: &self.options.language, depth: 0 };
        let cause = match (parser.expression(0, true), parser.tokens.first()) {
            (Ok(value), None) => return Ok(value.is_true()),
            (Ok(_), Some(extra)) => format!("an operator is missing before `{}`", extra.text),
            (Err(cause), _) => cause,
        };
        self.report(span, format!("cannot evaluate this condition: {cause}"))?;
        Ok(false)
    }

    fn replace_defined(&mut self, token: PpToken) -> Step<PpToken> {
        if !token.is_identifier() || token.text != "defined" {
            return Ok(token);
        }
        let mut name = self.next_unexpanded()?;
        let mut is_closed = true;
        if name.code == b'(' {
            name = self.next_unexpanded()?;
            is_closed = self.next_unexpanded()?.code == b')';
        }
        if !name.is_identifier() || !is_closed {
            return Ok(PpToken { kind: TokenKind::Other, ..token });
        }
        let digit = if self.macros.get(name.text).is_some() { "1" } else { "0" };
        Ok(PpToken::new(TokenKind::Number, digit, token.span))
    }
}

/// An `intmax_t` or a `uintmax_t`.
#[derive(Clone, Copy)]
struct Value {
    bits: i64,
    is_unsigned: bool,
}

impl Value {
    fn signed(bits: impl Into<i64>) -> Self {
        Self { bits: bits.into(), is_unsigned: false }
    }

    fn is_true(self) -> bool {
        self.bits != 0
    }

    fn widened(self, as_unsigned: bool) -> i128 {
        if as_unsigned { (self.bits as u64).into() } else { self.bits.into() }
    }
}

type Evaluated = Result<Value, String>;

struct Parser<'a> {
    tokens: &'a [PpToken],
    language: &'a Language,
    depth: usize,
}

fn precedence(operator: &str) -> Option<u8> {
    Some(match operator {
        "," => 0,
        "?" => 1,
        "||" => 2,
        "&&" => 3,
        "|" => 4,
        "^" => 5,
        "&" => 6,
        "==" | "!=" => 7,
        "<" | ">" | "<=" | ">=" => 8,
        "<<" | ">>" => 9,
        "+" | "-" => 10,
        "*" | "/" | "%" => 11,
        _ => return None,
    })
}

const UNARY: u8 = 12;

impl Parser<'_> {
    /// Parses operators that bind at least as tightly as `lowest`. Where `is_live` is false, the
    /// value is not used, so dividing by zero is no error.
    fn expression(&mut self, lowest: u8, is_live: bool) -> Evaluated {
        if self.depth >= limits::NESTING {
            return Err(format!("it is nested deeper than the limit of {}", limits::NESTING));
        }
        self.depth += 1;
        let value =
            stacker::maybe_grow(STACK_MARGIN, STACK_SEGMENT, || self.chain(lowest, is_live));
        self.depth -= 1;
        value
    }

    fn chain(&mut self, lowest: u8, is_live: bool) -> Evaluated {
        let mut left = self.operand(is_live)?;
        while let Some(operator) = self.tokens.first().map(|token| token.text.as_str())
            && let Some(level) = precedence(operator).filter(|&level| level >= lowest)
        {
            self.tokens = &self.tokens[1..];
            left = if operator == "?" {
                let then = self.expression(0, is_live && left.is_true())?;
                self.expect(b':')?;
                let otherwise = self.expression(level, is_live && !left.is_true())?;
                let bits = if left.is_true() { then.bits } else { otherwise.bits };
                Value { bits, is_unsigned: then.is_unsigned || otherwise.is_unsigned }
            } else {
                let is_decided = operator == if left.is_true() { "||" } else { "&&" };
                let right = self.expression(level + 1, is_live && !is_decided)?;
                if is_live && !right.is_true() && matches!(operator, "/" | "%") {
                    return Err("it divides by zero".to_owned());
                }
                apply(operator, left, right)
            };
        }
        Ok(left)
    }

    fn expect(&mut self, code: u8) -> Result<(), String> {
        match self.tokens.split_off_first() {
            Some(token) if token.code == code => Ok(()),
            _ => Err(format!("`{}` is missing", char::from(code))),
        }
    }

    fn operand(&mut self, is_live: bool) -> Evaluated {
        let token = self.tokens.split_off_first().ok_or("a value is missing")?;
        let text = token.text.as_str();
        let value = match (token.kind, token.code) {
            (TokenKind::Identifier, _) => Some(Value::signed(0)),
            (TokenKind::Number | TokenKind::LineNumber, _) => integer(text),
            (TokenKind::Character, _) => character(text, self.language),
            (_, b'(') => {
                let value = self.expression(0, is_live)?;
                self.expect(b')')?;
                Some(value)
            }
            (_, code @ (b'+' | b'-' | b'~' | b'!')) => {
                let value = self.expression(UNARY, is_live)?;
                Some(match code {
                    b'-' => Value { bits: value.bits.wrapping_neg(), ..value },
                    b'~' => Value { bits: !value.bits, ..value },
                    b'!' => Value::signed(!value.is_true()),
                    _ => value,
                })
            }
            _ if text == "defined" => return Err("`defined` needs a name".to_owned()),
            _ => None,
        };
        value.ok_or_else(|| format!("`{text}` is not an integer"))
    }
}

fn apply(operator: &str, left: Value, right: Value) -> Value {
    let is_unsigned = left.is_unsigned || right.is_unsigned;
    let (a, b) = (left.widened(is_unsigned), right.widened(is_unsigned));
    let number = |bits: i128| Value { bits: bits as i64, is_unsigned };
    match operator {
        "||" => Value::signed(a != 0 || b != 0),
        "&&" => Value::signed(a != 0 && b != 0),
        "==" => Value::signed(a == b),
        "!=" => Value::signed(a != b),
        "<" => Value::signed(a < b),
        ">" => Value::signed(a > b),
        "<=" => Value::signed(a <= b),
        ">=" => Value::signed(a >= b),
        "|" => number(a | b),
        "^" => number(a ^ b),
        "&" => number(a & b),
        "+" => number(a + b),
        "-" => number(a - b),
        "*" => number(a.wrapping_mul(b)),
        "/" => number(a.checked_div(b).unwrap_or(0)),
        "%" => number(a.checked_rem(b).unwrap_or(0)),
        "<<" | ">>" => {
            // As in GCC, a negative count shifts the other way.
            let count = right.widened(right.is_unsigned);
            let (value, by) = (left.widened(left.is_unsigned), count.abs().min(64) as u32);
            let bits = if (operator == "<<") == (count >= 0) { value << by } else { value >> by };
            Value { bits: bits as i64, ..left }
        }
        _ => right,
    }
}

fn integer(text: &str) -> Option<Value> {
    let number = text.trim_end_matches(['u', 'U', 'l', 'L']);
    let (digits, radix) = match number.as_bytes() {
        [b'0', b'x' | b'X', _, ..] => (&number[2..], 16),
        [b'0', b'b' | b'B', _, ..] => (&number[2..], 2),
        [b'0', ..] => (number, 8),
        _ => (number, 10),
    };
    let bits = digits.chars().filter(|&digit| digit != '\'').try_fold(0i64, |value, digit| {
        Some(value.wrapping_mul(radix.into()).wrapping_add(digit.to_digit(radix)?.into()))
    })?;
    Some(Value { bits, is_unsigned: bits < 0 || text.contains(['u', 'U']) })
}

fn character(text: &str, language: &Language) -> Option<Value> {
    let (prefix, rest) = text.split_once('\'')?;
    let mut rest = rest.strip_suffix('\'')?;
    let mut units = Vec::new();
    while let Some(first) = rest.chars().next() {
        if first == '\\' {
            let (unit, length) = escape_value(&rest[1..])?;
            units.push(unit);
            rest = &rest[1 + length..];
            continue;
        }
        let (encoded, after) = rest.split_at(first.len_utf8());
        if prefix.is_empty() {
            units.extend(encoded.bytes().map(u32::from));
        } else {
            units.push(first.into());
        }
        rest = after;
    }
    Some(match (prefix, units.as_slice()) {
        (_, []) => return None,
        ("", &[unit]) if !language.unsigned_char => Value::signed(unit as i8),
        ("", &[unit]) => Value { bits: (unit as u8).into(), is_unsigned: true },
        ("", _) => Value::signed(units.iter().fold(0, |all, unit| all << 8 | unit & 0xFF) as i32),
        ("L", &[.., unit]) => Value::signed(unit as i32),
        (_, &[.., unit]) => Value { bits: unit.into(), is_unsigned: true },
    })
}

/// The value and the length of what follows a backslash.
fn escape_value(text: &str) -> Option<(u32, usize)> {
    let first = text.chars().next()?;
    let (skip, radix, most) = match first {
        'x' => (1, 16, 8),
        'u' => (1, 16, 4),
        'U' => (1, 16, 8),
        '0'..='7' => (0, 8, 3),
        _ => {
            let named = "abefnrtv".find(first).map(|index| b"\x07\x08\x1B\x0C\n\r\t\x0B"[index]);
            return Some((named.map_or(first.into(), u32::from), first.len_utf8()));
        }
    };
    let end = skip + text[skip..].chars().take(most).take_while(|it| it.is_digit(radix)).count();
    Some((u32::from_str_radix(&text[skip..end], radix).ok()?, end))
}
