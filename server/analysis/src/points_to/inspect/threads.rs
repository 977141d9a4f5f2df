//! The call graph as the `debug` command shows it: its threads, what each reaches, and its size.

use std::collections::VecDeque;

use racelens_ir::Name;
use racelens_platform::{Action, When};

use super::{Inspector, prefixed};
use crate::bitset::BitSet;
use crate::collections::{OrderedMap, components};
use crate::memory::{InstanceId, ObjectId};
use crate::points_to::{Callee, ResolvedCall, bodies};
use crate::{Piece, Text};

/// How many lines each list of the statistics has.
const LARGEST: usize = 12;

type Call = (InstanceId, u32);

impl Inspector<'_> {
    fn creates_threads(&self, call: &ResolvedCall) -> bool {
        let model = |callee: &Callee| {
            if let Callee::Library(name) = *callee {
                self.solution.points_to.model(name)
            } else {
                None
            }
        };
        call.callees
            .iter()
            .filter_map(model)
            .any(|model| matches!(model.action, Action::Create { .. }))
    }

    /// The calls of an instance that stay in its thread, each with one callee.
    fn callees(&self, instance: InstanceId) -> impl Iterator<Item = (u32, InstanceId)> {
        (0..).zip(&self.solution.points_to.instance(instance).calls).flat_map(|(number, call)| {
            let stays = !call.routines.is_empty() && !self.creates_threads(call);
            bodies(&call.callees)
                .chain(call.routine_bodies().filter(move |_| stays))
                .map(move |it| (number, it))
        })
    }

    /// Each thread's name, with the instances that it starts in and the call that makes each run.
    fn threads(&self) -> OrderedMap<String, Vec<(InstanceId, Option<Call>)>> {
        let (entries, mut threads) =
            (&self.solution.points_to.entries, OrderedMap::<_, Vec<_>>::default());
        let mut add = |name: &str, start, call| {
            threads.entry(name.to_owned()).or_default().push((start, call))
        };
        entries
            .constructors
            .iter()
            .chain(&entries.main)
            .for_each(|&it| add("the main thread", it, None));
        entries.exported.iter().for_each(|&it| add("the library's callers", it, None));
        entries.loose.iter().for_each(|&it| add("callbacks of outside code", it, None));
        for (id, instance) in self.solution.points_to.instances() {
            for (call, number) in instance.calls.iter().zip(0..) {
                for routine in call.routine_bodies().filter(|_| self.creates_threads(call)) {
                    add(
                        &format!("thread {}", self.reference(routine).name),
                        routine,
                        Some((id, number)),
                    );
                }
                for &(routine, when) in &call.given {
                    let name = match when {
                        When::Signal => "signal handlers",
                        When::Anytime => "callbacks of outside code",
                        When::ProcessExit | When::QuickExit | When::ThreadExit => "exit handlers",
                        _ => continue,
                    };
                    add(name, routine, Some((id, number)));
                }
            }
        }
        threads
    }

    /// What some instances lead to, the nearest first, each with the call that leads to it.
    fn reached(
        &self,
        starts: &[(InstanceId, Option<Call>)],
    ) -> OrderedMap<InstanceId, Option<Call>> {
        let mut reached: OrderedMap<_, _> = starts.iter().map(|it| (it.0, None)).collect();
        let mut waiting: VecDeque<_> = reached.keys().copied().collect();
        while let Some(caller) = waiting.pop_front() {
            for (number, callee) in self.callees(caller) {
                reached.entry(callee).or_insert_with(|| {
                    waiting.push_back(callee);
                    Some((caller, number))
                });
            }
        }
        reached
    }

    fn at(&self, words: String, call: Call) -> Text {
        Text(vec![Piece::Words(words), Piece::FileAndLine(self.call_site(call))])
    }

    /// For each thread that reaches a function, the shortest chain of calls.
    pub fn explain_reach(&self, function: Name) -> Vec<Text> {
        let mut lines = Vec::new();
        for (name, starts) in self.threads() {
            let reached = self.reached(&starts);
            let Some(&end) = reached.keys().find(|&&it| self.reference(it).name == function) else {
                continue;
            };
            let chain: Vec<_> =
                std::iter::successors(Some(end), |it| Some(reached[it]?.0)).collect();
            lines.push(name.as_str().into());
            for &instance in chain.iter().rev() {
                let name = self.reference(instance).name;
                let given = starts.iter().find(|it| it.0 == instance).and_then(|it| it.1);
                lines.push(match (reached[&instance], given) {
                    (Some(call), _) => self.at(format!("  calls {name} at "), call),
                    (None, Some(call)) => self.at(format!("  runs {name}, from "), call),
                    (None, None) => format!("  runs {name}").as_str().into(),
                });
            }
        }
        lines
    }

    fn count_functions(&self, instances: impl Iterator<Item = InstanceId>) -> usize {
        instances.map(|it| self.function_of(it).0).collect::<BitSet>().iter().count()
    }

    pub fn statistics(&self) -> Vec<Text> {
        let (points_to, memory) = (&self.solution.points_to, &self.solution.memory);
        let instances = self.instances();
        let edges: Vec<Vec<u32>> =
            instances.iter().map(|&it| self.callees(it).map(|it| it.1.0).collect()).collect();
        let (component, is_recursive) = components(&edges);
        let mut groups = OrderedMap::<_, Vec<_>>::default();
        for &instance in instances.iter().filter(|it| is_recursive[it.0 as usize]) {
            groups.entry(component[instance.0 as usize]).or_default().push(instance);
        }
        let sizes = points_to.variables.iter().map(|&it| memory.members(it).len());
        let distinct: rustc_hash::FxHashSet<_> = points_to.variables.iter().collect();
        let counts = [
            ("functions", self.count_functions(instances.iter().copied())),
            ("instances", instances.len()),
            (
                "largest recursive group",
                groups
                    .into_values()
                    .map(|it| self.count_functions(it.into_iter()))
                    .max()
                    .unwrap_or(0),
            ),
            ("objects", memory.object_ids().count()),
            ("shared", memory.object_ids().filter(|&it| memory.object(it).is_shared).count()),
            ("escaped", points_to.escaped.iter().count()),
            ("pointers", sizes.len()),
            ("distinct sets", distinct.len()),
            ("mean targets", sizes.clone().sum::<usize>() / sizes.len().max(1)),
            ("most targets", sizes.max().unwrap_or(0)),
        ];
        let counts = counts.into_iter().chain(self.builder.graph.statistics());
        let counts: Vec<_> = counts.map(|(name, count)| format!("{name}: {count}")).collect();
        let mut lines: Vec<Text> =
            vec![format!("solved in {:.2} s; {}", self.seconds, counts.join(", ")).as_str().into()];
        for (name, starts) in self.threads() {
            let (first, all) = (
                self.count_functions(starts.iter().map(|it| it.0)),
                self.count_functions(self.reached(&starts).into_keys()),
            );
            let example = self.reference(starts[0].0).name;
            lines.push(
                format!("{name}: starts in {first} (such as {example}), reaches {all}")
                    .as_str()
                    .into(),
            );
        }
        let mut calls = self.indirect_calls();
        calls.sort_by_key(|it| (std::cmp::Reverse(it.functions.len()), it.site));
        calls.dedup_by_key(|it| it.site);
        for call in calls.iter().take(LARGEST) {
            let words = Piece::Words(format!("{} callees at ", call.functions.len()));
            lines.push(Text(vec![words, Piece::FileAndLine(call.site)]));
        }
        let mut widest: Vec<_> = (0..self.builder.graph.vertex_count())
            .map(|it| (self.builder.graph.set(it), it))
            .collect();
        widest.sort_unstable();
        let mut widest: Vec<_> = widest
            .chunk_by(|a, b| a.0 == b.0)
            .map(|it| (self.builder.graph.objects(it[0].1).count(), it))
            .collect();
        widest.sort_by_key(|it| std::cmp::Reverse(it.0 * it.1.len()));
        for (targets, pointers) in widest.into_iter().take(LARGEST) {
            let label =
                pointers.iter().take(20).find_map(|it| self.label(it.1)).unwrap_or_default();
            lines.push(prefixed(
                &format!("{targets} targets shared by {} pointers, such as ", pointers.len()),
                label,
            ));
        }
        let mut puns = OrderedMap::<_, Vec<ObjectId>>::default();
        for &(object, record, view) in self.builder.graph.puns() {
            puns.entry((record, view)).or_default().push(object);
        }
        puns.sort_by(|_, one, _, other| other.len().cmp(&one.len()));
        for (&(record, view), objects) in puns.iter().take(LARGEST) {
            let name =
                record.as_record().and_then(|it| it.name).map_or("a record", |it| it.as_str());
            let mut line = prefixed(
                &format!("{} taken for {name} in ", objects.len()),
                self.label(view).unwrap_or_default(),
            );
            line.0.extend(prefixed(", such as ", self.describe(objects[0])).0);
            lines.push(line);
        }
        lines.extend(self.crowds());
        lines
    }
}
