//! The values and types of numbers, characters and strings.

use crate::types::{Rank, Shape, Ty, Types};
use crate::word::unquoted;

pub enum Number {
    Integer(u64, Ty),
    /// The value is known for decimal real numbers.
    Floating(Option<f64>, Ty),
}

pub fn number(text: &str, types: &mut Types) -> Option<Number> {
    if let (Ok(value @ 0..), false) = (text.parse::<i32>(), text.len() > 1 && text.starts_with('0'))
    {
        return Some(Number::Integer(value as u64, Ty::INT));
    }
    let text = text.replace('\'', "").to_ascii_lowercase();
    if text.contains(['i', 'j']) {
        let (Number::Integer(_, part) | Number::Floating(_, part)) =
            number(&text.replace(['i', 'j'], ""), types)?;
        return Some(Number::Floating(None, types.intern(Shape::Complex(part))));
    }
    let (radix, digits) = match text.split_at_checked(2) {
        Some(("0x", digits)) => (16, digits),
        Some(("0b", digits)) => (2, digits),
        _ => (if text.starts_with('0') { 8 } else { 10 }, text.as_str()),
    };
    if digits.contains(['.', if radix == 16 { 'p' } else { 'e' }]) {
        return floating(digits, radix == 16, types);
    }
    let (digits, suffix) = digits.split_at(digits.trim_end_matches(['u', 'l']).len());
    let value = u128::from_str_radix(digits, radix).ok()? as u64;
    let is_unsigned = suffix.contains('u');
    for &rank in [Rank::Int, Rank::Long, Rank::LongLong].get(suffix.matches('l').count()..)? {
        let bits = u32::from(types.rank_size(rank)) * 8;
        let needed = u64::BITS - value.leading_zeros();
        if needed < bits || needed == bits && (is_unsigned || radix != 10) {
            return Some(Number::Integer(value, types.int(rank, !is_unsigned && needed < bits)));
        }
    }
    Some(Number::Integer(value, types.int(Rank::Int128, true)))
}

fn floating(text: &str, is_hexadecimal: bool, types: &mut Types) -> Option<Number> {
    let from = if is_hexadecimal { text.find('p')? + 1 } else { 0 };
    let length = text[from..].find(|c: char| c.is_alphabetic() && c != 'e');
    let (digits, suffix) = text.split_at(length.map_or(text.len(), |length| from + length));
    let value = if is_hexadecimal { None } else { Some(digits.parse().ok()?) };
    let (size, variant) = match suffix {
        "" | "d" => (8, 0),
        "f" => (4, 0),
        "l" | "w" => (types.language.long_double_size, 1),
        "f16" => (2, 2),
        "f32" => (4, 2),
        "f64" => (8, 2),
        "f128" | "q" => (16, 2),
        "f32x" => (8, 3),
        "f64x" => (16, 3),
        "df" => (4, 4),
        "dd" => (8, 4),
        "dl" => (16, 4),
        _ => return None,
    };
    Some(Number::Floating(value, types.intern(Shape::Float { size, variant })))
}

/// The type of the elements of a literal that has a prefix such as `L`.
pub fn wide_element(literal: &str, types: &mut Types) -> Option<Ty> {
    match literal.as_bytes() {
        [b'L', ..] if types.language.wchar_size == 4 => Some(Ty::INT),
        [b'u', b'8', ..] => None,
        [b'L' | b'u', ..] => Some(types.int(Rank::Short, false)),
        [b'U', ..] => Some(Ty::UNSIGNED),
        _ => None,
    }
}

/// Visits the code units of a literal whose elements have `size` bytes.
pub fn code_units(literal: &str, size: u64, mut visit: impl FnMut(u32)) {
    let mut text = unquoted(literal);
    let is_raw = literal.split(['"', '\'']).next().is_some_and(|prefix| prefix.ends_with('R'));
    if is_raw && let Some((delimiter, rest)) = text.split_once('(') {
        text = rest.get(..rest.len().saturating_sub(delimiter.len() + 1)).unwrap_or("");
    }
    let mut characters = text.chars().peekable();
    while let Some(mut character) = characters.next() {
        if character == '\\' && !is_raw {
            let escape = characters.next().unwrap_or('\\');
            let mut digits = |radix, most, mut value: u32| {
                for _ in 0..most {
                    let Some(digit) = characters.peek().and_then(|c| c.to_digit(radix)) else {
                        break;
                    };
                    value = value.wrapping_mul(radix).wrapping_add(digit);
                    characters.next();
                }
                value
            };
            character = match escape {
                'x' | '0'..='7' => {
                    let first = escape.to_digit(8);
                    visit(if let Some(it) = first { digits(8, 2, it) } else { digits(16, 64, 0) });
                    continue;
                }
                'u' | 'U' => char::from_u32(digits(16, if escape == 'u' { 4 } else { 8 }, 0))
                    .unwrap_or(char::REPLACEMENT_CHARACTER),
                'a' => '\x07',
                'b' => '\x08',
                'e' | 'E' => '\x1b',
                'f' => '\x0c',
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'v' => '\x0b',
                other => other,
            };
        }
        match size {
            1 => character.encode_utf8(&mut [0; 4]).bytes().for_each(|byte| visit(byte.into())),
            2 => character.encode_utf16(&mut [0; 2]).iter().for_each(|&unit| visit(unit.into())),
            _ => visit(character.into()),
        }
    }
}

/// The value, before it is wrapped to the type.
pub fn character(literal: &str, types: &mut Types) -> (i128, Ty) {
    let (mut value, mut count) = (0u32, 0);
    if let Some(ty) = wide_element(literal, types) {
        code_units(literal, types.scalar_size(ty), |unit| value = unit);
        return (value.into(), ty);
    }
    code_units(literal, 1, |unit| (value, count) = (value << 8 | unit & 0xff, count + 1));
    if literal.starts_with("u8") {
        (value.into(), types.int(Rank::Byte, false))
    } else if count == 1 && !types.language.unsigned_char {
        ((value as i8).into(), Ty::INT)
    } else {
        (value.into(), Ty::INT)
    }
}
