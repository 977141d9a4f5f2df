//! Picks the modules of one program: those that define what its members need.
//!
//! Names with one fitting definition go first, since the modules that they bring may settle other
//! names. Only then is one of several definitions chosen, and the choice is recorded. Names are
//! taken in alphabetical order, so that the order of modules decides nothing.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use racelens_ir::{Build, Global, Linkage, Name, Target, TargetKind};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Interface, Rival, initial_needs, start_up_list};

pub struct Linker<'a> {
    modules: &'a [&'a Interface],
    pub build: &'a Build,
    /// These three go by module. The targets are those that say what it is linked into.
    has_main: Vec<bool>,
    targets: Vec<Vec<&'a Target>>,
    only_in_executables: Vec<bool>,
    definers: FxHashMap<Name, Vec<(u32, Linkage)>>,
    /// The modules with constructors or destructors.
    self_starting: Vec<u32>,
}

pub struct Request<'a> {
    pub main: Option<u32>,
    pub target: Option<&'a Target>,
    /// The modules that are members in any case.
    pub seeds: Vec<u32>,
}

pub struct Selection<'a> {
    pub request: Request<'a>,
    /// Of two equally strong definitions, that of the earlier one counts.
    pub members: Vec<u32>,
    pub doubts: Vec<Doubt>,
}

pub struct Doubt {
    pub rival: Rival,
    /// Neither flags nor paths speak for the definition that was kept.
    pub is_close: bool,
}

/// How well a definition fits a program, from worst to best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Weak,
    Strong,
    InNamedLibrary,
    /// A linker takes nothing from a library for a name that has a weak definition.
    WeakInTarget,
    InTarget,
}

