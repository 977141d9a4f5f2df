//! Work that ends with a `struct sigevent`: timers, asynchronous input and output, and look-ups.
//!
//! The event sends its value with a signal, or runs its function on it in a new thread. A transfer
//! counts as made by the call that starts it and by the one that collects its result.

use super::notation::*;

const BUFFER: Link = Link { field: "aio_buf", offset: 16, stride: None };

pub(super) fn add(t: &mut Table) {
    notifies(t.row("timer_create", &[Val, In, Out]).stores(2, Private), 1);
    notifies(t.row("mq_notify", &[Val, In]), 1);

    notifies(t.row("aio_read", &[OutDeep]).scatters(0, &[BUFFER], DESCRIPTORS), 0);
    notifies(t.row("aio_write", &[Out]).also(0, InDeep).gathers(0, &[BUFFER], DESCRIPTORS), 0);
    notifies(t.row("aio_fsync", &[Val, Out]), 1);
    const REQUESTS: Link = Link { field: "", offset: 0, stride: Some(8) };
    let list = t.row("lio_listio", &[Val, Scatter, Val, In]).gathers(1, &[REQUESTS], SIGNAL_VALUES);
    let each = Routine::Kept(SIGNAL_VALUES);
    notifies(list.also_calls(each, &[Passed::Kept(SIGNAL_VALUES)], When::Anytime), 3);
    t.variants("64", "lio_listio");
    t.row("aio_error", &[Synced]);
    t.row("aio_return", &[InDeep]);
    t.row("aio_cancel", &[Val, Synced]);
    t.row("aio_suspend gai_suspend", &[Str, Val, In]);
    t.row("aio_init", &[In]);
    t.variants("64", "aio_read aio_write aio_fsync aio_error aio_return aio_cancel aio_suspend");
    t.row("gai_error gai_cancel", &[Synced]);
}

fn notifies(row: Row<'_>, event: u8) {
    // A `signalfd` is read like any other descriptor.
    row.sends(event, SIGNAL_VALUES).sends(event, DESCRIPTORS).calls_any(
        Routine::StoredIn(event),
        &[Passed::Kept(SIGNAL_VALUES)],
        When::Anytime,
    );
}
