//! Decides which programs there are.
//!
//! Each `main` is one, and so is each shared library of the build. An archive that nothing uses is
//! a library too, as is all the rest where there is no `main`. Any module that is left is linked
//! into nothing, so that it changes nothing about the programs.

use racelens_ir::{Linkage, Name, Target, TargetKind};
use rustc_hash::FxHashSet;

use super::select::{Linker, Request, Selection};
use super::{Interface, Program, Rival};
use crate::Options;

pub fn link(modules: &[&Interface], options: &Options) -> Vec<Program> {
    let linker = Linker::new(modules, &options.build, !options.library);
    let mut plans = executables(&linker, &options.entry_points);
    let in_executable = members(&plans, modules.len());
    let has_executable = !plans.is_empty();
    if !options.library {
        plans.extend(shared_libraries(&linker));
    }
    let rest = other_library_modules(&linker, &members(&plans, modules.len()), has_executable);
    for seeds in without_clashes(&linker, rest) {
        plans.push(linker.select(Request { main: None, target: None, seeds }));
    }
    let is_linked = members(&plans, modules.len());
    let mut programs: Vec<_> = (plans.iter())
        .map(|plan| {
            let mut program = Program::of(&plan.members, modules, plan.request.main.is_some());
            program.exported = exports(&program, plan, &linker, &in_executable);
            // A definition that suits another program better is no rival.
            let rivals =
                plan.doubts.iter().filter(|it| it.is_close || !is_linked[it.rival.other as usize]);
            program.rivals.extend(rivals.map(|doubt| doubt.rival));
            program.rivals.extend(clashes(&program, &linker));
            program
        })
        .collect();
    // With no entry point, these count as not reached.
    let unused: Vec<_> = linker.in_order().filter(|&it| !is_linked[it as usize]).collect();
    programs.extend((!unused.is_empty()).then(|| Program::of(&unused, modules, false)));
    programs
}

fn members(plans: &[Selection], count: usize) -> Vec<bool> {
    let mut is_member = vec![false; count];
    plans.iter().flat_map(|plan| &plan.members).for_each(|&it| is_member[it as usize] = true);
    is_member
}

/// One for each `main` and each different way in which the build links it.
fn executables<'a>(linker: &Linker<'a>, entry_points: &[Name]) -> Vec<Selection<'a>> {
    let has_entry = |&module: &u32| {
        linker.module(module).functions.iter().any(|it| entry_points.contains(&it.name))
    };
    let entered: Vec<_> = linker.in_order().filter(has_entry).collect();
    let mut plans = Vec::new();
    for main in linker.in_order().filter(|&module| linker.has_main(module)) {
        let targets = linker.targets_of(main).filter(|it| it.kind == TargetKind::Static);
        let mut targets: Vec<_> = targets.map(Some).collect();
        targets.resize(targets.len().max(1), None);
        let first = plans.len();
        for target in targets {
            let mut request = Request { main: Some(main), target, seeds: vec![main] };
            let entered = entered.iter().filter(|&&module| !linker.is_foreign(module, &request));
            request.seeds.extend(entered.collect::<Vec<_>>());
            let plan = linker.select(request);
            if !plans[first..].iter().any(|known: &Selection| known.members == plan.members) {
                plans.push(plan);
            }
        }
    }
    plans
}

fn shared_libraries<'a>(linker: &Linker<'a>) -> Vec<Selection<'a>> {
    let shared = linker.build.targets.iter().filter(|it| it.kind == TargetKind::Shared);
    let plans = shared.flat_map(|target| {
        // One that has no objects of its own is made of whole archives.
        let own = if target.modules.is_empty() { &target.libraries } else { &target.modules };
        let own = own.iter().copied().filter(|&module| !linker.has_main(module));
        let groups = without_clashes(linker, own.collect()).into_iter();
        groups.map(move |seeds| linker.select(Request { main: None, target: Some(target), seeds }))
    });
    plans.collect()
}