impl<'a> Linker<'a> {
    pub fn new(modules: &'a [&'a Interface], build: &'a Build, counts_main: bool) -> Self {
        let mut definers = FxHashMap::<Name, Vec<_>>::default();
        for (module, index) in modules.iter().zip(0..) {
            let functions = module.functions.iter().filter(|it| !it.is_inline_copy);
            let functions = functions.map(|function| (function.name, function.linkage));
            let globals = module.globals.iter().map(|global| (global.name, global.linkage));
            let aliases = module.aliases.iter().filter(|alias| !alias.name.is_static);
            let aliases = aliases.map(|alias| (alias.name.name, Linkage::Weak));
            for (name, linkage) in functions.chain(globals).chain(aliases) {
                if matches!(linkage, Linkage::Weak | Linkage::Strong) {
                    definers.entry(name).or_default().push((index, linkage));
                }
            }
        }
        let mut has_main = vec![false; modules.len()];
        for &(module, _) in definers.get(&"main".into()).into_iter().flatten() {
            has_main[module as usize] = counts_main;
        }
        let mut targets = vec![Vec::new(); modules.len()];
        let mut in_executables = vec![None; modules.len()];
        for target in build.targets.iter().filter(|it| it.kind != TargetKind::Loose) {
            let is_executable = target.kind == TargetKind::Static
                && target.modules.iter().any(|&it| has_main[it as usize]);
            for &module in &target.modules {
                targets[module as usize].push(target);
                *in_executables[module as usize].get_or_insert(true) &= is_executable;
            }
        }
        let starts_itself = |module: &Interface| {
            module.functions.iter().any(|it| it.is_constructor || it.is_destructor)
                || module.globals.iter().any(|it| start_up_list(it).is_some())
        };
        let self_starting = (0..).zip(modules).filter(|it| starts_itself(it.1)).map(|it| it.0);
        Self {
            modules,
            build,
            has_main,
            targets,
            only_in_executables: in_executables.into_iter().map(|it| it == Some(true)).collect(),
            definers,
            self_starting: self_starting.collect(),
        }
    }

    pub fn module(&self, module: u32) -> &'a Interface {
        self.modules[module as usize]
    }

    pub fn has_main(&self, module: u32) -> bool {
        self.has_main[module as usize]
    }

    pub fn targets_of(&self, module: u32) -> impl Iterator<Item = &'a Target> + Clone {
        self.targets[module as usize].iter().copied()
    }

    pub fn order(&self, module: u32) -> (Name, u32) {
        (self.module(module).path, module)
    }

    /// Of namesakes that fit equally well the least deep one counts, since copies lie in subfolders.
    pub fn precedence(&self, module: u32) -> impl Ord + use<> {
        (self.module(module).path.matches('/').count(), self.order(module))
    }

    pub fn in_order(&self) -> impl Iterator<Item = u32> + use<> {
        let mut all: Vec<_> = (0..self.modules.len() as u32).collect();
        all.sort_by_key(|&module| self.order(module));
        all.into_iter()
    }

    /// Whether a module is part of another executable.
    pub fn is_foreign(&self, module: u32, request: &Request) -> bool {
        let is_linked =
            |it: &Target| it.modules.contains(&module) || it.libraries.contains(&module);
        match self.has_main(module) {
            true => request.main != Some(module),
            false => {
                self.only_in_executables[module as usize]
                    && request.target.is_some_and(|target| !is_linked(target))
            }
        }
    }

    pub fn select(&self, request: Request<'a>) -> Selection<'a> {
        let (members, needs, open, doubts) = Default::default();
        let mut run = Run { linker: self, request: &request, members, needs, open, doubts };
        request.seeds.iter().for_each(|&seed| run.add(seed));
        loop {
            if let Some((name, needer)) = run.needs.pop_first() {
                run.resolve(name, needer, false);
            } else if let Some(module) = run.next_self_starting() {
                run.add(module);
            } else if let Some((name, needer)) = run.open.pop_first() {
                run.resolve(name, needer, true);
            } else {
                break;
            }
        }
        let (mut members, doubts) = (Vec::from_iter(run.members), run.doubts);
        members.sort_by_key(|&it| (request.main != Some(it), self.has_main(it), self.order(it)));
        Selection { request, members, doubts }
    }

    /// How much speaks for linking two modules together: equal macros, and then the paths of their
    /// objects and of their sources.
    fn affinity(&self, one: u32, other: u32) -> (bool, usize, usize) {
        // Automake starts the name of an object with that of its program and a dash.
        let shared = |a: Name, b: Name| {
            a.split(['/', '-']).zip(b.split(['/', '-'])).take_while(|(a, b)| a == b).count()
        };
        let [a, b] = [one, other].map(|it| self.build.objects.get(it as usize));
        let [a, b] = [a, b].map(|object| object.copied().unwrap_or_default());
        let sources = shared(self.module(one).path, self.module(other).path);
        (a.macros == b.macros, shared(a.path, b.path), sources)
    }

    fn is_shared(&self, module: u32) -> bool {
        self.targets_of(module).any(|target| target.kind == TargetKind::Shared)
    }
}

/// One selection under way.
struct Run<'r, 'a> {
    linker: &'r Linker<'a>,
    request: &'r Request<'a>,
    members: FxHashSet<u32>,
    /// Each with the module that needs it.
    needs: BTreeSet<(Name, u32)>,
    /// Those that have several fitting definitions.
    open: BTreeSet<(Name, u32)>,
    doubts: Vec<Doubt>,
}

impl Run<'_, '_> {
    fn add(&mut self, module: u32) {
        if self.members.insert(module) {
            let interface = self.linker.module(module);
            let initial = interface.globals.iter().flat_map(initial_needs);
            self.needs
                .extend(interface.needs.iter().copied().chain(initial).map(|it| (it, module)));
        }
    }

    /// Whether the build may link a module that nothing needs: it shares a target with a member,
    /// or nothing is known of it.
    fn comes_along(&self, module: u32) -> bool {
        let mut targets = self.linker.targets_of(module);
        let is_used = |target: &Target| target.modules.iter().any(|it| self.members.contains(it));
        !self.members.contains(&module)
            && !self.linker.is_foreign(module, self.request)
            && (targets.clone().next().is_none()
                || self.request.target.is_some_and(|it| it.libraries.contains(&module))
                || targets.any(is_used))
    }

