//! Ties the contexts back to the nodes of their functions, and gives them the form of a round.

use std::sync::Arc;

use racelens_ir::{Exit, NodeId};

use super::accesses::FunctionAccesses;
use super::{Context, Propagation};
use crate::digests::{Event, Place};
use crate::effects::locks::LockDelta;
use crate::trace::{
    Acquisitions, Call, DigestId, Explored, Happening, Return, Round, Tables, Visits, World,
};

/// Stands for the start and the end of a thread.
const NO_NODE: NodeId = NodeId(0);

impl Propagation {
    pub fn round(
        &self,
        world: &World,
        functions: &[Arc<FunctionAccesses>],
        tables: &mut Tables,
    ) -> Round {
        let mut round = Round::default();
        round.contexts_of = self.contexts_of.clone();
        round.accesses.reserve(functions.iter().map(|it| it.accesses.len()).sum());
        functions.iter().for_each(|it| round.accesses.extend_from_slice(&it.accesses));
        let footprints = functions.iter().flat_map(|it| &it.footprints);
        round.numbered = footprints.flat_map(|it| it.1.numbered.iter().copied()).collect();
        tables.threads = self.threads.clone();
        for (index, context) in self.contexts.iter().enumerate() {
            let explored = self.explored(index, context, world, tables, &mut round.events);
            round.contexts.push(explored);
        }
        round.concluded(world, tables)
    }

    fn explored(
        &self,
        index: usize,
        context: &Context,
        world: &World,
        tables: &mut Tables,
        events: &mut Vec<Happening>,
    ) -> Explored {
        let function = world.function_of(context.instance);
        let summary = world.summary(function);
        let node = |call: Option<u32>| call.map_or(NO_NODE, |it| summary.wiring.calls[it as usize]);
        let deltas = context.view.iter().flat_map(|view| &view.flow.deltas);
        let taken: Vec<_> = deltas.map(|delta| tables.since(&acquisitions(delta, world))).collect();
        let since = |call: Option<u32>| {
            let state =
                context.view.as_ref()?.flow.at(summary.outline.calls[call? as usize].point)?;
            Some(taken[state.delta as usize])
        };
        let mut explored = Explored::new(context.role, context.instance, function, context.entry);
        explored.has_collapsed = context.has_collapsed;
        let calls = context.calls.iter().map(|&(call, digests, callee)| Call {
            node: node(call),
            digests,
            callee: callee as usize,
            since: since(call).unwrap_or(0),
        });
        explored.calls = calls.collect();
        for happening in &context.events {
            let since = match happening.event {
                Event::EndThread { .. } => self.taken_by_callees(context, world),
                _ => tables.acquisitions[since(happening.call).unwrap_or(0)].clone(),
            };
            let place = Place { function, node: node(happening.call) };
            for &digest in tables.digests.numbers(happening.digests) {
                let (event, since) = (happening.event.clone(), since.clone());
                events.push(Happening { place, context: index, digest, event, since });
                explored
                    .blocked
                    .extend(happening.blocks.map(|why| (place.node, DigestId(digest), why)));
            }
        }
        if let Some(view) = &context.view {
            for &(block, delta, result) in view.flow.returns.iter().filter(|_| taken.len() > 1) {
                if let Exit::Return { node, .. } = summary.body.blocks[block as usize].exit {
                    let (digests, since) = (view.held[delta as usize].1, taken[delta as usize]);
                    explored.returns.push(Return { node, digests, result, since });
                }
            }
            explored.visits = Visits::ByPoint(view.clone());
        }
        explored
    }

    /// Where the routines of a thread took the locks that they return with.
    fn taken_by_callees(&self, life: &Context, world: &World) -> Acquisitions {
        let variants = life.calls.iter().filter_map(|call| self.contexts[call.2 as usize].variant);
        let mut all = Acquisitions::default();
        for outcome in variants.flat_map(|it| &self.effects.effects[it as usize].outcomes) {
            all.raise_all(&acquisitions(&outcome.delta, world));
        }
        all
    }
}

fn acquisitions(delta: &LockDelta, world: &World) -> Acquisitions {
    let mut all = Acquisitions::default();
    for held in &delta.held {
        for (function, call) in held.since.keys() {
            let node = world.summary(function).wiring.calls[call as usize];
            all.insert((held.lock.object, Place { function, node }));
        }
    }
    all
}
