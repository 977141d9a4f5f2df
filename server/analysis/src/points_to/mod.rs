//! One field-sensitive points-to solution per program, with its call graph.
//!
//! Small functions and allocation wrappers get an *instance* per call, so that their callers'
//! objects stay apart. Every other function has one instance, and only if something calls it.

mod builder;
mod calls;
mod cloning;
mod constraints;
mod copies;
mod extract;
mod finish;
mod graph;
mod inspect;
mod library;
mod outside;
mod roots;
mod rules;
mod symbols;

use std::sync::Arc;

pub use builder::{function_key, solve};
pub use constraints::{Constraints, NO_NUMBER, Wiring, static_ordinal};
pub use inspect::{Inspector, inspect};
pub use library::field_extent;
use racelens_ir::Name;
use racelens_platform::{Channel, Model, When};
use smallvec::SmallVec;

use crate::bitset::BitSet;
use crate::link::{FunctionId, GlobalId};
use crate::memory::{Extent, InstanceId, Memory, ObjectId, Offsets, Region, Targets};

/// A solution with the memory that its numbers refer to.
pub struct Solution {
    pub memory: Memory,
    pub points_to: PointsTo,
}

pub struct PointsTo {
    instances: Vec<Instance>,
    /// The targets of every instance's variables.
    variables: Vec<Targets>,
    /// Per object, the pointers that are stored in it.
    contents: Vec<Vec<(Offsets, u32, Targets)>>,
    /// The objects that a pointer from outside the program may point into.
    pub exposed: BitSet,
    /// Those of them that outside code which knows the program's types holds, and so may write.
    pub escaped: BitSet,
    /// The pointers that are loaded after they were copied as bytes.
    pub copied: Targets,
    /// What waits in each channel of a library.
    channels: Vec<(Channel, Targets)>,
    /// The variables that each bound of a linker section, such as `__start_X`, leads to.
    sections: Vec<(GlobalId, Targets)>,
    pub entries: Entries,
    /// The user's models, which [`Callee::Library`] may refer to.
    pub models: Arc<[(Name, Model)]>,
}

#[derive(Clone)]
pub struct Instance {
    pub function: FunctionId,
    /// The call that this copy was made for.
    pub made_for: Option<(InstanceId, u32)>,
    first_variable: u32,
    pub calls: Vec<ResolvedCall>,
    /// A run of the program enters it at most once.
    pub runs_once: bool,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct ResolvedCall {
    pub callees: SmallVec<[Callee; 1]>,
    /// The functions that code with no body starts as threads, or runs in the caller's thread.
    pub routines: SmallVec<[Callee; 1]>,
    /// The functions that such code is given here, to run later.
    pub given: Vec<(InstanceId, When)>,
    /// A callee with no body and no model knows the program's types, as a library does not.
    pub is_own_code: bool,
    /// It goes through a pointer of the crowd, so only their types speak for its callees.
    pub is_guessed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Callee {
    Body(InstanceId),
    Library(Name),
    /// It has no body and no model. A function pointer from outside has no name either.
    Unknown(Option<Name>),
}

/// The functions that run without a call from the program.
#[derive(Default, PartialEq, Eq)]
pub struct Entries {
    /// In the order of their priorities.
    pub constructors: Vec<InstanceId>,
    /// That of each constructor. Those with one priority run in any order.
    pub priorities: Vec<u32>,
    pub main: Option<InstanceId>,
    /// A library's functions, and those that the settings name.
    pub exported: Vec<InstanceId>,
    /// The other functions that outside code has got hold of.
    pub leaked: Vec<InstanceId>,
    /// Those of them that no call gives to it.
    pub loose: Vec<InstanceId>,
    pub at_process_exit: Vec<InstanceId>,
    pub at_quick_exit: Vec<InstanceId>,
    pub at_thread_exit: Vec<InstanceId>,
    /// Whether anything runs an event loop. If not, its callbacks may run anywhere.
    pub has_event_loop: bool,
}

impl Entries {
    /// The main thread runs the first of these, if anything.
    pub fn all(&self) -> impl Iterator<Item = InstanceId> + '_ {
        self.in_turn().chain(self.exported.iter().chain(&self.loose).copied())
    }

    /// Those that a thread runs at its start or at its end.
    pub fn in_turn(&self) -> impl Iterator<Item = InstanceId> + '_ {
        self.main.iter().chain(&self.constructors).copied().chain(self.at_exit())
    }

