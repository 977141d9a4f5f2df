//! The functions that library rows run or register, and which call then runs which of them.

use racelens_platform::{Channel, Passed, Routine, When};

use super::transfer::Printing;
use crate::bitset::BitSet;
use crate::memory::{InstanceId, Memory, ObjectKey, size_of};
use crate::points_to::Callee;
use crate::points_to::builder::{Builder, Call, WORD, Watcher};
use crate::points_to::graph::Source;

/// Calls whose routines are matched up once the solution is known.
#[derive(Default)]
pub struct Events {
    /// Each with the loops that it may belong to.
    registrations: Vec<(Call, When, Option<Source>)>,
    /// Each with the loops that it may run.
    pub runs: Vec<(Call, Option<Source>)>,
    pub group_runs: Vec<(Call, &'static str)>,
    /// The callbacks of all groups, which a library function with no row may run too.
    pub in_groups: Vec<InstanceId>,
    pub(super) printing: Printing,
}

impl Builder<'_> {
    pub(super) fn register(
        &mut self,
        call: Call,
        routine: Routine,
        passed: &[Passed],
        when: When,
        results: Option<Channel>,
    ) {
        let arguments: Vec<_> = passed.iter().map(|&passed| self.passed(call, passed)).collect();
        let later = Some(when).filter(|&when| when != When::DuringCall);
        if later.is_some() {
            let loops = self.loops_of(call, when, &arguments);
            self.events.registrations.push((call, when, loops));
        }
        for &argument in arguments.iter().flatten() {
            if !matches!(when, When::DuringCall | When::ThreadExit | When::InGroup(_)) {
                self.graph.copy(self.handed_over, argument);
            }
            // A function of the same library that has no row may hand it back.
            if matches!(when, When::Anytime | When::InEventLoop { .. }) {
                self.keep_in_library(argument);
            }
        }
        let result = results.map(|channel| self.channel(channel));
        result.into_iter().for_each(|result| self.graph.copy(self.handed_over, result.into()));
        for holder in self.holders(call, routine) {
            let arguments = arguments.clone();
            let watcher = Watcher::Routine { call, arguments, result, may_clone: false, later };
            self.watch(holder.vertex, watcher);
        }
    }

    /// The pointers to a routine.
    fn holders(&mut self, call: Call, routine: Routine) -> Vec<Source> {
        let only = match routine {
            Routine::Argument(index) => self.pointer_argument(call, index),
            Routine::Arguments(first, last) => {
                return (first..=last).filter_map(|it| self.pointer_argument(call, it)).collect();
            }
            Routine::StoredIn(index) => self.buffer(call, index, &[]).map(|(records, size)| {
                let stored = self.graph.add_vertices(1);
                self.load_all(stored, records, size);
                stored.into()
            }),
            Routine::Field(index, name) => self.load_field(call, index, name),
            Routine::Variable(name) => self.library_variable(name).map(|address| {
                let stored = self.graph.add_vertices(1);
                self.load_all(stored, address, WORD);
                stored.into()
            }),
            Routine::Kept(channel) => Some(self.channel(channel).into()),
        };
        Vec::from_iter(only)
    }

    /// For a group, these are the handles and all else that the callback is given.
    fn loops_of(&mut self, call: Call, when: When, given: &[Option<Source>]) -> Option<Source> {
        if matches!(when, When::InGroup(_)) {
            let handles = self.graph.add_vertices(1);
            given.iter().flatten().for_each(|&argument| self.graph.copy(handles, argument));
            return Some(handles.into());
        }
        let When::InEventLoop { event, event_loop } = when else { return None };
        let named = event_loop.and_then(|index| self.pointer_argument(call, index));
        let size = event.and_then(|index| self.pointee(call, index)).map_or(WORD, size_of);
        let Some(event) = event.and_then(|index| self.pointer_argument(call, index)) else {
            return named;
        };
        let loops = self.graph.add_vertices(1);
        self.graph.load(loops, event, size);
        named.into_iter().for_each(|named| self.graph.copy(loops, named));
        Some(loops.into())
    }

