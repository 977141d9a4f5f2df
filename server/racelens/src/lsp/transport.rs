//! Reads messages before tower-lsp does, which stops for good at the first one that it cannot
//! decode, and which does not end on `exit` while its input is open.

use std::io::{self, BufRead, Read, Write};
use std::pin::Pin;
use std::sync::mpsc;
use std::task::{Context, Poll};

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::io::{AsyncWrite, AsyncWriteExt, DuplexStream};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tower_lsp::jsonrpc::{Error, Request, Response};

const PIPE_BYTES: usize = 1 << 20;

/// The way to standard output. Each write is whole messages, so two writers never mix theirs.
#[derive(Clone)]
pub struct Output(mpsc::Sender<Vec<u8>>);

impl Output {
    pub fn start() -> Self {
        let (sender, frames) = mpsc::channel::<Vec<u8>>();
        super::spawn("output", move || {
            let mut output = std::io::stdout().lock();
            let _ = frames.iter().try_for_each(|it| output.write_all(&it).and(output.flush()));
        });
        Self(sender)
    }

    fn refuse(&self, id: &Value, error: Error) {
        let _ = self.0.send(frame(&json!({"jsonrpc": "2.0", "id": id, "error": error})));
    }
}

impl AsyncWrite for Output {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let sent = self.0.send(bytes.to_vec()).map_err(|_| io::ErrorKind::BrokenPipe.into());
        Poll::Ready(sent.map(|()| bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// The well-formed messages, and the exit status once the client has said `exit` or has gone.
pub fn read_standard_input(output: Output) -> (DuplexStream, oneshot::Receiver<u8>) {
    let (mut writer, reader) = tokio::io::duplex(PIPE_BYTES);
    let (end, ended) = oneshot::channel();
    let runtime = Handle::current();
    super::spawn("input", move || {
        let mut input = std::io::stdin().lock();
        let mut status = 1;
        while let Some(body) = read_frame(&mut input) {
            let Some(mut message) = decode(&body) else {
                output.refuse(&Value::Null, Error::parse_error());
                continue;
            };
            let id = message.get("id").filter(|id| id.is_string() || id.is_number()).cloned();
            if Request::deserialize(&message).is_err() && Response::deserialize(&message).is_err() {
                let id = id.filter(|_| message.get("method").is_some());
                output.refuse(&id.unwrap_or_default(), Error::invalid_request());
                continue;
            }
            match (message["method"].as_str(), id) {
                (Some("exit"), _) => break,
                (Some("initialize"), _) => keep_known_capabilities(&mut message["params"]),
                (Some("shutdown"), _) => {
                    status = 0;
                    // Some clients send `null` here, which tower-lsp refuses.
                    message.as_object_mut().and_then(|fields| fields.remove("params"));
                }
                // tower-lsp would never answer it.
                (Some(method), Some(id)) if method.starts_with("$/") => {
                    output.refuse(&id, Error::method_not_found());
                    continue;
                }
                _ => {}
            }
            if runtime.block_on(writer.write_all(&frame(&message))).is_err() {
                break;
            }
        }
        let _ = end.send(status);
    });
    (reader, ended)
}

fn frame(message: &Value) -> Vec<u8> {
    let body = message.to_string();
    format!("Content-Length: {}\r\n\r\n{body}", body.len()).into_bytes()
}

/// A newer client has values that tower-lsp refuses, so only what the server reads is passed on.
fn keep_known_capabilities(params: &mut Value) {
    let Some(params) = params.as_object_mut() else { return };
    let given = params.remove("capabilities").unwrap_or_default();
    let (workspace, formats) =
        (&given["workspace"], &given["textDocument"]["hover"]["contentFormat"]);
    let known = |format: &&Value| *format == "markdown" || *format == "plaintext";
    let formats = formats.as_array().map(|all| all.iter().filter(known).collect::<Vec<_>>());
    let links = &given["textDocument"]["publishDiagnostics"]["codeDescriptionSupport"];
    let capabilities = json!({
        "general": {"positionEncodings": given["general"]["positionEncodings"]},
        "textDocument": {
            "hover": {"contentFormat": formats},
            "publishDiagnostics": {"codeDescriptionSupport": links},
        },
        "window": {"workDoneProgress": given["window"]["workDoneProgress"]},
        "workspace": {
            "codeLens": {"refreshSupport": workspace["codeLens"]["refreshSupport"]},
            "configuration": workspace["configuration"],
            "inlayHint": {"refreshSupport": workspace["inlayHint"]["refreshSupport"]},
        },
    });
    params.insert("capabilities".to_owned(), capabilities);
    params.remove("trace");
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
    parsed.or_else(|_| serde_json::from_str(&mend_surrogates(&text))).ok()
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