    fn next_self_starting(&self) -> Option<u32> {
        self.request.main?;
        let all = self.linker.self_starting.iter().copied();
        all.filter(|&module| self.comes_along(module)).min_by_key(|&it| self.linker.order(it))
    }

    fn fit(&self, module: u32, linkage: Linkage) -> Fit {
        let (own, named) =
            self.request.target.map_or((&[][..], &[][..]), |it| (&it.modules, &it.libraries));
        match (linkage == Linkage::Strong, own.contains(&module)) {
            (true, true) => Fit::InTarget,
            (true, false) if named.contains(&module) => Fit::InNamedLibrary,
            (true, false) => Fit::Strong,
            (false, true) if !named.is_empty() => Fit::WeakInTarget,
            (false, _) => Fit::Weak,
        }
    }

    /// The definitions that fit best.
    fn candidates(&self, name: Name, all: &[(u32, Linkage)]) -> Vec<(u32, Linkage)> {
        let is_near = |it| self.members.contains(&it) || !self.linker.is_foreign(it, self.request);
        // Another program's file serves only where the build does not say better, and its own
        // `write` or `error` never replaces libc's.
        let may_borrow =
            self.request.target.is_none() && racelens_platform::lookup(&name).is_none();
        let rank =
            |&(module, linkage): &(u32, Linkage)| (is_near(module), self.fit(module, linkage));
        let best = all.iter().map(rank).max().filter(|best| best.0 || may_borrow);
        all.iter().copied().filter(|it| Some(rank(it)) == best).collect()
    }

    fn resolve(&mut self, name: Name, needer: u32, must_choose: bool) {
        let linker = self.linker;
        if let Some(section) = name.strip_prefix("__start_").or(name.strip_prefix("__stop_")) {
            let in_section = |it: &Global| it.section.is_some_and(|it| it == section);
            let adds = |&it: &u32| linker.module(it).globals.iter().any(in_section);
            let all = linker.in_order().filter(adds).filter(|&it| self.comes_along(it));
            all.collect::<Vec<_>>().into_iter().for_each(|module| self.add(module));
        }
        let Some(all) = linker.definers.get(&name) else { return };
        if let [(only, _)] = all[..]
            && self.members.contains(&only)
        {
            return;
        }
        let (candidates, anchor) =
            (self.candidates(name, all), self.request.main.unwrap_or(needer));
        let strong = all.iter().filter(|it| it.1 == Linkage::Strong);
        let linked = strong.chain(&candidates).map(|it| it.0).find(|it| self.members.contains(it));
        let kept = match (linked, &candidates[..]) {
            // A library's seeds were picked among namesakes, and not by need.
            (Some(seed), _)
                if self.request.main.is_none() && !all.iter().any(|it| it.0 == needer) =>
            {
                seed
            }
            (Some(_), _) | (None, []) => return,
            (None, [_, _, ..]) if !must_choose => {
                self.open.insert((name, needer));
                return;
            }
            (None, _) => {
                let preference = |&it: &u32| {
                    (
                        linker.affinity(anchor, it),
                        !linker.is_shared(it),
                        Reverse(linker.precedence(it)),
                    )
                };
                candidates.iter().map(|it| it.0).max_by_key(preference).unwrap_or(needer)
            }
        };
        self.add(kept);
        for (other, linkage) in candidates {
            let is_its_shared_build = linker.module(other).path == linker.module(kept).path
                && linker.is_shared(other) != linker.is_shared(kept);
            if linkage == Linkage::Strong && !self.members.contains(&other) && !is_its_shared_build
            {
                let is_close = linker.affinity(anchor, other) >= linker.affinity(anchor, kept);
                self.doubts.push(Doubt { rival: Rival { name, kept, other }, is_close });
            }
        }
    }
}
