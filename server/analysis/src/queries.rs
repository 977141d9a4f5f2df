//! The salsa queries, each as narrow as lets an edit skip the next.
//!
//! A summary depends on one function's body. The points-to solution depends on the summaries'
//! constraints alone, and the digests on the skeletons alone. So an edit that moves no pointer and no
//! call runs neither again. Loops and recursion are solved inside a query, never by salsa's cycles.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use racelens_ir::{Definition, Module, Name};
use smallvec::SmallVec;

use crate::addresses::Scope;
use crate::calls::ProgramFacts;
use crate::collections::OrderedSet;
use crate::effects::skeleton::{Skeleton, Skeletons};
use crate::link::{FunctionId, Interface, Program};
use crate::memory::InstanceId;
use crate::points_to::{Callee, Constraints, PointsTo, Solution};
use crate::propagation::accesses::FunctionAccesses;
use crate::propagation::{self, Propagation, View};
use crate::summary::Summary;
use crate::trace::{Tables, World};
use crate::verdicts::Verdicts;
use crate::{Analysis, Options};

/// Everything that is analysed together.
#[salsa::interned(debug)]
pub struct Workspace<'db> {
    pub modules: Vec<Module<'db>>,
    pub options: Options,
}

/// One of the programs of a workspace.
#[salsa::tracked]
struct Linked<'db> {
    workspace: Workspace<'db>,
    number: usize,
    #[tracked]
    program: Arc<Program>,
    /// By [`FunctionId`].
    #[tracked]
    members: Vec<Member<'db>>,
}

/// A function of one program.
#[salsa::tracked]
struct Member<'db> {
    definition: Definition<'db>,
    /// The number of its program.
    number: usize,
    #[tracked]
    id: FunctionId,
}

/// The result of layer 1.
struct Pointers {
    points_to: Arc<PointsTo>,
    /// By function.
    instances: Vec<SmallVec<[InstanceId; 1]>>,
    library_calls: Arc<OrderedSet<Name>>,
    /// No query may be called while this is locked.
    tables: Mutex<Tables>,
}

impl Pointers {
    /// Each entry is whole, whatever was interrupted.
    fn tables(&self) -> MutexGuard<'_, Tables> {
        self.tables.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[salsa::tracked(no_eq)]
fn summary<'db>(db: &'db dyn salsa::Database, function: Definition<'db>) -> Arc<Summary> {
    Arc::new(Summary::new(function.body(db).clone()))
}

#[salsa::tracked]
fn constraints<'db>(db: &'db dyn salsa::Database, function: Definition<'db>) -> Arc<Constraints> {
    summary(db, function).constraints.clone()
}

#[salsa::tracked]
fn needs<'db>(db: &'db dyn salsa::Database, function: Definition<'db>) -> Vec<Name> {
    crate::link::needs(function.body(db))
}

#[salsa::tracked]
fn interface<'db>(db: &'db dyn salsa::Database, module: Module<'db>) -> Interface {
    let functions = module.functions(db);
    let mut needed: Vec<Name> =
        functions.iter().flat_map(|&function| needs(db, function)).copied().collect();
    needed.sort_unstable();
    needed.dedup();
    Interface {
        path: module.path(db),
        functions: functions.iter().map(|function| function.signature(db)).collect(),
        globals: module.globals(db).clone(),
        aliases: module.aliases(db).clone(),
        needs: needed,
    }
}

/// Shows the pointers of each program to the `debug` command.
pub fn inspect<'db>(
    db: &'db dyn salsa::Database,
    workspace: Workspace<'db>,
    is_traced: bool,
    ask: &mut dyn FnMut(&mut crate::Inspector),
) {
    for &linked in link(db, workspace) {
        let (program, options) = (linked.program(db), workspace.options(db));
        crate::points_to::inspect(program, &summaries(db, linked), options, is_traced, ask);
    }
}

/// Does the work on a module that needs no other, so that modules can be prepared in parallel.
pub fn prepare<'db>(db: &'db dyn salsa::Database, module: Module<'db>) {
    interface(db, module);
    module.functions(db).iter().for_each(|&function| _ = constraints(db, function));
}

#[salsa::tracked]
fn link<'db>(db: &'db dyn salsa::Database, workspace: Workspace<'db>) -> Vec<Linked<'db>> {
    let modules = workspace.modules(db);
    let interfaces: Vec<_> = modules.iter().map(|&module| interface(db, module)).collect();
    let programs = crate::link::link(&interfaces, workspace.options(db));
    let linked = |(number, program): (usize, Program)| {
        let members = program.functions.iter().zip(0..).map(|(function, id)| {
            let definition =
                modules[function.module as usize].functions(db)[function.index as usize];
            Member::new(db, definition, number, FunctionId(id))
        });
        let members = members.collect();
        Linked::new(db, workspace, number, Arc::new(program), members)
    };
    programs.into_iter().enumerate().map(linked).collect()
}

/// The definitions that were passed over for a namesake.
pub fn rivals<'db>(db: &'db dyn salsa::Database, workspace: Workspace<'db>) -> Vec<crate::Rival> {
    link(db, workspace).iter().flat_map(|linked| &linked.program(db).rivals).copied().collect()
}

