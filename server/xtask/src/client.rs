//! An editor with one open file, for any language server that versions its diagnostics.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, anyhow};
use serde_json::{Value, json};
use url::Url;

const PATIENCE: Duration = Duration::from_secs(120);
const SILENCE: Duration = Duration::from_secs(3);

pub struct Editor {
    server: Child,
    input: ChildStdin,
    inbox: Receiver<Value>,
    received: Arc<AtomicUsize>,
    uri: String,
    version: usize,
    edited: Instant,
}

impl Editor {
    /// Starts a server, opens the file and waits for its first diagnostics.
    pub fn open(mut command: Command, root: &Path, file: &Path) -> Result<Self> {
        let name = command.get_program().display().to_string();
        command
            .current_dir(root)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut server = command.spawn().with_context(|| format!("cannot run {name}"))?;
        let input = server.stdin.take().expect("it is piped");
        let mut output = BufReader::new(server.stdout.take().expect("it is piped"));
        let (sender, inbox) = mpsc::channel();
        let received = Arc::new(AtomicUsize::new(0));
        let counter = received.clone();
        thread::spawn(move || {
            std::iter::from_fn(|| read_message(&mut output, &counter))
                .try_for_each(|it| sender.send(it))
        });
        let (uri, edited) = (String::new(), Instant::now());
        let mut editor = Self { server, input, inbox, received, uri, version: 0, edited };

        let diagnostics = json!({"relatedInformation": true, "versionSupport": true});
        editor.send(json!({"id": 0, "method": "initialize", "params": {
            "processId": null,
            "rootUri": uri_of(root)?,
            "capabilities": {"textDocument": {"publishDiagnostics": diagnostics}},
        }}))?;
        editor.wait_for(|message| message["id"] == 0)?;
        editor.notify("initialized", json!({}))?;
        editor.switch_to(file)?;
        Ok(editor)
    }

    /// Closes the open file, opens this one and waits for its diagnostics.
    pub fn switch_to(&mut self, file: &Path) -> Result<()> {
        let text = fs::read(file).with_context(|| file.display().to_string())?;
        let earlier = std::mem::replace(&mut self.uri, uri_of(file)?);
        if !earlier.is_empty() {
            self.notify("textDocument/didClose", json!({"textDocument": {"uri": earlier}}))?;
        }
        self.version += 1;
        let text = String::from_utf8_lossy(&text);
        let document =
            json!({"uri": self.uri, "languageId": "c", "version": self.version, "text": text});
        self.notify("textDocument/didOpen", json!({"textDocument": document}))?;
        self.diagnostics().map(drop)
    }

    /// The number of edits so far.
    pub fn version(&self) -> usize {
        self.version
    }

    pub fn since_last_edit(&self) -> Duration {
        self.edited.elapsed()
    }

    /// Replaces the text between two positions, each a line and a column from 0.
    pub fn replace(&mut self, start: [usize; 2], end: [usize; 2], text: &str) -> Result<()> {
        self.version += 1;
        self.edited = Instant::now();
        let [start, end] =
            [start, end].map(|[line, column]| json!({"line": line, "character": column}));
        let range = json!({"start": start, "end": end});
        let change = json!({
            "textDocument": {"uri": self.uri, "version": self.version},
            "contentChanges": [{"range": range, "text": text}],
            // With this, clangd skips its debounce.
            "wantDiagnostics": true,
        });
        self.notify("textDocument/didChange", change)
    }

    /// Waits for diagnostics of the latest version.
    pub fn diagnostics(&mut self) -> Result<Vec<Value>> {
        let (uri, version) = (self.uri.clone(), self.version);
        let mut message =
            self.wait_for(|it| it["params"]["uri"] == *uri && it["params"]["version"] == version)?;
        Ok(serde_json::from_value(message["params"]["diagnostics"].take())?)
    }

    /// A request about the open file.
    pub fn request(&mut self, method: &str, mut params: Value) -> Result<Value> {
        params["textDocument"] = json!({"uri": self.uri});
        self.send(json!({"id": method, "method": method, "params": params}))?;
        Ok(self.wait_for(|it| it["id"] == method)?["result"].take())
    }

    pub fn wait_until_quiet(&mut self) {
        while self.inbox.recv_timeout(SILENCE).is_ok() {}
    }

    pub fn bytes_received(&self) -> usize {
        self.received.load(Ordering::Relaxed)
    }

    /// The server's peak resident memory so far.
    pub fn peak_bytes(&self) -> Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.server.id()))
            .context("the memory of a running server is only measured on Linux")?;
        let peak = status.split_ascii_whitespace().skip_while(|&word| word != "VmHWM:").nth(1);
        Ok(peak.context("the server has exited")?.parse::<u64>()? << 10)
    }

    fn notify(&mut self, method: &str, params: Value) -> Result<()> {
        self.send(json!({"method": method, "params": params}))
    }

    fn send(&mut self, mut message: Value) -> Result<()> {
        message["jsonrpc"] = "2.0".into();
        let body = message.to_string();
        let framed = format!("Content-Length: {}\r\n\r\n{body}", body.len());
        Ok(self.input.write_all(framed.as_bytes())?)
    }

    /// Requests from the server get an empty answer on the way.
    fn wait_for(&mut self, is_wanted: impl Fn(&Value) -> bool) -> Result<Value> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            let message =
                self.inbox.recv_timeout(left).context("the expected answer never came")?;
            if message.get("id").is_some() && message.get("method").is_some() {
                self.send(json!({"id": message["id"], "result": null}))?;
            } else if is_wanted(&message) {
                return Ok(message);
            }
        }
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        let _ = self.server.kill().and_then(|()| self.server.wait());
    }
}

fn uri_of(path: &Path) -> Result<String> {
    Ok(Url::from_file_path(path).map_err(|()| anyhow!("a path is relative"))?.into())
}

/// None at the end of the stream.
fn read_message(stream: &mut impl BufRead, received: &AtomicUsize) -> Option<Value> {
    let headers = stream.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let lengths = headers.filter_map(|it| it.strip_prefix("Content-Length:")?.trim().parse().ok());
    let mut body = vec![0; lengths.last()?];
    stream.read_exact(&mut body).ok()?;
    received.fetch_add(body.len(), Ordering::Relaxed);
    serde_json::from_slice(&body).ok()
}