    fn passed(&mut self, call: Call, passed: Passed) -> Option<Source> {
        let (name, contents) = match passed {
            Passed::Number => return None,
            Passed::Argument(index) => return self.pointer_argument(call, index),
            Passed::Inside(index) => return self.inside(call, index),
            Passed::Kept(channel) => return Some(self.channel(channel).into()),
            Passed::Private => return Some(self.pointer_to(Memory::INERT)),
            Passed::Unknown => return Some(self.handed_back(None)),
            Passed::HoldingUnknown => (None, self.handed_back(None)),
            Passed::Holding(channel) => (Some(channel.name), self.channel(channel).into()),
        };
        let name = format!("{} for a callback", name.unwrap_or("memory"));
        let holder =
            self.private_object(ObjectKey::Hidden(racelens_ir::Name::from(&name).as_str()));
        self.fill(holder, contents, WORD);
        Some(holder)
    }

    /// The objects among a pointer's targets; `None` if it may be a loop of outside code.
    fn event_loops(&mut self, pointer: Option<Source>) -> Option<BitSet> {
        let mut loops = BitSet::default();
        for object in pointer.into_iter().flat_map(|it| self.graph.objects(it.vertex)) {
            match self.graph.memory.key(object) {
                ObjectKey::Foreign | ObjectKey::Wild | ObjectKey::Outside(_) => return None,
                ObjectKey::Inert | ObjectKey::Function(_) | ObjectKey::External(_) => {}
                _ => _ = loops.insert(object.0),
            }
        }
        Some(loops)
    }

    /// The calls of the program's own outside code that are given one of these handles.
    fn own_calls_given(&mut self, handles: &BitSet) -> Vec<Call> {
        let mut calls = Vec::from_iter(self.outside.own_calls.iter().copied());
        calls.retain(|&call| {
            (0..self.site(call).arguments.len()).any(|index| {
                let Some(pointer) = self.argument(call, index) else { return false };
                let targets = self.graph.targets(pointer.vertex);
                self.graph.memory.regions(targets).any(|it| handles.contains(it.object.0))
            })
        });
        calls
    }

    /// Hands each registered function to the calls that run it. `held` is what outside code holds.
    pub fn connect_events(&mut self, held: &BitSet) {
        let Events { mut registrations, runs, group_runs, .. } = std::mem::take(&mut self.events);
        self.entries.has_event_loop = !runs.is_empty() && self.program.main.is_some();
        let runs: Vec<_> =
            runs.iter().map(|&(run, it)| (run, self.event_loops(it).unwrap_or_default())).collect();
        registrations.dedup_by_key(|it| (it.0, it.1));
        for (call, when, loops) in registrations {
            let given = self.resolved(call).given.iter();
            let callbacks: Vec<_> = given.filter(|it| it.1 == when).map(|it| it.0).collect();
            let has_other_time = self.resolved(call).given.iter().any(|it| it.1 != when);
            let loops = self.event_loops(loops);
            let (is_outside, loops) = (loops.is_none(), loops.unwrap_or_default());
            let runners: Vec<_> = match when {
                When::InEventLoop { .. } => {
                    let may_run =
                        |run: &BitSet| loops.is_empty() || run.is_empty() || run.intersects(&loops);
                    runs.iter().filter(|run| may_run(&run.1)).map(|run| run.0).collect()
                }
                When::InGroup(group) => {
                    self.events.in_groups.extend(&callbacks);
                    let runs = group_runs.iter().filter(|run| run.1 == group).map(|run| run.0);
                    runs.chain(self.own_calls_given(&loops)).collect()
                }
                _ => {
                    match when {
                        When::ProcessExit => self.entries.at_process_exit.extend(callbacks),
                        When::QuickExit => self.entries.at_quick_exit.extend(callbacks),
                        When::ThreadExit => self.entries.at_thread_exit.extend(callbacks),
                        _ => {}
                    }
                    continue;
                }
            };
            let is_run_elsewhere = match when {
                // A library runs a group only in its caller, but missing code may be that caller.
                When::InGroup(_) => {
                    runners.is_empty() && !has_other_time && !self.outside.own_calls.is_empty()
                }
                _ => runners.is_empty() || is_outside || loops.intersects(held),
            };
            if is_run_elsewhere || self.program.main.is_none() {
                let given = self.resolved(call).given.iter_mut();
                given.filter(|it| it.1 == when).for_each(|it| it.1 = When::Anytime);
            }
            for run in runners {
                let routines = &mut self.resolved(run).routines;
                for callback in callbacks.iter().map(|&callback| Callee::Body(callback)) {
                    if !routines.contains(&callback) {
                        routines.push(callback);
                    }
                }
            }
        }
    }
}
