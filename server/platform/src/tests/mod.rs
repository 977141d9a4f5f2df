//! The mapping of names to rows, and rules that every row keeps.

mod agreement;
mod headers;
mod libc;
mod libraries;

use crate::table::Table;
use crate::*;

fn row(name: &str) -> &'static Model {
    lookup(name).unwrap_or_else(|| panic!("`{name}` has no row"))
}

/// What the function does through one argument.
fn effects(name: &str, argument: u8) -> Vec<(EffectKind, Extent)> {
    let applies = |e: &&Effect| e.argument == argument || (e.and_later && e.argument < argument);
    row(name).effects.iter().filter(applies).map(|e| (e.kind, e.extent)).collect()
}

fn has_effect(name: &str, argument: u8, kind: EffectKind) -> bool {
    effects(name, argument).iter().any(|effect| effect.0 == kind)
}

#[test]
fn variants_share_the_plain_row() {
    for (variant, plain) in [
        ("__builtin_memcpy", "memcpy"),
        ("__memcpy_chk", "memcpy"),
        ("__builtin___memcpy_chk", "memcpy"),
        ("__builtin___sprintf_chk", "__sprintf_chk"),
        ("__builtin_alloca", "alloca"),
        ("__builtin_frexpl", "frexp"),
        ("__isoc99_sscanf", "sscanf"),
        ("__isoc23_strtol", "strtol"),
        ("__longjmp_chk", "longjmp"),
        ("__pread64_chk", "pread"),
        ("fopen64", "fopen"),
        ("__localtime64_r", "localtime_r"),
        ("__pthread_mutex_timedlock64", "pthread_mutex_timedlock"),
        ("__stat64_time64", "stat"),
    ] {
        assert!(std::ptr::eq(row(variant), row(plain)), "{variant}");
    }
}

#[test]
fn other_names_have_no_row() {
    for name in ["", "__", "__builtin_", "___chk", "__builtin_mystery", "SSL_mystery", "syscall"] {
        assert_eq!(lookup(name), None, "{name}");
    }
    // These look like variants, but are free for programs to use.
    for name in
        ["read64", "__read64", "write_unlocked", "memcpy_chk", "free_l", "clz", "builtin_memcpy"]
    {
        assert_eq!(lookup(name), None, "{name}");
    }
}

#[test]
fn checked_functions_shift_their_arguments() {
    // The function, where glibc inserts arguments, and how many.
    for (plain, at, count) in [
        ("printf", 0, 1),
        ("vprintf", 0, 1),
        ("fprintf", 1, 1),
        ("vfprintf", 1, 1),
        ("dprintf", 1, 1),
        ("syslog", 1, 1),
        ("vsyslog", 1, 1),
        ("asprintf", 1, 1),
        ("vasprintf", 1, 1),
        ("sprintf", 1, 2),
        ("vsprintf", 1, 2),
        ("snprintf", 2, 2),
        ("vsnprintf", 2, 2),
        ("swprintf", 2, 2),
        ("fgets", 1, 1),
        ("fread", 1, 1),
        ("recv", 3, 1),
        ("recvfrom", 3, 1),
    ] {
        let shift = |argument: u8| if argument < at { argument } else { argument + count };
        let mut expected = row(plain).clone();
        for effect in &mut expected.effects {
            effect.argument = shift(effect.argument);
            match &mut effect.extent {
                Extent::Bytes(size) => *size = shift(*size),
                Extent::Elements { size, count } => (*size, *count) = (shift(*size), shift(*count)),
                _ => {}
            }
        }
        expected.format = expected.format.map(shift);
        assert_eq!(row(&format!("__{plain}_chk")), &expected, "{plain}");
    }
}

#[test]
fn x86_instructions_access_what_they_load_and_store() {
    use EffectKind::{Read, Write};
    for (instruction, argument, expected) in [
        ("loaddqu256", 0, vec![Read]),
        ("movntdqa", 0, vec![Read]),
        ("gathersiv4si", 1, vec![Read]),
        ("movntdq", 0, vec![Write]),
        ("maskmovdqu", 2, vec![Write]),
        ("rdtscp", 0, vec![Write]),
        ("clflush", 0, vec![]),
    ] {
        let found = effects(&format!("__builtin_ia32_{instruction}"), argument);
        assert_eq!(found.iter().map(|e| e.0).collect::<Vec<_>>(), expected, "{instruction}");
    }
}

#[test]
#[should_panic(expected = "`b` has two rows")]
fn a_second_row_for_a_name_is_refused() {
    let mut table = Table::default();
    table.pure("a b");
    table.pure("b c");
}

