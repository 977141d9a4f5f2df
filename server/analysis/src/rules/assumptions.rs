//! The stated assumptions that a result leaned on.

use std::collections::BTreeSet;

use racelens_platform::Action;

use crate::calls::AccessKind;
use crate::memory::Memory;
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
    ];
    stated
        .into_iter()
        .filter(|stated| stated.0)
        .map(|stated| stated.1.to_owned())
        .chain(unknown_functions(programs))
        .collect()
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
