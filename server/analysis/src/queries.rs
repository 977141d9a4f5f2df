//! The salsa queries, each as narrow as lets an edit skip the next.
//!
//! A summary depends on one function's body. The points-to solution depends on the summaries'
//! constraints alone, so an edit that moves no pointer does not solve it again. Loops and
//! recursion are solved inside a query, never by salsa's cycles.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, PoisonError};

use racelens_ir::{Definition, Module, Name};

use crate::link::{Interface, Program};
use crate::points_to::{Constraints, Solution};
use crate::solved::Solved;
use crate::solver::Memo;
use crate::summary::Summary;
use crate::{Analysis, Options};

/// Everything that is analysed together.
#[salsa::interned(debug)]
pub struct Workspace<'db> {
    pub modules: Vec<Module<'db>>,
    pub options: Options,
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

#[salsa::tracked]
fn link<'db>(db: &'db dyn salsa::Database, workspace: Workspace<'db>) -> Vec<Arc<Program>> {
    let interfaces: Vec<_> =
        workspace.modules(db).iter().map(|&module| interface(db, module)).collect();
    crate::link::link(&interfaces, workspace.options(db)).into_iter().map(Arc::new).collect()
}

/// The definitions that were passed over for a namesake.
pub fn rivals<'db>(db: &'db dyn salsa::Database, workspace: Workspace<'db>) -> Vec<crate::Rival> {
    link(db, workspace).iter().flat_map(|program| &program.rivals).copied().collect()
}

fn definitions<'db>(
    db: &'db dyn salsa::Database,
    workspace: Workspace<'db>,
    program: &Program,
) -> Vec<Definition<'db>> {
    let modules: Vec<_> = workspace.modules(db).iter().map(|module| module.functions(db)).collect();
    program
        .functions
        .iter()
        .map(|function| modules[function.module as usize][function.index as usize])
        .collect()
}

#[salsa::tracked(no_eq)]
fn points_to<'db>(
    db: &'db dyn salsa::Database,
    workspace: Workspace<'db>,
    program: usize,
) -> Option<Arc<Solution>> {
    let program = link(db, workspace).get(program)?;
    let all: Vec<_> = definitions(db, workspace, program)
        .into_iter()
        .map(|function| constraints(db, function).clone())
        .collect();
    Some(Arc::new(crate::points_to::solve(program, &all, workspace.options(db), &|| {
        db.unwind_if_revision_cancelled()
    })))
}

/// Does the work on a module that needs no other, so that modules can be prepared in parallel.
pub fn prepare<'db>(db: &'db dyn salsa::Database, module: Module<'db>) {
    interface(db, module);
    module.functions(db).iter().for_each(|&function| _ = constraints(db, function));
}

/// It reads no input, so each program keeps one for as long as its workspace lives.
#[salsa::tracked(no_eq)]
fn memo<'db>(
    _db: &'db dyn salsa::Database,
    _workspace: Workspace<'db>,
    _program: usize,
) -> Mutex<Memo> {
    Mutex::default()
}

#[salsa::tracked(no_eq, returns(clone))]
fn solved<'db>(
    db: &'db dyn salsa::Database,
    workspace: Workspace<'db>,
    index: usize,
) -> Option<Arc<Solved>> {
    let program = link(db, workspace).get(index)?;
    let functions = definitions(db, workspace, program).into_iter();
    let summaries = functions.map(|function| summary(db, function).clone()).collect();
    let solution = points_to(db, workspace, index).as_ref()?;
    let mut memo = memo(db, workspace, index).lock().unwrap_or_else(PoisonError::into_inner);
    let solve = || {
        let world = memo.revise(program, summaries, solution, workspace.options(db));
        let (earlier, check_cancelled) =
            (memo.solved.clone(), || db.unwind_if_revision_cancelled());
        Arc::new(Solved::new(world, &mut memo, earlier.as_deref(), &check_cancelled))
    };
    let solved = catch_unwind(AssertUnwindSafe(solve)).unwrap_or_else(|payload| {
        // Cancellation leaves the memo consistent, since it takes only finished evaluations.
        if !payload.is::<salsa::Cancelled>() {
            *memo = Memo::default();
        }
        resume_unwind(payload)
    });
    memo.solved = Some(solved.clone());
    Some(solved)
}

#[salsa::tracked(no_eq, returns(clone))]
pub fn analyse<'db>(db: &'db dyn salsa::Database, workspace: Workspace<'db>) -> Arc<Analysis> {
    let programs = 0..link(db, workspace).len();
    let solved = programs.filter_map(|index| solved(db, workspace, index)).collect();
    db.unwind_if_revision_cancelled();
    Arc::new(Analysis::of(solved))
}
