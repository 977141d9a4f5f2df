//! A project on disk, and runs of the command in it.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use tower_lsp::lsp_types::Url;

use super::{items, text};

pub struct Folder {
    pub root: PathBuf,
    _guard: TempDir,
}

#[derive(Debug)]
pub struct Run {
    /// None if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let guard = tempfile::Builder::new().prefix("racelens").tempdir().unwrap();
        let folder = Self { root: guard.path().canonicalize().unwrap(), _guard: guard };
        // It ends every search for settings in the folders above.
        fs::create_dir(folder.path(".git")).unwrap();
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    pub fn uri(&self, name: &str) -> String {
        Url::from_file_path(self.path(name)).unwrap().into()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    /// A child writes it, since a file that this process has open while another test starts a
    /// program cannot be run.
    #[cfg(unix)]
    pub fn write_script(&self, name: &str, body: &str) {
        let write = r#"printf '#!/bin/sh\n%s\n' "$1" > "$0" && chmod +x "$0""#;
        Run::of(Command::new("sh").args(["-c", write]).arg(self.path(name)).arg(body)).expect(0);
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn replace(&self, name: &str, old: &str, new: &str) {
        let text = self.read(name);
        super::assert_has(&text, old);
        self.write(name, text.replacen(old, new, 1));
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_racelens"));
        command.args(arguments.split_whitespace()).current_dir(&self.root);
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        Run::of(&mut self.command(arguments))
    }

    /// The JSON report of `check` with these further arguments.
    pub fn report(&self, arguments: &str) -> Value {
        self.run(&format!("check --format json {arguments}")).json()
    }

    /// Each racing access as `file:line:column`, in order.
    pub fn races(&self, arguments: &str) -> Vec<String> {
        let report = self.report(arguments);
        assert_eq!(report["skipped"], Value::Array(Vec::new()));
        let races = items(&report["findings"]).iter().filter(|it| it["rule"] == "data-race");
        let mut places: Vec<_> = (races.flat_map(|it| items(&it["sites"])))
            .map(|it| format!("{}:{}:{}", text(&it["file"]), it["line"], it["column"]))
            .collect();
        places.sort();
        places
    }
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let decode = |bytes| String::from_utf8(bytes).unwrap();
        let (stdout, stderr) = (decode(output.stdout), decode(output.stderr));
        assert!(!stderr.contains("panicked"), "{stderr}");
        Self { status: output.status.code(), stdout, stderr }
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }

    /// The output, if the exit status is this one.
    #[track_caller]
    pub fn expect(self, status: i32) -> String {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        self.stdout
    }
}
