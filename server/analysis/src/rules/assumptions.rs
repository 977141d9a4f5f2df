//! The stated assumptions that a result leaned on.

use std::collections::BTreeSet;

use racelens_ir::Op;
use racelens_platform::Action;

use crate::calls::{AccessKind, Cause};
use crate::memory::{Memory, Targets};
use crate::points_to::Callee;
use crate::solved::Solved;

/// How many functions with no body are named.
const NAMES_SHOWN: usize = 12;

pub fn leaned_on(programs: &[&Solved]) -> Vec<String> {
    let any = |holds: &dyn Fn(&Solved) -> bool| programs.iter().any(|it| holds(it));
    let touches = |program: &Solved, object| {
        let extents: rustc_hash::FxHashSet<_> =
            program.round.accesses.iter().map(|access| access.touch.extent.targets).collect();
        extents.into_iter().any(|targets| {
            program.tables.memory.regions(targets).any(|region| region.object == object)
        })
    };
    let stated = [
        (
            !programs.is_empty(),
            "The program keeps to C11 and POSIX with GCC's extensions, and pointer arithmetic stays inside its object.",
        ),
        (
            any(&|program| {
                program.world.does(|action| {
                    matches!(action, Action::Create { .. } | Action::Lock { may_fail: false, .. })
                })
            }),
            "Creating a thread and taking a blocking lock succeed.",
        ),
        (
            any(&|program| touches(program, Memory::WILD)),
            "An uninitialised pointer may point to anything of its type.",
        ),
        (
            any(&|program| touches(program, Memory::FOREIGN)),
            "A pointer from outside the program may point to any public or escaped object of its type.",
        ),
        (
            any(&|program| !program.world.points_to.entries.exported.is_empty()),
            "Exported functions may run in parallel, with any arguments.",
        ),
        (
            any(&|program| {
                program.round.accesses.iter().any(|access| access.touch.kind == AccessKind::Free)
            }),
            "`free` and `realloc` write the whole object.",
        ),
        (
            any(&|program| {
                ["fork", "mmap", "shmat", "pthread_barrierattr_setpshared"]
                    .iter()
                    .any(|name| program.world.calls(name))
            }),
            "Other processes, and memory shared with them, are out of scope.",
        ),
        (
            any(&|program| program.world.does(|action| matches!(action, Action::Join { .. }))),
            "A join is given the handle of a thread that can be joined.",
        ),
        (
            any(&|program| {
                let threads = &program.tables.threads;
                program.round.facts.thread.ids().any(|it| threads.cause(it) == Some(Cause::Signal))
            }),
            "A signal handler releases no lock of the thread that it interrupts, and does not interrupt itself.",
        ),
        (
            any(&|program| {
                runs(program, |op| matches!(op, Op::AsmMemory { .. } | Op::AsmOutput { .. }))
            }),
            "Inline assembly touches only its operands, and with a `memory` clobber what they point to.",
        ),
        (
            any(&|program| program.round.numbered.iter().any(|&it| it != Targets::NONE)),
            "A pointer that becomes a number comes back only in the ways that the manual lists.",
        ),
        (
            any(&|program| program.world.points_to.copied != Targets::NONE),
            "A pointer that is copied as bytes among many others is read back under its own field or type.",
        ),
        (
            any(&|program| {
                let memory = &program.tables.memory;
                memory.object_ids().any(|it| memory.object(it).is_in_crowd)
            }),
            "A pointer out of a container that most of the program shares is used at the type of its target.",
        ),
    ];
    stated
        .into_iter()
        .filter(|stated| stated.0)
        .map(|stated| stated.1.to_owned())
        .chain(unknown_functions(programs))
        .chain(modelled_functions(programs))
        .collect()
}

fn runs(program: &Solved, is_wanted: fn(&Op) -> bool) -> bool {
    let mut reached = program.user_functions().filter(|&it| program.contexts(it).next().is_some());
    reached.any(|it| program.world.summary(it).source.nodes.iter().any(is_wanted))
}

fn modelled_functions(programs: &[&Solved]) -> Option<String> {
    let names = programs.iter().flat_map(|program| {
        let models = program.world.points_to.models.iter();
        models.filter(|it| program.world.calls(&it.0)).map(|it| format!("`{}`", it.0))
    });
    let names = Vec::from_iter(names.collect::<BTreeSet<_>>());
    (!names.is_empty()).then(|| {
        format!(
            "These functions do only what their models in racelens.toml say: {}.",
            names.join(", ")
        )
    })
}

fn unknown_functions(programs: &[&Solved]) -> Option<String> {
    let calls = programs
        .iter()
        .flat_map(|program| program.world.points_to.instances())
        .flat_map(|(_, instance)| &instance.calls);
    let callees = calls.flat_map(|call| call.callees.iter().chain(&call.routines));
    let names: BTreeSet<_> = callees
        .filter_map(|callee| {
            if let Callee::Unknown(name) = callee { name.map(|name| name.as_str()) } else { None }
        })
        .collect();
    let shown: Vec<_> = names.iter().take(NAMES_SHOWN).map(|name| format!("`{name}`")).collect();
    let rest = if names.len() > NAMES_SHOWN {
        format!(" and {} more", names.len() - NAMES_SHOWN)
    } else {
        String::new()
    };
    let sentence = "Functions with no body use only what their arguments reach, and may call what they were given at any later time";
    (!names.is_empty()).then(|| format!("{sentence}: {}{rest}.", shown.join(", ")))
}