#[test]
fn sizes_are_not_pointers() {
    for (name, model) in TABLE.iter() {
        for effect in &model.effects {
            if let Extent::Bytes(size) = effect.extent {
                assert_eq!(effects(name, size), [], "{name}");
            }
        }
    }
}

#[test]
fn flows_come_with_their_accesses() {
    for (name, model) in TABLE.iter() {
        let written =
            |argument| argument == RESULT || has_effect(name, argument, EffectKind::Write);
        let accessed = |argument| !effects(name, argument).is_empty();
        for flow in &model.flows {
            let consistent = match *flow {
                Flow::Copy { to, from, .. } => written(to) && accessed(from),
                Flow::Store { to, .. } | Flow::Receive { to, .. } => written(to),
                Flow::StoreField { to, .. } => to == RESULT || accessed(to),
                Flow::Attach { .. } => !model.hidden.is_empty(),
                Flow::Send { from, .. } => accessed(from),
                Flow::Keep { .. } | Flow::Print | Flow::Scan => true,
            };
            assert!(consistent, "{name}: {flow:?}");
        }
        if let Returns::Resized { from } = model.returns {
            assert!(has_effect(name, from, EffectKind::Free), "{name}");
        }
        let is_from_state = matches!(model.returns, Returns::Hidden | Returns::Attached);
        assert!(!is_from_state || !model.hidden.is_empty(), "{name}");
    }
}

#[test]
fn what_is_taken_from_a_channel_or_a_state_is_put_there() {
    let flows = || TABLE.iter().flat_map(|(_, model)| &model.flows);
    let is_fed = |wanted: Channel| {
        flows().any(|flow| match flow {
            Flow::Keep { channel, .. } | Flow::Send { channel, .. } => *channel == wanted,
            _ => false,
        })
    };
    for (name, model) in TABLE.iter() {
        if let Returns::Kept(channel) = model.returns {
            assert!(is_fed(channel), "{name}");
        }
        for flow in &model.flows {
            if let Flow::Receive { channel, .. } = *flow {
                assert!(is_fed(channel), "{name}");
            }
        }
        for &state in &model.hidden {
            let written = HiddenState { writes: true, ..state };
            assert!(TABLE.iter().any(|(_, other)| other.hidden.contains(&written)), "{name}");
        }
    }
}

#[test]
fn a_call_succeeds_exactly_when_it_cannot_fail() {
    for (name, model) in TABLE.iter() {
        if let Action::Lock { may_fail, .. }
        | Action::Join { may_fail, .. }
        | Action::WaitSemaphore { may_fail, .. } = model.action
        {
            let gives_up = ["try", "timed", "clock"].iter().any(|word| name.contains(word));
            assert_eq!(may_fail, gives_up, "{name}");
            assert_eq!(model.returns == Returns::Zero, !may_fail, "{name}");
        }
    }
    assert_eq!(row("pthread_cond_timedwait").returns, Returns::Number);
    assert_eq!(row("pthread_barrier_wait").returns, Returns::Number);
}

#[test]
fn synchronisation_objects_are_written_only_to_make_or_end_them() {
    let families = ["mutex_", "rwlock_", "spin_", "cond_", "barrier_", "once"];
    let mut checked = 0;
    for (name, _) in TABLE.iter() {
        let is_posix = name
            .strip_prefix("pthread_")
            .is_some_and(|rest| families.iter().any(|family| rest.starts_with(family)));
        if is_posix || name.starts_with("mtx_") || name.starts_with("cnd_") {
            let changes = name.ends_with("_init") || name.ends_with("_destroy");
            let kind = if changes { EffectKind::Write } else { EffectKind::Synchronised };
            assert_eq!(effects(name, 0), [(kind, Extent::Pointee)], "{name}");
            checked += 1;
        }
    }
    assert!(checked > 40);
}

#[test]
fn only_functions_that_share_state_have_it() {
    for name in ["strtok", "rand", "localtime", "getpwnam", "gethostbyname", "getopt", "setenv"] {
        assert!(row(name).hidden.iter().any(|state| state.writes), "{name}");
    }
    for name in ["strtok_r", "rand_r", "localtime_r", "strerror", "inet_ntoa", "printf"] {
        assert!(row(name).hidden.iter().all(|state| !state.writes), "{name}");
    }
    assert_eq!(row("gmtime").hidden[0], row("localtime").hidden[0]);
    assert_eq!(row("mbrtowc").cases[0].hidden[0], HiddenState { name: "mbrtowc", writes: true });
    assert_eq!(row("getenv").hidden, [HiddenState { name: "getenv", writes: false }]);
}
