//! What is known on arrival at a statement, and of a function as a whole.

use racelens_ir::{NodeId, Op, Operand};

use crate::bitset::BitSet;
use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::{Phrase, Place};
use crate::link::FunctionId;
use crate::solved::Solved;
use crate::summary::direct_callee;
use crate::{Arrival, Note, Piece, Text};

/// The lists that say what may be so. The others say what is sure.
const MAY_LISTS: [&str; 2] = ["threads", "threads started"];

impl Solved {
    pub fn arrival(&self, function: FunctionId, node: NodeId) -> Arrival {
        let digests = self.digests_at(function, node);
        if digests.is_empty() {
            return Arrival::Unreachable(self.why_unreachable(function, node));
        }
        Arrival::Reached(
            self.lists(&digests)
                .into_iter()
                .map(|(label, items)| Text::from(label).then(": ").then(items))
                .collect(),
        )
    }

    pub fn locks_at(&self, function: FunctionId, node: NodeId) -> Vec<Text> {
        let digests = self.digests_at(function, node);
        let locks: OrderedSet<_> =
            digests.iter().flat_map(|it| self.digest(it).lockset.sure()).collect();
        locks.into_iter().map(|(lock, _)| self.name_object(lock.targets)).collect()
    }

    fn lists(&self, digests: &BitSet) -> OrderedMap<&'static str, Text> {
        let mut counts: OrderedMap<&str, OrderedMap<Phrase, usize>> = OrderedMap::default();
        for digest in self.round.digests.sorted(digests) {
            for (label, phrase) in self
                .digest(digest)
                .describe(&self.round.facts)
                .into_iter()
                .collect::<OrderedSet<_>>()
            {
                let is_sure = phrase.template != Phrase::ON_SOME_PATHS;
                let phrase = if is_sure { phrase } else { Phrase::of(phrase.subjects[0]) };
                *counts.entry(label).or_default().entry(phrase).or_default() +=
                    usize::from(is_sure);
            }
        }
        let all = digests.iter().count();
        let list = |label: &str, counts: OrderedMap<Phrase, usize>| {
            let mut named: OrderedMap<Text, usize> = OrderedMap::default();
            let is_only = counts.len() == 1;
            for (phrase, count) in
                counts.into_iter().filter(|(phrase, _)| is_only || phrase.template != "none")
            {
                *named.entry(self.say(phrase)).or_default() += count;
            }
            let items = named.into_iter().map(|(name, count)| {
                name.then(if count >= all || MAY_LISTS.contains(&label) {
                    ""
                } else {
                    " (on some paths)"
                })
            });
            Text::list(items, ", ")
        };
        counts.into_iter().map(|(label, counts)| (label, list(label, counts))).collect()
    }

    fn why_unreachable(&self, function: FunctionId, node: NodeId) -> Text {
        if self.contexts(function).next().is_none() {
            return "nothing calls this function".into();
        }
        let body = &self.world.summary(function).body;
        let Some(stretch) = self.stretch(function, node) else {
            return "no path leads here".into();
        };
        let mut sources = vec![Vec::new(); body.blocks.len()];
        for (block, index) in body.blocks.iter().zip(0..) {
            crate::summary::successors(&block.exit)
                .into_iter()
                .for_each(|target| sources[target as usize].push(index));
        }
        // Walks back to the last code that is reached.
        let (mut waiting, mut seen) = (vec![(stretch.0, stretch.1 as usize)], BitSet::default());
        while let Some((block, end)) = waiting.pop() {
            let mut calls = body.blocks[block as usize].nodes[..end]
                .iter()
                .rev()
                .filter(|&&node| matches!(body.op(Operand::Node(node)), Some(Op::Call(_))));
            if let Some(&call) = calls.find(|&&call| !self.digests_at(function, call).is_empty()) {
                let after = (block, body.position_of[call.0 as usize] + 1);
                if self.visits(function, after).is_empty() {
                    return self.why_no_return(Place { function, node: call }, 0);
                }
            } else if self.visits(function, (block, 0)).is_empty() {
                let unseen = sources[block as usize].iter().filter(|&&source| seen.insert(source));
                waiting.extend(
                    unseen.map(|&source| (source, body.blocks[source as usize].nodes.len())),
                );
            }
        }
        "the conditions on the way here are never all true".into()
    }

    fn why_no_return(&self, call: Place, depth: u32) -> Text {
        let at_line =
            |words: Text| words.then(" at line ").then(Piece::Line(self.world.site(call)));
        for context in self.contexts(call.function) {
            if let Some(blocked) = context.blocked.iter().find(|it| it.0 == call.node) {
                return at_line("the wait".into())
                    .then(" can never return: ")
                    .then(self.say(blocked.2));
            }
            let calls = context.calls.iter().filter(|it| it.node == call.node && depth < 4);
            for callee in calls.map(|it| &self.round.contexts[it.callee]) {
                if let Some(&(node, ..)) = callee.blocked.first() {
                    return self
                        .why_no_return(Place { function: callee.function, node }, depth + 1);
                }
            }
        }
        let name = self
            .world
            .summary(call.function)
            .body
            .op(Operand::Node(call.node))
            .and_then(direct_callee);
        at_line(
            name.map_or("the call".into(), |name| {
                Text::from("the call of ").then(Text::code(name))
            }),
        )
        .then(" never returns")
    }

    pub fn threads_running(&self, function: FunctionId) -> Vec<Text> {
        let digests = self.round.digests.sorted(&self.visits(function, (0, 0)));
        let threads: OrderedSet<_> = digests.iter().map(|&it| self.digest(it).thread.id).collect();
        let mut named: OrderedMap<Text, bool> = OrderedMap::default();
        for thread in threads {
            named
                .entry(self.name_thread(thread))
                .and_modify(|several| *several = true)
                .or_insert(!self.round.facts.thread.is_solo(thread));
        }
        named
            .into_iter()
            .map(|(name, several)| name.then(if several { " (several)" } else { "" }))
            .collect()
    }

    pub fn lock_changes(&self, function: FunctionId) -> Vec<Note> {
        let body = &self.world.summary(function).body;
        if self
            .contexts(function)
            .all(|context| !self.world.traits(context.instance).synchronises())
        {
            return Vec::new();
        }
        let held = |digests: BitSet| self.lists(&digests).swap_remove("locks held");
        let changes =
            body.ops().filter(|(_, op)| matches!(op, Op::Call(_))).filter_map(|(node, _)| {
                let after = held(self.visits(
                    function,
                    (body.block_of[node.0 as usize], body.position_of[node.0 as usize] + 1),
                ))?;
                (held(self.digests_at(function, node))? != after)
                    .then(|| Note { site: self.world.site(Place { function, node }), text: after })
            });
        changes.collect()
    }
}
