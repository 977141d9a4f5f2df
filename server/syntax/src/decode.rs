//! The one place where bytes become text. Every line and every character keeps its position.

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes UTF-8, UTF-16, UTF-32 or Windows-1252, drops the byte-order mark, and ends every line
/// with `\n` alone. The error is the cause, worded to follow a file's name.
pub fn decode(bytes: Vec<u8>) -> Result<String, String> {
    let text = match bytes.as_slice() {
        [0xFF, 0xFE, 0, 0, ..] => from_utf32(&bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] => from_utf32(&bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, _, 0, ..] => {
            UTF_16LE.decode_without_bom_handling(&bytes).0.into_owned()
        }
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, 0, _, ..] => {
            UTF_16BE.decode_without_bom_handling(&bytes).0.into_owned()
        }
        _ => String::from_utf8(bytes).unwrap_or_else(|error| from_legacy(error.as_bytes())),
    };
    if memchr::memchr(0, text.as_bytes()).is_some() {
        return Err("it is a binary file, not text".to_owned());
    }
    Ok(normalise(text))
}

/// The part of decoding that also applies to an editor's buffer.
pub(crate) fn normalise(mut text: String) -> String {
    let marks = text.len() - text.trim_start_matches('\u{FEFF}').len();
    text.drain(..marks);
    // DOS editors end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1A}').len());
    if memchr::memchr(b'\r', text.as_bytes()).is_some() {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    text
}

fn from_utf32(bytes: &[u8], read: fn([u8; 4]) -> u32) -> String {
    let units = bytes.as_chunks::<4>().0.iter();
    units.map(|&unit| char::from_u32(read(unit)).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// Files that many people have edited mix encodings, so what is valid UTF-8 stays so.
fn from_legacy(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text
}
