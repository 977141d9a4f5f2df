//! The language server.
//!
//! Work flows one way, and a newer edit overtakes an older one at every stage:
//!
//! 1. [`handlers`] apply each message to the [`session::Session`] at once, in order.
//! 2. The [`driver`] brings the [`projects`] in line with the latest session and starts a check.
//! 3. The [`publisher`] pushes the results. Requests read them too, and never touch a database:
//!    [`actions`] asks the driver to try its fixes.

mod actions;
mod client_process;
mod convert;
mod driver;
mod handlers;
mod markdown;
mod projects;
mod publisher;
mod results;
mod rule_pages;
mod session;
mod transport;

use anyhow::Result;
use racelens_ide::{STACK_BYTES, cannot_start};
use tower_lsp::{LspService, Server};

/// Requests that are answered at once, each on a thread.
const ANSWERING_THREADS: usize = 4;
/// Requests wait for the analysis, and must never hold up the edits behind them.
const CONCURRENT_MESSAGES: usize = 1 << 16;

pub fn run(client_process: Option<u32>) -> Result<u8> {
    racelens_ide::start_threads(None).map_err(anyhow::Error::msg)?;
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.max_blocking_threads(ANSWERING_THREADS);
    let runtime = builder.enable_time().thread_stack_size(STACK_BYTES).build()?;
    let status = runtime.block_on(async {
        let service = LspService::build(handlers::Handlers::start);
        let service = service.custom_method("racelens/unproved", handlers::Handlers::unproved);
        let (service, socket) = service.finish();
        client_process.into_iter().for_each(client_process::watch);
        let output = transport::Output::start();
        let (input, ended) = transport::read_standard_input(output.clone());
        let server = Server::new(input, output, socket);
        tokio::spawn(server.concurrency_level(CONCURRENT_MESSAGES).serve(service));
        let status = ended.await.unwrap_or(1);
        // A client may send `exit` without waiting for the answer to `shutdown`.
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        status
    });
    runtime.shutdown_background();
    Ok(status)
}

/// The server cannot go on without any one of its threads.
fn spawn(name: &str, work: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().name(name.to_owned()).stack_size(STACK_BYTES);
    if let Err(error) = thread.spawn(work) {
        crate::complain("error", &cannot_start(error));
        std::process::exit(crate::FAILURE.into());
    }
}
