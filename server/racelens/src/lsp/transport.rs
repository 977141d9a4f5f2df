//! Reads messages before tower-lsp does, which stops for good at the first one that it cannot
//! decode, and which does not end on `exit` while its input is open.

use std::io::{BufRead, Read};

use serde::Deserialize;
use serde_json::Value;
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tower_lsp::jsonrpc::{Request, Response};

const PIPE_BYTES: usize = 1 << 20;

/// The well-formed messages, and the exit status once the client has said `exit` or has gone.
pub fn read_standard_input() -> (DuplexStream, oneshot::Receiver<u8>) {
    let (mut writer, reader) = tokio::io::duplex(PIPE_BYTES);
    let (end, ended) = oneshot::channel();
    let runtime = Handle::current();
    super::spawn("input", move || {
        let mut input = std::io::stdin().lock();
        let mut status = 1;
        while let Some(body) = read_frame(&mut input) {
            let Some(mut message) = decode(&body) else {
                crate::complain("warning", "ignored a message that is not JSON-RPC");
                continue;
            };
            match message["method"].as_str() {
                Some("exit") => break,
                Some("shutdown") => {
                    status = 0;
                    // Some clients send `null` here, which tower-lsp refuses.
                    message.as_object_mut().and_then(|fields| fields.remove("params"));
                }
                _ => {}
            }
            let body = message.to_string();
            let frame = format!("Content-Length: {}\r\n\r\n{body}", body.len());
            if runtime.block_on(writer.write_all(frame.as_bytes())).is_err() {
                break;
            }
        }
        let _ = end.send(status);
    });
    (reader, ended)
}

fn read_frame(input: &mut impl BufRead) -> Option<Vec<u8>> {
    let mut length = None;
    loop {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line).ok().filter(|&read| read > 0)?;
        let line = String::from_utf8_lossy(&line).to_ascii_lowercase();
        if let Some((_, value)) = line.split_once("content-length:") {
            length = value.trim().parse().ok();
        } else if let Some(length) = length.filter(|_| line.trim().is_empty()) {
            let mut body = Vec::new();
            input.take(length).read_to_end(&mut body).ok()?;
            return Some(body);
        }
    }
}

/// Editors send bytes that are not UTF-8, and halves of surrogate pairs, as their buffers hold them.
fn decode(body: &[u8]) -> Option<Value> {
    let text = String::from_utf8_lossy(body);
    let parsed = serde_json::from_str(&text);
    let message: Value = parsed.or_else(|_| serde_json::from_str(&mend_surrogates(&text))).ok()?;
    (Request::deserialize(&message).is_ok() || Response::deserialize(&message).is_ok())
        .then_some(message)
}

/// Replaces each escaped half of a pair that lacks its other half.
fn mend_surrogates(json: &str) -> String {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let (mut mended, mut rest) = (String::new(), json);
    while let Some(at) = rest.find('\\') {
        mended.push_str(&rest[..at]);
        rest = &rest[at..];
        let (length, is_whole) = match (unit(rest), rest.get(6..).and_then(unit)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => (12, true),
            (Some(0xD800..=0xDFFF), _) => (6, false),
            _ => (rest.ceil_char_boundary(2), true),
        };
        mended.push_str(if is_whole { &rest[..length] } else { "\u{FFFD}" });
        rest = &rest[length..];
    }
    mended + rest
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_lone_surrogates_are_replaced() {
        let mended = super::mend_surrogates(r#""\ud83d\ude00 \ud83d \\ud83d \ude00\n""#);
        assert_eq!(
            serde_json::from_str::<String>(&mended).unwrap(),
            "😀 \u{FFFD} \\ud83d \u{FFFD}\n"
        );
    }
}
