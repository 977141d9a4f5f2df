//! libevent 1 and 2.
//!
//! A base and a buffer are assumed to be locked or used by one thread. An event is written by the
//! functions that change it, unless the program turns libevent's locks on.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    loops(t);
    events(t);
    buffer_events(t);
    buffers(t);
    utilities(t);
}

/// In the loop that is this argument.
fn in_loop(event_loop: u8) -> When {
    When::InEventLoop { event: None, event_loop: Some(event_loop) }
}

/// In the loop that the first argument is tied to.
const IN_ITS_LOOP: When = When::InEventLoop { event: Some(0), event_loop: None };

const EVENTS: Channel = Channel::shared("event");
const ARGUMENTS: Channel = Channel::shared("event argument");

fn loops(t: &mut Table) {
    t.row("event_init event_base_new event_base_new_with_config", &[])
        .does(Action::NewEventLoop)
        .returns(FRESH);
    t.row("event_base_loop event_base_dispatch", &[])
        .does(Action::RunEventLoop { event_loop: Some(0) });
    t.row("event_loop event_dispatch", &[]).does(Action::RunEventLoop { event_loop: None });
    t.row("event_base_loopexit", &[Val, In]);
    t.row("event_loopexit", &[In]);
    t.row("event_base_gettimeofday_cached", &[Val, Out]);
    t.row("event_config_new event_get_version event_get_method event_base_get_method", &[])
        .returns(Private);
    t.row("event_config_avoid_method", &[Val, Str]);
    t.pure(
        "event_base_free event_base_loopbreak event_base_loopcontinue event_loopbreak event_reinit
         event_base_got_exit event_base_got_break event_base_priority_init event_priority_init
         event_base_get_features event_base_get_num_events event_config_free event_config_set_flag
         event_config_require_features event_get_version_number event_enable_debug_mode
         evthread_use_pthreads evthread_make_base_notifiable libevent_global_shutdown",
    );
}

fn events(t: &mut Table) {
    let ready = |argument| [Passed::Number, Passed::Number, Passed::Argument(argument)];
    t.row("event_set", &[Out]).keeps(4, ARGUMENTS).calls(3, &ready(4), IN_ITS_LOOP);
    // Programs read the loop back from the event's `ev_base`.
    t.row("event_assign", &[Out])
        .keeps(0, EVENTS)
        .keeps(5, ARGUMENTS)
        .stores(0, Argument(1))
        .calls(4, &ready(5), in_loop(1));
    t.row("event_base_set", &[Val, Out])
        .stores(1, Argument(0))
        .does(Action::BindEvent { event: 1, event_loop: 0 });
    t.row("event_new", &[])
        .keeps(RESULT, EVENTS)
        .keeps(4, ARGUMENTS)
        .stores(RESULT, Argument(0))
        .calls(3, &ready(4), in_loop(0))
        .returns(FRESH);
    t.row("event_base_once", &[]).also(5, In).calls(3, &ready(4), in_loop(0));
    let in_any_loop = When::InEventLoop { event: None, event_loop: None };
    t.row("event_once", &[]).also(4, In).calls(2, &ready(3), in_any_loop);
    t.row("event_self_cbarg", &[]).returns(Kept(EVENTS));
    t.row("event_add", &[Out, In]);
    t.row("event_del event_del_block event_del_noblock event_active event_priority_set", &[Out]);
    t.row("event_remove_timer", &[Out]);
    t.row("event_free", &[Freed]);
    t.amend(
        "event_add event_del event_del_block event_del_noblock event_active event_remove_timer",
        |row| row.with(|model| model.synchronised_by = Some("evthread_use_pthreads")),
    );
    t.row("event_pending", &[In, Val, Out]);
    t.row("event_initialized event_get_fd event_get_events event_get_priority", &[In]);
    t.row("event_get_base", &[In]).returns(StoredAt(0));
    t.row("event_get_assignment", &[In, Out, Out, Out, Out, Out])
        .stores(1, StoredAt(0))
        .stores(4, Unknown)
        .stores(5, Kept(ARGUMENTS));
    t.row("event_get_callback_arg", &[In]).returns(Kept(ARGUMENTS));

    let accepted =
        [Passed::Private, Passed::Number, Passed::Private, Passed::Number, Passed::Argument(2)];
    t.row("evconnlistener_new", &[]).calls(1, &accepted, in_loop(0)).returns(Private);
    t.row("evconnlistener_new_bind", &[])
        .also(5, InN(6))
        .calls(1, &accepted, in_loop(0))
        .returns(Private);
    t.row("evconnlistener_get_base bufferevent_get_base", &[]).returns(Unknown);
    t.pure(
        "evconnlistener_free evconnlistener_enable evconnlistener_disable evconnlistener_get_fd",
    );
}

