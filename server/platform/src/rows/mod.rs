//! The rows of libc and of the compilers, a file per topic.
//!
//! A function whose behaviour a row cannot state has none, so that the analysis assumes the worst
//! of it: `syscall`, `clone`, `fopencookie`, `hsearch_r`.

mod ambient;
mod builtins;
mod databases;
mod files;
mod math;
mod network;
mod notifications;
mod process;
mod stdio;
mod stdlib;
mod strings;
mod threads;
mod time;

pub(crate) use builtins::x86_family;
pub(crate) use notation::{DESCRIPTORS, ENVIRONMENT};

use crate::table::Table;

/// What rows are written with.
mod notation {
    pub(crate) use crate::model::Returns::*;
    pub(crate) use crate::model::{Action, Channel, Cleanup, Link, Passed, RESULT, Routine, When};
    pub(crate) use crate::table::Use::*;
    pub(crate) use crate::table::{FRESH, Row, STREAM_BUFFERS, Table, fresh};

    /// Pipes, sockets and files, through which a program can send pointers to itself.
    pub(crate) const DESCRIPTORS: Channel = Channel::shared("file descriptor");

    pub(crate) const ENVIRONMENT: &str = "getenv";
    pub(crate) const LOCALE: &str = "setlocale";

    /// What `sigqueue` and timers send along with a signal.
    pub(crate) const SIGNAL_VALUES: Channel = Channel::shared("signal value");

    /// From an array of `struct iovec` to its buffers.
    pub(crate) const IOVEC: Link = Link { field: "iov_base", offset: 0, stride: Some(16) };
}

pub(crate) fn all() -> Table {
    let mut table = Table::default();
    builtins::add(&mut table);
    databases::add(&mut table);
    files::add(&mut table);
    math::add(&mut table);
    network::add(&mut table);
    notifications::add(&mut table);
    process::add(&mut table);
    stdio::add(&mut table);
    stdlib::add(&mut table);
    strings::add(&mut table);
    threads::add(&mut table);
    time::add(&mut table);
    ambient::add(&mut table);
    table
}
