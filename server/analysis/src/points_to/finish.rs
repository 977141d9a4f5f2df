//! Draws the conclusions from a solved graph: what is shared, what exists only once, and which
//! loop runs which event's callback.

use racelens_ir::{Linkage, Type};
use racelens_platform::{Action, When};

use super::builder::{Builder, Call, WORD};
use super::graph::Way;
use super::{Callee, PointsTo, Solution, bodies, find_model};
use crate::bitset::BitSet;
use crate::collections::OrderedSet;
use crate::memory::{
    Cell, InstanceId, Memory, Move, ObjectId, ObjectKey, Offsets, Region, Targets, UNBOUNDED,
    for_each_member, size_of,
};

impl Builder<'_> {
    /// The variables that outside code can name.
    fn public_variables(&self) -> Vec<ObjectId> {
        let globals = self.program.globals.iter().zip((0..).map(crate::link::GlobalId));
        let public = globals.filter(|((_, it), _)| {
            it.linkage != Linkage::Static && !it.is_thread_local && !it.is_hidden
        });
        public.map(|(_, id)| self.global_object(id)).collect()
    }

    /// The objects that outside code holds, or can name.
    fn exposed_roots(&mut self) -> Vec<Targets> {
        let public = self.public_variables().into_iter();
        let public = self
            .graph
            .memory
            .set_of(public.map(|object| Region { object, offsets: Offsets::at(0) }));
        vec![public, self.graph.targets(self.graph.kept), self.graph.targets(self.lent)]
    }

    /// A store through a pointer from outside may land in a public global of the right type.
    pub fn apply_foreign_stores(&mut self) {
        let vague = self.stores.extract_if(.., |store| self.graph.is_vague(store.0));
        let stores: OrderedSet<_> = vague.map(|store| store.1).collect();
        for object in self.public_variables().into_iter().filter(|_| !stores.is_empty()) {
            let description = self.graph.memory.object(object);
            let Some(ty) = description.ty.filter(|_| !description.is_const) else { continue };
            let mut written = Vec::new();
            for_each_member(ty, Offsets::at(0), &mut |member, offsets| {
                written.extend(
                    stores.iter().filter_map(|&store| written_part(store, member, offsets)),
                );
            });
            for (offsets, size) in written {
                let cell = self.graph.cell(Region { object, offsets }, size, Way::Write);
                self.graph.copy(cell, self.graph.foreign.into());
            }
        }
    }

    pub fn finish(&mut self) -> Solution {
        self.graph.close_crowd();
        for (instance, index) in (0..).map(InstanceId).zip(0..self.instances.len()) {
            for call in 0..self.instances[index].calls.len() as u32 {
                self.resolved((instance, call)).is_guessed = self.calls_crowd((instance, call));
            }
        }
        let exposed_roots = self.exposed_roots();
        let held = self.held_outside();
        self.connect_events(&held);
        self.connect_callbacks();
        let runs_once = self.instances_that_run_once();
        let channels = self
            .channels
            .iter()
            .filter(|(channel, _)| !channel.per_thread && !channel.is_carried)
            .map(|(_, &vertex)| vertex);
        let pools = self.graph.drawn_pools();
        let mut shared_roots: Vec<_> = channels
            .chain(pools.iter().copied())
            .chain([self.handed_over, self.numbers])
            .map(|vertex| self.graph.targets(vertex))
            .collect();
        shared_roots.extend(&exposed_roots);
        let always_shared = self.graph.memory.object_ids().filter(|&object| {
            let is_variable = matches!(
                self.graph.memory.key(object),
                ObjectKey::Global(_)
                    | ObjectKey::Static { .. }
                    | ObjectKey::Hidden(_)
                    | ObjectKey::Outside(_)
            );
            is_variable && !self.graph.memory.object(object).is_thread_local
        });
        let always_shared: Vec<_> =
            always_shared.map(|object| Region { object, offsets: Offsets::at(0) }).collect();
        shared_roots.push(self.graph.memory.set_of(always_shared));

        let (mut instances, mut variables) = (Vec::new(), Vec::new());
        for (instance, runs_once) in self.instances.iter_mut().zip(runs_once) {
            let (calls, first_variable) =
                (std::mem::take(&mut instance.calls), variables.len() as u32);
            instances.push(super::Instance { calls, first_variable, runs_once, ..*instance });
            let count = self.constraints[instance.function.0 as usize].variables;
            variables.extend((0..count).map(|it| self.graph.targets(instance.first_variable + it)));
        }
        let mut contents = Vec::new();
        for (object, cell) in self.graph.written_cells() {
            let stored = Some(self.graph.targets(cell.vertex)).filter(|&it| it != Targets::NONE);
            contents.resize_with(contents.len().max(object.0 as usize + 1), Vec::new);
            contents[object.0 as usize].extend(stored.map(|it| (cell.offsets, cell.size, it)));
        }
        let channels =
            self.channels.iter().map(|(&it, &kept)| (it, self.graph.targets(kept))).collect();
        let mut copied: Vec<_> = pools.into_iter().map(|pool| self.graph.targets(pool)).collect();
        let copied = self.graph.memory.union_of(&mut copied);
        let mut memory = std::mem::take(&mut self.graph.memory);
        for &(object, record, _) in self.graph.puns() {
            let object = self.graph.merged().get(&object).copied().unwrap_or(object);
            let puns = &mut memory.object_mut(object).puns;
            puns.extend(Some(record).filter(|record| !puns.contains(record)));
        }

        let in_loop: Vec<_> = memory.object_ids().map(|object| matches!(memory.key(object), ObjectKey::Heap { instance, call } if self.site((instance, call)).in_loop)).collect();
        let mut solution = PointsTo {
            instances,
            variables,
            contents,
            exposed: BitSet::default(),
            escaped: held,
            copied,
            channels,
            sections: self.symbols.sections.clone(),
            entries: std::mem::take(&mut self.entries),
            models: self.models.into(),
        };
        solution.exposed = solution.closure(&memory, exposed_roots);
        let shared = solution.closure(&memory, shared_roots);
        for object in memory.object_ids().filter(|&object| object > Memory::INERT) {
            let key = memory.key(object);
            let is_single = match key {
                ObjectKey::Local { instance, .. } | ObjectKey::Heap { instance, .. } => {
                    solution.instance(instance).runs_once && !in_loop[object.0 as usize]
                }
                _ => memory.object(object).is_single,
            };
            let description = memory.object_mut(object);
            description.is_single = is_single;
            description.is_shared =
                shared.contains(object.0) && !description.is_const && !key.is_code();
        }
        self.graph.merged().iter().for_each(|(&object, &summary)| memory.merge(object, summary));
        Solution { memory, points_to: solution }
    }

    /// How often a call runs its routines, and the control if it is a once on one known object.
    fn routine_runs(&mut self, call: Call) -> (bool, Option<Cell>) {
        let callees = self.resolved(call).callees.clone();
        let model = if let [Callee::Library(name)] = callees[..] {
            find_model(self.models, name)
        } else {
            None
        };
        match model.map(|model| &model.action) {
            Some(Action::Create { .. }) => (false, None),
            Some(&Action::Once { control, .. }) => {
                let control = self
                    .argument(call, control.into())
                    .map(|control| self.graph.targets_of(control));
                (false, control.and_then(|control| self.graph.memory.single_cell(control)))
            }
            _ => (true, None),
        }
    }

    fn instances_that_run_once(&mut self) -> Vec<bool> {
        let count = self.instances.len();
        let mut entered = vec![0u32; count];
        let mut dependents = vec![Vec::new(); count];
        let mut controls = rustc_hash::FxHashSet::default();
        let roots = self
            .entries
            .constructors
            .iter()
            .chain(&self.entries.main)
            .chain(&self.entries.at_process_exit)
            .chain(&self.entries.at_quick_exit);
        roots.for_each(|root| entered[root.0 as usize] += 1);
        self.callbacks.iter().flatten().for_each(|callback| entered[callback.0 as usize] += 2);
        for (caller, dependents) in dependents.iter_mut().enumerate() {
            for number in 0..self.instances[caller].calls.len() {
                let call = (InstanceId(caller as u32), number as u32);
                let (repeats, control) = if self.resolved(call).routines.is_empty() {
                    (false, None)
                } else {
                    self.routine_runs(call)
                };
                let (resolved, in_loop) =
                    (&self.instances[caller].calls[number], self.site(call).in_loop);
                for &(callee, when) in &resolved.given {
                    // One that runs at exit counts as a root already.
                    let is_root = matches!(when, When::ProcessExit | When::QuickExit);
                    entered[callee.0 as usize] += 2 * u32::from(!is_root || in_loop);
                    dependents.push(callee.0 as usize);
                }
                for callee in bodies(&resolved.callees).chain(resolved.routine_bodies()) {
                    match control {
                        Some(control) => {
                            entered[callee.0 as usize] +=
                                u32::from(controls.insert((callee, control)))
                        }
                        None => {
                            entered[callee.0 as usize] += 1 + u32::from(repeats || in_loop);
                            dependents.push(callee.0 as usize);
                        }
                    }
                }
            }
        }
        let mut runs_once: Vec<bool> = entered.iter().map(|&times| times <= 1).collect();
        let mut waiting: Vec<usize> = (0..count).filter(|&instance| !runs_once[instance]).collect();
        while let Some(caller) = waiting.pop() {
            waiting.extend(
                dependents[caller].iter().filter(|&&callee| std::mem::take(&mut runs_once[callee])),
            );
        }
        runs_once
    }
}

/// The part of a member that a store to this field, or to a bare pointer, may write.
fn written_part(store: Option<(Type, u32)>, member: Type, at: Offsets) -> Option<(Offsets, u32)> {
    match store {
        None => member.is_pointer().then_some((at, WORD)),
        Some((record, _)) if record != member => None,
        Some((record, field)) => {
            match record.as_record().and_then(|record| record.fields.get(field as usize)) {
                Some(field) => Some((at.moved(Move::By(field.offset as i64))?, size_of(field.ty))),
                None => Some((at, size_of(record).min(UNBOUNDED - 1))),
            }
        }
    }
}
