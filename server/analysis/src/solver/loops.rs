//! Takes a state along an edge. Going round a loop, it forgets or renames what it knew of the
//! values that the next iteration computes anew.

use racelens_ir::{NodeId, Op, Operand};
use racelens_platform::Action;
use smallvec::SmallVec;

use super::FamilyKey;
use super::flow::Frame;
use super::state::State;
use crate::digests::{Event, Status};
use crate::points_to::Callee;
use crate::summary::{Node, successors};
use crate::values::{Bound, Fact, Family, Symbol, Term, Value};

type Inputs = SmallVec<[(NodeId, Value); 4]>;

impl Frame<'_, '_> {
    pub fn cross(&mut self, from: u32, to: u32, state: &mut State) {
        let (body, block) = (self.body, &self.body.blocks[to as usize]);
        let mut inputs = Inputs::new();
        for &phi in &block.phis {
            let Node::Phi { inputs: all, ty } = body.node(phi) else { continue };
            let operand =
                all.iter().find(|input| input.0 == from).map_or(Operand::Opaque, |input| input.1);
            inputs.push((
                phi,
                if ty.is_pointer() {
                    self.pointer(state, operand)
                } else {
                    self.value(state, operand)
                },
            ));
        }
        state.keep_only(&block.live);
        let is_back = to <= from;
        if is_back {
            self.next_iteration(to, state, &mut inputs);
        }
        if block.is_loop_head && !is_back && self.world.traits(self.instance).joins {
            self.note_joining_loop(to, state);
        }
        for (phi, mut value) in inputs {
            if block.is_loop_head {
                self.enter_loop(state, phi, &mut value, is_back);
            }
            state.set(phi, value);
        }
    }

    /// Even the path that skips a loop of joins has mostly joined all there is.
    fn note_joining_loop(&mut self, head: u32, state: &mut State) {
        let blocks = &self.body.blocks[head as usize..];
        let length = blocks
            .iter()
            .rposition(|block| successors(&block.exit).contains(&head))
            .map_or(0, |last| last + 1);
        let joins = |callee: &Callee| match *callee {
            Callee::Body(instance) => self.world.traits(instance).joins,
            Callee::Library(name) => self
                .world
                .points_to
                .model(name)
                .is_some_and(|model| matches!(model.action, Action::Join { .. })),
            Callee::Unknown(_) => false,
        };
        let mut calls = blocks[..length]
            .iter()
            .flat_map(|block| &block.nodes)
            .filter(|&&node| matches!(self.body.op(Operand::Node(node)), Some(Op::Call(_))));
        let Some(&join) = calls.find(|&&node| self.resolved(node).callees.iter().any(joins)) else {
            return;
        };
        let children =
            self.digests(state).into_iter().flat_map(|digests| digests.thread.children.iter());
        let running: Vec<_> =
            children.filter(|child| *child.1 >= Status::One).map(|child| child.0).collect();
        running
            .into_iter()
            .for_each(|child| _ = self.happen(state, join, Event::StartJoining(child)));
    }

    fn next_iteration(&mut self, head: u32, state: &mut State, inputs: &mut Inputs) {
        let block_of = &self.body.block_of;
        let is_recomputed = |symbol: Symbol| match symbol {
            Symbol::Node(node, _) => {
                block_of.get(node.0 as usize).is_some_and(|&block| block >= head)
            }
            Symbol::Carried(block, _) => block >= head,
            _ => false,
        };
        let mut names: SmallVec<[(Symbol, (Symbol, i32)); 4]> = SmallVec::new();
        let mut name = |term: Option<Term>, new: Symbol| {
            let Some(term) = term.filter(|term| term.bound().is_some() && is_recomputed(term.base))
            else {
                return;
            };
            if names.iter().all(|entry| entry.0 != term.base) {
                names.push((term.base, (new, -term.offset)));
            }
        };
        for (phi, value) in inputs.iter().filter(|input| {
            self.body.is_counter(input.0) || input.1.term.is_some_and(|term| !term.may_wrap)
        }) {
            name(value.term, Symbol::Node(*phi, 0));
        }
        // A pool's array and its size may have been read from memory inside the loop.
        if !state.knowledge.pools.is_empty() {
            let lasting = state
                .knowledge
                .entries
                .iter()
                .filter(|entry| !entry.address.symbols().any(is_recomputed));
            lasting
                .zip(0..)
                .for_each(|(entry, number)| name(entry.value.term, Symbol::Carried(head, number)));
        }
        let is_walking = |fact: &&Fact| matches!(**fact, Fact::Walks { pointer: Symbol::Node(phi, 0), root } if block_of[phi.0 as usize] == head && self.body.is_walker(phi) && !is_recomputed(root));
        let walkers: SmallVec<[Fact; 2]> =
            state.knowledge.facts.iter().filter(is_walking).copied().collect();
        let mut renaming = |symbol| {
            if is_recomputed(symbol) {
                names.iter().find(|entry| entry.0 == symbol).map(|entry| entry.1)
            } else {
                Some((symbol, 0))
            }
        };
        state.knowledge.facts.retain(|fact| !matches!(fact, Fact::Published(pointer) if pointer.symbols().any(is_recomputed)));
        state.rename(&mut renaming);
        walkers.into_iter().for_each(|fact| state.knowledge.add(fact));
        for (phi, value) in inputs {
            value.rename(&mut renaming);
            value.term = value
                .term
                .filter(|term| !term.symbols().any(is_recomputed))
                .or(Some(Term::of_node(*phi)));
        }
        state.knowledge.pools.retain_mut(|pool| pool.stop_drifting(is_recomputed));
    }

    fn enter_loop(&mut self, state: &mut State, phi: NodeId, value: &mut Value, is_back: bool) {
        if !is_back && self.body.is_walker(phi) {
            let start = value.term;
            value.term = start.and_then(Term::across_rows).and_then(Term::loosened);
            if let (None, Some(start)) = (value.term, start) {
                value.term = Some(Term::of_node(phi));
                self.note_walker(state, phi, start);
            }
        }
        let traits = self.world.traits(self.instance);
        if !(traits.spawns || traits.joins) || !self.body.is_counter(phi) {
            return;
        }
        let number = Symbol::Node(phi, 0);
        let key = FamilyKey::Loop(self.place(phi), self.calls, self.thread(state));
        let family = Family(self.tables().families.intern(key));
        if !is_back {
            self.happen(state, phi, Event::OpenFamily(family));
            // A loop that counts down from a pool's end may join it from there.
            for pool in &mut state.knowledge.pools {
                let gap = pool
                    .limits
                    .iter()
                    .find_map(|limit| limit.minus(value.bound()?))
                    .filter(|gap| (0..=1).contains(gap));
                pool.limits.extend(gap.map(|offset| Bound { symbol: Some(number), offset }));
            }
        }
        value.term = Some(Term::of(number));
        state
            .knowledge
            .facts
            .retain(|fact| !matches!(fact, Fact::Token { number: old, .. } if *old == number));
        state.knowledge.add(Fact::Token { family, number, known: value.range.constant() });
    }
}