const BUFFERS: Channel = Channel::shared("evbuffer");

fn buffer_events(t: &mut Table) {
    const CALLBACKS: Channel = Channel::shared("bufferevent callback");
    const CONTEXTS: Channel = Channel::shared("bufferevent argument");
    t.row("bufferevent_socket_new", &[])
        .does(Action::BindEvent { event: RESULT, event_loop: 0 })
        .returns(FRESH);
    // The context is the second argument of the data callbacks and the third of the event callback.
    let passed = [Passed::Argument(0), Passed::Argument(4), Passed::Argument(4)];
    t.row("bufferevent_getcb", &[Val, Out, Out, Out, Out])
        .stores(1, Kept(CALLBACKS))
        .stores(2, Kept(CALLBACKS))
        .stores(3, Kept(CALLBACKS))
        .stores(4, Kept(CONTEXTS));
    t.row("bufferevent_setcb", &[])
        .keeps(1, CALLBACKS)
        .keeps(2, CALLBACKS)
        .keeps(3, CALLBACKS)
        .keeps(4, CONTEXTS)
        .calls_any(Routine::Arguments(1, 3), &passed, IN_ITS_LOOP)
        .also_calls(Routine::Arguments(1, 3), &passed, When::InGroup("bufferevent"));
    t.row("bufferevent_trigger bufferevent_trigger_event", &[])
        .does(Action::RunCallbacks { group: "bufferevent" });
    t.row("bufferevent_base_set", &[]).does(Action::BindEvent { event: 1, event_loop: 0 });
    t.row("bufferevent_socket_connect", &[Val, InN(2)]);
    t.row("bufferevent_socket_connect_hostname", &[Val, Val, Val, Str]);
    t.row("bufferevent_set_timeouts", &[Val, In, In]);
    t.row("bufferevent_get_input bufferevent_get_output", &[]).returns(Private);
    t.pure(
        "bufferevent_free bufferevent_enable bufferevent_disable bufferevent_get_enabled
         bufferevent_getfd bufferevent_setfd bufferevent_setwatermark bufferevent_settimeout
         bufferevent_priority_set bufferevent_lock bufferevent_unlock bufferevent_read_buffer
         bufferevent_write_buffer",
    );
}

fn buffers(t: &mut Table) {
    t.row("evbuffer_new evbuffer_pullup", &[]).returns(Private);
    t.row("evbuffer_add evbuffer_prepend bufferevent_write", &[Val, InN(2)]).sends(1, BUFFERS);
    t.row("evbuffer_remove evbuffer_copyout bufferevent_read", &[Val, OutN(2)])
        .receives(1, BUFFERS);
    t.row("evbuffer_add_printf", &[Val, Printed]);
    t.row("evbuffer_add_vprintf", &[Val, Str, InList]);
    t.row("evbuffer_readln", &[Val, Out]).returns(FRESH);
    t.row("evbuffer_readline", &[]).returns(FRESH);
    t.pure(
        "evbuffer_free evbuffer_get_length evbuffer_drain evbuffer_expand evbuffer_add_buffer
         evbuffer_remove_buffer evbuffer_read evbuffer_write evbuffer_enable_locking evbuffer_lock
         evbuffer_unlock",
    );
}

fn utilities(t: &mut Table) {
    t.pure(
        "evutil_make_socket_nonblocking evutil_make_socket_closeonexec evutil_closesocket
         evutil_make_listen_socket_reuseable evutil_make_listen_socket_reuseable_port",
    );
    t.row("evutil_socketpair", &[Val, Val, Val, Buf]);
    t.row("evutil_snprintf", &[OutN(1), Val, Printed]);
    t.row("evutil_inet_ntop", &[Val, Str, OutN(3)]).returns(Inside(2));
    t.row("evutil_inet_pton", &[Val, Str, Buf]);
    t.row("evutil_parse_sockaddr_port", &[Str, Buf, Out]);
}
