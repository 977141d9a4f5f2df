//! The language server.
//!
//! Work flows one way, and a newer edit overtakes an older one at every stage:
//!
//! 1. [`handlers`] apply each message to the [`session::Session`] at once, in order.
//! 2. The [`driver`] brings the [`projects`] in line with the latest session and starts a check.
//! 3. The [`publisher`] pushes the results. Requests read them too, and never touch a database.

mod convert;
mod driver;
mod handlers;
mod markdown;
mod projects;
mod publisher;
mod results;
mod session;
mod transport;

use anyhow::Result;
use tower_lsp::{LspService, Server};

/// For the threads that explain results.
const STACK_BYTES: usize = 64 << 20;
/// Requests wait for the analysis, and must never hold up the edits behind them.
const CONCURRENT_MESSAGES: usize = 1 << 16;

pub fn run() -> Result<u8> {
    racelens_ide::start_threads(None);
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().thread_stack_size(STACK_BYTES).build()?;
    let status = runtime.block_on(async {
        let (service, socket) = LspService::new(handlers::Handlers::start);
        let (input, ended) = transport::read_standard_input();
        let server = Server::new(input, tokio::io::stdout(), socket);
        tokio::spawn(server.concurrency_level(CONCURRENT_MESSAGES).serve(service));
        let status = ended.await.unwrap_or(1);
        // A client may send `exit` without waiting for the answer to `shutdown`.
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        status
    });
    runtime.shutdown_background();
    Ok(status)
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().name(name.to_owned()).stack_size(STACK_BYTES);
    thread.spawn(work).expect("the system can start a thread");
}
