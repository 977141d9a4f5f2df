//! Gives a solution the numbers that earlier solutions had for the same instances, objects and
//! sets. The solver can then tell what an edit changed, and keep its work on the rest.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Callee, Entries, Instance, PointsTo, Solution};
use crate::collections::Interner;
use crate::link::{FunctionId, Program};
use crate::memory::{Fingerprints, InstanceId, Memory, ObjectId, ObjectKey, Targets};
use crate::store::fingerprint;

/// A function, the instance that it was copied for, and which of those copies it is.
type Lineage = (FunctionId, Option<InstanceId>, u32);

/// The instances of all solutions so far. They must be of equal programs.
#[derive(Default)]
pub struct InstanceNumbers(Interner<Lineage>);

impl InstanceNumbers {
    /// The lasting number of each instance.
    fn of(&mut self, solution: &PointsTo) -> Vec<InstanceId> {
        let (mut ids, mut copies) = (Vec::new(), FxHashMap::<_, u32>::default());
        for instance in &solution.instances {
            let caller = instance.made_for.map(|call| ids[call.0.0 as usize]);
            let count = copies.entry((instance.function, caller)).or_default();
            *count += 1;
            ids.push(InstanceId(self.0.intern((instance.function, caller, *count))));
        }
        ids
    }

    fn fingerprints(&self, program: &Program) -> Fingerprints {
        let functions = program.functions.iter();
        let globals = program.globals.iter();
        let mut names = Fingerprints {
            functions: functions
                .map(|it| fingerprint((it.signature.name.as_str(), it.module)))
                .collect(),
            globals: globals.map(|(module, it)| fingerprint((it.name.as_str(), module))).collect(),
            instances: Vec::new(),
        };
        for (function, caller, copy) in (0..self.0.len()).map(|number| self.0[number]) {
            let caller = caller.map(|caller| names.instances[caller.0 as usize]);
            names.instances.push(fingerprint((names.functions[function.0 as usize], caller, copy)));
        }
        names
    }
}

impl Solution {
    /// Makes its objects the current ones of `memory`.
    pub fn renumbered(
        &self,
        program: &Program,
        numbers: &mut InstanceNumbers,
        memory: &mut Memory,
    ) -> PointsTo {
        let old = &self.points_to;
        let ids = numbers.of(old);
        let id = |instance: InstanceId| ids[instance.0 as usize];
        let described = self.memory.object_ids().map(|object| {
            let key = match self.memory.key(object) {
                ObjectKey::Local { instance, number } => {
                    ObjectKey::Local { instance: id(instance), number }
                }
                ObjectKey::Heap { instance, call } => {
                    ObjectKey::Heap { instance: id(instance), call }
                }
                ObjectKey::Unnamed(instance) => ObjectKey::Unnamed(id(instance)),
                other => other,
            };
            (key, self.memory.object(object).clone())
        });
        let objects = memory.adopt_objects(described, Arc::new(numbers.fingerprints(program)));
        let object = |old: u32| objects[old as usize];
        let sets = memory.copy_sets(&self.memory, &objects);
        let set = |old: Targets| sets[old.number() as usize];

        let mut instances = vec![Instance::UNUSED; numbers.0.len() as usize];
        for (instance, &new) in old.instances.iter().zip(&ids) {
            let mut instance = instance.clone();
            instance.made_for = instance.made_for.map(|(caller, call)| (id(caller), call));
            let calls = instance.calls.iter_mut();
            for callee in calls.flat_map(|call| call.callees.iter_mut().chain(&mut call.routines)) {
                if let Callee::Body(body) = callee {
                    *body = id(*body);
                }
            }
            let given = instance.calls.iter_mut().flat_map(|call| &mut call.given);
            given.for_each(|given| given.0 = id(given.0));
            instances[new.0 as usize] = instance;
        }
        let mut contents = Vec::new();
        for (cells, ObjectId(new)) in old.contents.iter().zip(objects.iter().copied()) {
            contents.resize(contents.len().max(new as usize + 1), Vec::new());
            contents[new as usize] = cells.iter().map(|it| (it.0, it.1, set(it.2))).collect();
        }
        let all = |list: &[InstanceId]| list.iter().copied().map(id).collect();
        PointsTo {
            instances,
            variables: old.variables.iter().copied().map(set).collect(),
            contents,
            exposed: old.exposed.iter().map(|old| object(old).0).collect(),
            escaped: old.escaped.iter().map(|old| object(old).0).collect(),
            channels: old.channels.iter().map(|it| (it.0, set(it.1))).collect(),
            sections: old.sections.iter().map(|it| (it.0, set(it.1))).collect(),
            entries: Entries {
                priorities: old.entries.priorities.clone(),
                loose: all(&old.entries.loose),
                at_quick_exit: all(&old.entries.at_quick_exit),
                constructors: all(&old.entries.constructors),
                main: old.entries.main.map(id),
                exported: all(&old.entries.exported),
                leaked: all(&old.entries.leaked),
                at_process_exit: all(&old.entries.at_process_exit),
                at_thread_exit: all(&old.entries.at_thread_exit),
                has_event_loop: old.entries.has_event_loop,
            },
            models: old.models.clone(),
            callbacks: old.callbacks.iter().map(|callback| callback.map(id)).collect(),
            in_use: ids,
        }
    }
}