    pub fn at_exit(&self) -> impl Iterator<Item = InstanceId> + '_ {
        self.at_process_exit.iter().chain(&self.at_quick_exit).chain(&self.at_thread_exit).copied()
    }
}

impl ResolvedCall {
    pub fn routine_bodies(&self) -> impl Iterator<Item = InstanceId> + '_ {
        bodies(&self.routines)
    }
}

pub fn bodies(callees: &[Callee]) -> impl Iterator<Item = InstanceId> + '_ {
    callees.iter().filter_map(|callee| {
        if let Callee::Body(instance) = callee { Some(*instance) } else { None }
    })
}

fn find_model(models: &[(Name, Model)], name: Name) -> Option<&Model> {
    models
        .iter()
        .find(|model| model.0 == name)
        .map(|model| &model.1)
        .or_else(|| racelens_platform::lookup(&name))
}

impl PointsTo {
    pub fn instance(&self, id: InstanceId) -> &Instance {
        &self.instances[id.0 as usize]
    }

    pub fn instances(&self) -> impl Iterator<Item = (InstanceId, &Instance)> {
        (0..).map(InstanceId).zip(&self.instances)
    }

    pub fn model(&self, name: Name) -> Option<&Model> {
        find_model(&self.models, name)
    }

    pub fn targets(&self, instance: InstanceId, variable: u32) -> Targets {
        self.variables[(self.instance(instance).first_variable + variable) as usize]
    }

    /// The pointers that wait in a channel of a library.
    pub fn kept(&self, channel: Channel) -> Targets {
        self.channels.iter().find(|it| it.0 == channel).map_or(Targets::NONE, |it| it.1)
    }

    /// What the address of a variable means, if the linker makes it the bound of a section.
    pub fn section(&self, bound: GlobalId) -> Option<Targets> {
        self.sections.iter().find(|it| it.0 == bound).map(|it| it.1)
    }

    /// The pointers that are stored in an extent.
    pub fn loaded(&self, memory: &mut Memory, from: Extent) -> Targets {
        let mut stored = self.stored_at(memory, from);
        memory.union_of(&mut stored)
    }

    /// Every object that the pointers stored in an extent lead to, at any depth.
    pub fn reach(&self, memory: &Memory, from: Extent) -> BitSet {
        self.closure(memory, self.stored_at(memory, from))
    }

    fn stored_at(&self, memory: &Memory, from: Extent) -> Vec<Targets> {
        let mut stored = Vec::new();
        for Region { object, offsets } in memory.regions(from.targets) {
            let overlapping = self
                .stored_in(object)
                .iter()
                .filter(|cell| cell.0.overlaps(cell.1, offsets, from.size));
            stored.extend(overlapping.map(|cell| cell.2));
        }
        stored
    }

    fn stored_in(&self, object: ObjectId) -> &[(Offsets, u32, Targets)] {
        self.contents.get(object.0 as usize).map_or(&[], Vec::as_slice)
    }

    /// The objects of these sets, and all that they lead to.
    pub fn closure(&self, memory: &Memory, mut waiting: Vec<Targets>) -> BitSet {
        let (mut reached, mut seen) = (BitSet::default(), rustc_hash::FxHashSet::default());
        while let Some(targets) = waiting.pop() {
            if seen.insert(targets) {
                for region in
                    memory.regions(targets).filter(|region| reached.insert(region.object.0))
                {
                    waiting.extend(self.stored_in(region.object).iter().map(|cell| cell.2));
                }
            }
        }
        reached
    }
}