fn other_library_modules(linker: &Linker, is_taken: &[bool], has_executable: bool) -> Vec<u32> {
    let (taken, free): (Vec<_>, Vec<_>) = linker.in_order().partition(|&it| is_taken[it as usize]);
    if !has_executable {
        return free;
    }
    let used: FxHashSet<_> = taken.iter().map(|&module| linker.module(module).path).collect();
    let is_unused =
        |it: &&Target| it.modules.iter().all(|&it| !used.contains(&linker.module(it).path));
    // `-fPIC` tells nothing in a build that gives it to its programs too.
    let targets = || linker.build.targets.iter();
    let all_are_pic = targets()
        .any(|it| it.kind == TargetKind::Loose && it.modules.iter().any(|&it| linker.has_main(it)));
    let libraries =
        targets().filter(is_unused).filter(|it| it.kind != TargetKind::Loose || !all_are_pic);
    libraries.flat_map(|target| &target.modules).copied().collect()
}

/// Modules that define one function twice cannot be one library, so the later ones form another.
fn without_clashes(linker: &Linker, mut rest: Vec<u32>) -> Vec<Vec<u32>> {
    rest.sort_by_key(|&module| linker.precedence(module));
    rest.dedup();
    let mut groups = Vec::new();
    while !rest.is_empty() {
        let mut defined = FxHashSet::default();
        let fits = |module: &mut u32| {
            let functions = linker.module(*module).functions.iter();
            let strong = functions.filter(|it| it.linkage == Linkage::Strong).map(|it| it.name);
            let fits = strong.clone().all(|name| !defined.contains(&name));
            defined.extend(strong.filter(|_| fits));
            fits
        };
        groups.push(rest.extract_if(.., fits).collect());
    }
    groups
}

/// The functions that two members define. A file with a `main` of its own is only lent.
fn clashes(program: &Program, linker: &Linker) -> Vec<Rival> {
    let strong = program.functions.iter().filter(|it| it.signature.linkage == Linkage::Strong);
    let rivals = strong.filter(|it| !linker.has_main(it.module)).filter_map(|function| {
        let name = function.signature.name;
        let kept = program.linked(*program.function_names.get(&(name, None))?).module;
        (kept != function.module).then_some(Rival { name, kept, other: function.module })
    });
    rivals.collect()
}

/// What is left of the external names after visibility and version scripts.
fn exports(
    program: &Program,
    plan: &Selection,
    linker: &Linker,
    in_executable: &[bool],
) -> Vec<super::FunctionId> {
    let Request { main, target, seeds } = &plan.request;
    let shared = |module| linker.targets_of(module).filter(|it| it.kind == TargetKind::Shared);
    // What a library takes from a program or from another shared library is not its own.
    let is_own = |&&module: &&u32| {
        main.is_some()
            || seeds.contains(&module)
            || !in_executable[module as usize] && shared(module).next().is_none()
    };
    let (mut visible, mut hidden, mut exports_data) = (Vec::new(), Vec::new(), false);
    for &module in plan.members.iter().filter(is_own) {
        let scripts: Vec<_> = target.map_or_else(|| shared(module).collect(), |it| vec![it]);
        let is_listed = |name: Name| {
            main.is_some()
                || scripts.is_empty()
                || scripts.iter().any(|target| target.version_script.exports(&name))
        };
        let interface = linker.module(module);
        let functions = interface.functions.iter().filter(|it| it.linkage != Linkage::Static);
        let functions = functions.map(|it| (it.name, it.is_hidden, program.external(it.name)));
        let aliases = interface.aliases.iter().filter(|alias| !alias.name.is_static);
        let aliases = aliases.map(|it| (it.name.name, false, program.function(module, it.target)));
        for (name, is_hidden, function) in functions.chain(aliases) {
            let list = if !is_hidden && is_listed(name) { &mut visible } else { &mut hidden };
            list.extend(function.filter(|&id| !program.linked(id).signature.in_system_header));
        }
        exports_data |= interface.globals.iter().any(|it| {
            matches!(it.linkage, Linkage::Weak | Linkage::Strong)
                && !it.is_hidden
                && is_listed(it.name)
        });
    }
    // A library that hides everything is meant to be linked statically.
    let mut exported =
        if visible.is_empty() && !exports_data && main.is_none() { hidden } else { visible };
    exported.sort_unstable();
    exported.dedup();
    exported
}
