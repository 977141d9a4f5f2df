//! A language client that drives the real server over standard input and output.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::{Value, json};

use super::{Folder, items, text};

/// It only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Editor {
    server: Child,
    inbox: Receiver<Value>,
    root: String,
    requests: u64,
    /// How many changes the server has been told of.
    revision: u64,
    /// The version and the text of each open document.
    documents: BTreeMap<String, (i64, String)>,
    pub capabilities: Value,
    /// The answer to `workspace/configuration`.
    pub configuration: Value,
    /// The last diagnostics for each URI.
    pub published: BTreeMap<String, Value>,
    pub status: Value,
    /// Every request and notification from the server.
    pub log: Vec<Value>,
}

impl Editor {
    pub fn start(folder: &Folder) -> Self {
        Self::start_with(folder, json!({}))
    }

    /// `params` replace those of a plain `initialize`.
    pub fn start_with(folder: &Folder, params: Value) -> Self {
        Self::launch(folder, folder.command("lsp --stdio"), params)
    }

    pub fn launch(folder: &Folder, mut command: Command, mut params: Value) -> Self {
        let command = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut server = command.spawn().unwrap();
        let mut output = BufReader::new(server.stdout.take().unwrap());
        let (sender, inbox) = mpsc::channel();
        std::thread::spawn(move || {
            while read_message(&mut output).is_some_and(|it| sender.send(it).is_ok()) {}
        });
        let mut editor = Self {
            server,
            inbox,
            root: folder.uri("") + "/",
            requests: 0,
            revision: 0,
            documents: BTreeMap::new(),
            capabilities: Value::Null,
            configuration: json!([null]),
            published: BTreeMap::new(),
            status: Value::Null,
            log: Vec::new(),
        };
        let fields = params.as_object_mut().unwrap();
        fields.entry("rootUri").or_insert(json!(editor.root));
        fields.entry("capabilities").or_insert(json!({}));
        params["initializationOptions"]["statusNotifications"] = json!(true);
        editor.capabilities = editor.request("initialize", params)["capabilities"].take();
        editor.change("initialized", json!({}));
        editor
    }

    /// A document is named by its path in the folder, or by a whole URI.
    pub fn uri(&self, name: &str) -> String {
        if name.contains(':') { name.to_owned() } else { format!("{}{name}", self.root) }
    }