#[salsa::tracked(no_eq)]
fn points_to<'db>(db: &'db dyn salsa::Database, linked: Linked<'db>) -> Pointers {
    let members = linked.members(db).iter();
    let all: Vec<_> = members.map(|it| constraints(db, *it.definition(db)).clone()).collect();
    let _span = tracing::info_span!("pointers").entered();
    let Solution { memory, points_to } = crate::points_to::solve(
        linked.program(db),
        &all,
        linked.workspace(db).options(db),
        &|| db.unwind_if_revision_cancelled(),
    );
    let (mut instances, mut library_calls) =
        (vec![SmallVec::new(); all.len()], OrderedSet::default());
    for (id, instance) in points_to.instances() {
        instances[instance.function.0 as usize].push(id);
        for callee in instance.calls.iter().flat_map(|call| &call.callees) {
            if let Callee::Library(name) = *callee {
                library_calls.insert(name);
            }
        }
    }
    let points_to = Arc::new(points_to);
    let tables = Mutex::new(Tables::new(memory, points_to.clone(), &all));
    Pointers { points_to, instances, library_calls: Arc::new(library_calls), tables }
}

fn summaries<'db>(db: &'db dyn salsa::Database, linked: Linked<'db>) -> Vec<Arc<Summary>> {
    linked.members(db).iter().map(|it| summary(db, *it.definition(db)).clone()).collect()
}

#[salsa::tracked]
fn program_facts<'db>(db: &'db dyn salsa::Database, linked: Linked<'db>) -> Arc<ProgramFacts> {
    let (program, pointers, summaries) =
        (linked.program(db), points_to(db, linked), summaries(db, linked));
    let _span = tracing::info_span!("facts").entered();
    Arc::new(ProgramFacts::of(
        program,
        &summaries,
        &pointers.points_to,
        &mut pointers.tables().memory,
    ))
}

fn scope<'db>(
    db: &'db dyn salsa::Database,
    linked: Linked<'db>,
    member: Member<'db>,
) -> Scope<'db> {
    Scope {
        program: linked.program(db),
        points_to: &points_to(db, linked).points_to,
        facts: program_facts(db, linked),
        function: *member.id(db),
        summary: summary(db, *member.definition(db)),
    }
}

/// One for each instance of the function.
#[salsa::tracked]
fn skeleton<'db>(
    db: &'db dyn salsa::Database,
    linked: Linked<'db>,
    member: Member<'db>,
) -> Vec<Arc<Skeleton>> {
    let (scope, pointers) = (scope(db, linked, member), points_to(db, linked));
    let (instances, mut tables) =
        (&pointers.instances[scope.function.0 as usize], pointers.tables());
    instances.iter().map(|&instance| Arc::new(Skeleton::of(scope, instance, &mut tables))).collect()
}

#[salsa::tracked(no_eq)]
fn digests<'db>(db: &'db dyn salsa::Database, linked: Linked<'db>) -> Propagation {
    let (pointers, facts) = (points_to(db, linked), program_facts(db, linked).clone());
    let skeletons = linked.members(db).iter().map(|&member| &skeleton(db, linked, member)[..]);
    let skeletons = tracing::info_span!("skeletons").in_scope(|| Skeletons::new(skeletons, facts));
    let (entries, disabled) =
        (&pointers.points_to.entries, &linked.workspace(db).options(db).disabled_digests);
    Propagation::solve(skeletons, entries, disabled, &mut pointers.tables(), &|| {
        db.unwind_if_revision_cancelled()
    })
}

#[salsa::tracked]
fn views<'db>(
    db: &'db dyn salsa::Database,
    linked: Linked<'db>,
    member: Member<'db>,
) -> Vec<Option<Arc<View>>> {
    digests(db, linked).views(*member.id(db))
}

#[salsa::tracked(no_eq)]
fn accesses<'db>(
    db: &'db dyn salsa::Database,
    linked: Linked<'db>,
    member: Member<'db>,
) -> Arc<FunctionAccesses> {
    let (scope, views, pointers) =
        (scope(db, linked, member), views(db, linked, member), points_to(db, linked));
    Arc::new(propagation::accesses::find(scope, views, &mut pointers.tables()))
}

#[salsa::tracked(no_eq, returns(clone))]
fn verdicts<'db>(db: &'db dyn salsa::Database, linked: Linked<'db>) -> Arc<Verdicts> {
    let (pointers, propagation) = (points_to(db, linked), digests(db, linked));
    let functions = linked.members(db).iter().map(|&member| accesses(db, linked, member).clone());
    let functions: Vec<_> = tracing::info_span!("accesses").in_scope(|| functions.collect());
    let world = World {
        program: linked.program(db).clone(),
        summaries: summaries(db, linked),
        points_to: pointers.points_to.clone(),
        disabled: linked.workspace(db).options(db).disabled_digests.clone(),
        facts: program_facts(db, linked).clone(),
        library_calls: pointers.library_calls.clone(),
        traits: propagation.traits.clone(),
    };
    let check_cancelled = || db.unwind_if_revision_cancelled();
    Arc::new(Verdicts::reach(
        world,
        propagation,
        &functions,
        &mut pointers.tables(),
        &check_cancelled,
    ))
}

#[salsa::tracked(no_eq, returns(clone))]
pub fn analyse<'db>(db: &'db dyn salsa::Database, workspace: Workspace<'db>) -> Arc<Analysis> {
    let programs = link(db, workspace).iter().map(|&linked| verdicts(db, linked)).collect();
    db.unwind_if_revision_cancelled();
    Arc::new(Analysis::of(programs))
}
