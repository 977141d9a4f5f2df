//! Removes line splices and replaces trigraphs, and leads offsets back to the original text.

use std::borrow::Cow;

use crate::Span;

/// Maps spans, which must be asked for in order.
pub(super) struct Offsets {
    /// From this offset of the joined text on, so many bytes have been removed in all.
    shifts: Vec<(u32, u32)>,
    passed: usize,
    removed: u32,
}

impl Offsets {
    pub fn original(&mut self, span: Span) -> Span {
        let start = span.start + self.removed_before(span.start);
        // A splice right after a token is no part of it.
        let end = span.end + self.removed_before(span.end - 1);
        Span { start, end, ..span }
    }

    fn removed_before(&mut self, offset: u32) -> u32 {
        while let Some(&(from, removed)) = self.shifts.get(self.passed)
            && from <= offset
        {
            self.removed = removed;
            self.passed += 1;
        }
        self.removed
    }
}

pub(super) fn join_lines(text: &str, trigraphs: bool) -> (Cow<'_, str>, Offsets) {
    let bytes = text.as_bytes();
    let mut joined = String::new();
    let mut shifts = Vec::new();
    let mut copied = 0;
    for start in memchr::memchr2_iter(b'\\', if trigraphs { b'?' } else { b'\\' }, bytes) {
        let (character, mut end) = match &bytes[start..] {
            _ if start < copied => continue,
            [b'\\', ..] => ('\\', start + 1),
            [b'?', b'?', third, ..] => match b"=/'()!<>-".iter().position(|it| it == third) {
                Some(index) => (char::from(b"#\\^[]|{}~"[index]), start + 3),
                None => continue,
            },
            _ => continue,
        };
        // GCC and Clang allow blanks between the backslash and the end of the line.
        let blanks = bytes[end..].iter().take_while(|it| b" \t\x0B\x0C".contains(it)).count();
        let is_splice = character == '\\' && matches!(bytes.get(end + blanks), Some(b'\n') | None);
        if !is_splice && end == start + 1 {
            continue;
        }
        joined.push_str(&text[copied..start]);
        if is_splice {
            end = text.len().min(end + blanks + 1);
        } else {
            joined.push(character);
        }
        copied = end;
        shifts.push((joined.len() as u32, (copied - joined.len()) as u32));
    }
    let joined = if copied == 0 { text.into() } else { (joined + &text[copied..]).into() };
    (joined, Offsets { shifts, passed: 0, removed: 0 })
}