    pub fn send_bytes(&mut self, body: &[u8]) {
        let frame = [format!("Content-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat();
        self.server.stdin.as_mut().unwrap().write_all(&frame).unwrap();
    }

    pub fn send(&mut self, mut message: Value) {
        message["jsonrpc"] = json!("2.0");
        self.send_bytes(message.to_string().as_bytes());
    }

    /// Sends a notification that starts an analysis.
    pub fn change(&mut self, method: &str, params: Value) {
        self.revision += 1;
        self.send(json!({"method": method, "params": params}));
    }

    /// Sends a request, and gives its id.
    pub fn ask(&mut self, method: &str, params: Value) -> u64 {
        self.requests += 1;
        self.send(json!({"id": self.requests, "method": method, "params": params}));
        self.requests
    }

    pub fn response(&mut self, id: impl Into<Value>) -> Value {
        let id = id.into();
        loop {
            let message = self.receive();
            if message["id"] == id && message["method"].is_null() {
                return message;
            }
        }
    }

    pub fn request(&mut self, method: &str, params: Value) -> Value {
        let id = self.ask(method, params);
        let mut response = self.response(id);
        assert_eq!(response["error"], Value::Null, "{method} failed");
        response["result"].take()
    }

    fn receive(&mut self) -> Value {
        let message = self.inbox.recv_timeout(PATIENCE).unwrap_or_else(|error| {
            panic!("{error}; the status is {} with {:#?}", self.status, self.published)
        });
        let Some(method) = message["method"].as_str() else { return message };
        let params = &message["params"];
        match method {
            "racelens/status" => self.status = params.clone(),
            "textDocument/publishDiagnostics" => {
                self.published.insert(text(&params["uri"]).to_owned(), params.clone());
            }
            "workspace/configuration" => {
                self.send(json!({"id": message["id"], "result": self.configuration}))
            }
            _ if !message["id"].is_null() => {
                self.send(json!({"id": message["id"], "result": null}))
            }
            _ => {}
        }
        self.log.push(message.clone());
        message
    }

    /// Waits until the server has said all about the changes so far, and `condition` holds.
    pub fn wait_until(&mut self, condition: impl Fn(&Self) -> bool) {
        while self.status["state"] == "analysing"
            || self.status["revision"] != self.revision
            || !condition(self)
        {
            self.receive();
        }
    }

    /// Waits for the results of the changes so far, and gives their state.
    pub fn settle(&mut self) -> String {
        self.wait_until(|_| true);
        text(&self.status["state"]).to_owned()
    }

    pub fn open(&mut self, name: &str, text: &str) {
        let uri = self.uri(name);
        let document = json!({"uri": uri, "languageId": "c", "version": 1, "text": text});
        self.documents.insert(uri, (1, text.to_owned()));
        self.change("textDocument/didOpen", json!({"textDocument": document}));
    }

    pub fn close(&mut self, name: &str) {
        self.documents.remove(&self.uri(name));
        self.change("textDocument/didClose", json!({"textDocument": {"uri": self.uri(name)}}));
    }

    pub fn configure(&mut self, settings: Value) {
        let params = json!({"settings": {"racelens": settings}});
        self.change("workspace/didChangeConfiguration", params);
    }

    pub fn text(&self, name: &str) -> &str {
        &self.documents[&self.uri(name)].1
    }

    fn position(&self, name: &str, offset: usize) -> Value {
        let before = &self.text(name)[..offset];
        let line = before.rsplit('\n').next().unwrap();
        let is_utf8 = self.capabilities["positionEncoding"] == "utf-8";
        let character = if is_utf8 { line.len() } else { line.encode_utf16().count() };
        json!({"line": before.matches('\n').count(), "character": character})
    }

    fn find(&self, name: &str, part: &str) -> std::ops::Range<usize> {
        let start = self.text(name).find(part).unwrap_or_else(|| panic!("no {part:?} in {name}"));
        start..start + part.len()
    }

    /// Where `part` first stands in an open document.
    pub fn range_of(&self, name: &str, part: &str) -> Value {
        let bytes = self.find(name, part);
        json!({"start": self.position(name, bytes.start), "end": self.position(name, bytes.end)})
    }

    /// An incremental edit, which is not saved.
    pub fn splice(&mut self, name: &str, bytes: std::ops::Range<usize>, new: &str) {
        let (start, end) = (self.position(name, bytes.start), self.position(name, bytes.end));
        let uri = self.uri(name);
        let (version, text) = self.documents.get_mut(&uri).unwrap();
        *version += 1;
        text.replace_range(bytes, new);
        let params = json!({
            "textDocument": {"uri": uri, "version": version},
            "contentChanges": [{"range": {"start": start, "end": end}, "text": new}],
        });
        self.change("textDocument/didChange", params);
    }

    pub fn replace(&mut self, name: &str, old: &str, new: &str) {
        self.splice(name, self.find(name, old), new);
    }

    /// The parameters of a request about the first `part` in a document.
    pub fn at(&self, name: &str, part: &str) -> Value {
        let range = self.range_of(name, part);
        json!({
            "textDocument": {"uri": self.uri(name)},
            "position": range["start"],
            "range": range,
            "context": {"diagnostics": []},
        })
    }

    /// The Markdown, with links relative to the folder. It is empty where there is no hover.
    pub fn hover(&mut self, name: &str, part: &str) -> String {
        let hover = self.request("textDocument/hover", self.at(name, part));
        hover["contents"]["value"].as_str().unwrap_or_default().replace(&self.root, "")
    }

    pub fn diagnostics(&self, name: &str) -> &[Value] {
        let published = self.published.get(&self.uri(name));
        items(&published.unwrap_or_else(|| panic!("nothing for {name}"))["diagnostics"])
    }

    /// Every diagnostic so far as `file:line code`, with lines from 1.
    pub fn marks(&self) -> Vec<String> {
        let files = self.published.keys().map(|uri| {
            self.diagnostics(uri).iter().map(move |it| {
                let line = it["range"]["start"]["line"].as_u64().unwrap() + 1;
                format!("{}:{line} {}", uri.trim_start_matches(&self.root), text(&it["code"]))
            })
        });
        files.flatten().collect()
    }

    /// The [`Self::marks`] for the changes so far.
    pub fn settled_marks(&mut self) -> Vec<String> {
        self.settle();
        self.marks()
    }

    /// The parameters of each message with this method so far.
    pub fn heard(&self, method: &str) -> Vec<&Value> {
        self.log.iter().filter(|it| it["method"] == method).map(|it| &it["params"]).collect()
    }

    pub fn close_input(&mut self) {
        self.server.stdin.take();
    }

    /// Waits for the server to end by itself.
    pub fn exit_status(mut self) -> Option<i32> {
        loop {
            match self.inbox.recv_timeout(PATIENCE) {
                Ok(_) => {}
                Err(mpsc::RecvTimeoutError::Timeout) => panic!("the server does not end"),
                Err(_) => return self.server.wait().unwrap().code(),
            }
        }
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

fn read_message(output: &mut impl BufRead) -> Option<Value> {
    let mut header = String::new();
    while !header.ends_with("\r\n\r\n") {
        output.read_line(&mut header).ok().filter(|&read| read > 0)?;
    }
    let length = header.trim().strip_prefix("Content-Length: ")?.parse().ok()?;
    let mut body = Vec::new();
    output.take(length).read_to_end(&mut body).ok()?;
    serde_json::from_slice(&body).ok()
}
