//! The `racelens` command: the checker for terminals and CI, and the language server.

mod arguments;
mod check;
mod debug;
mod diff;
mod explain;
mod git;
mod known;
mod lsp;
mod manual_page;
mod output;
mod stats;
mod unproved;

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser};

use crate::arguments::{Arguments, Command};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A wrong call, or an incomplete verdict.
const FAILURE: u8 = 2;

fn main() -> ExitCode {
    let status = match Arguments::parse().command {
        Command::Check(arguments) => check::run(&arguments),
        Command::Explain(arguments) => explain::run(&arguments),
        Command::Debug(arguments) => debug::run(&arguments),
        Command::Lsp { client_process_id, .. } => lsp::run(client_process_id),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "racelens", &mut script);
            print(&String::from_utf8_lossy(&script)).map(|()| 0)
        }
        Command::Unproved(arguments) => unproved::run(&arguments),
        Command::Manual => manual_page::render().and_then(|page| print(&page)).map(|()| 0),
    };
    ExitCode::from(status.unwrap_or_else(|error| {
        complain("error", &format!("{error:#}"));
        FAILURE
    }))
}

/// A reader that has seen enough, such as `head`, is no error.
fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write the output"),
    }
}

fn complain(level: &str, message: &str) {
    // GitHub Actions obeys `##[command]` anywhere in a line.
    let message = output::printable(message).replace("##[", "## [");
    let _ = writeln!(std::io::stderr(), "{level}: {message}");
}
