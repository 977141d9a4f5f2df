//! Thread pools: follows a loop that creates into an array of handles, and the loop that joins it.

use racelens_ir::{NodeId, Operand};

use super::flow::Frame;
use super::state::State;
use super::threads::Given;
use super::{Access, AccessKind};
use crate::digests::{Event, Status, ThreadId};
use crate::memory::{Extent, Move, Targets};
use crate::trace::Guard;
use crate::trace::Location;
use crate::values::{Bound, Fact, Pool, Range, Symbol, Term, Value};

/// What the state's values say of a number.
fn range_of(state: &State, bound: Bound) -> Range {
    let Some(symbol) = bound.symbol else { return Range::only(bound.offset) };
    let by_value = state.values.iter().find_map(|(_, value)| {
        let own = value.term?.bound().filter(|own| own.symbol == Some(symbol))?;
        Some(value.range.shifted(-own.offset))
    });
    let by_token = state.knowledge.facts.iter().find_map(|fact| match *fact {
        Fact::Token { number, known, .. } if number == symbol => known.map(Range::only),
        _ => None,
    });
    by_token.or(by_value).map_or(Range::ALL, |range| range.shifted(bound.offset))
}

/// The least that `left - right` can be, if that is known.
fn least_difference(state: &State, left: Bound, right: Bound) -> Option<i64> {
    left.minus(right).or_else(|| {
        let (left, right) = (range_of(state, left), range_of(state, right));
        left.low.checked_sub(right.high).filter(|_| left.low != i64::MIN && right.high != i64::MAX)
    })
}

fn is_at_least(state: &State, left: Bound, right: Bound) -> bool {
    least_difference(state, left, right).is_some_and(|difference| difference >= 0)
}

/// The element that holds the pointer to the object of this address.
fn holder(state: &State, address: Term) -> Option<(Term, Extent)> {
    let holds =
        |value: &Value| value.term.is_some_and(|term| term.is_same_address(Term::of(address.base)));
    let entry = state
        .knowledge
        .entries
        .iter()
        .find(|entry| holds(&entry.value) && entry.address.index.is_some());
    entry
        .filter(|_| address.index.is_none() && !address.is_loose)
        .map(|entry| (entry.address, entry.extent))
}

impl Frame<'_, '_> {
    /// The child's pool after one more instance has its handle stored at `location`.
    pub fn grown_pool(
        &mut self,
        state: &State,
        child: ThreadId,
        status: Status,
        pointer: Operand,
        location: &Location,
        given: &Given,
    ) -> Option<Pool> {
        let handles = Extent { targets: self.static_targets(pointer), ..location.extent };
        let base = location.term.map(|address| address.base);
        let is_new = base
            .is_some_and(|base| given.objects.contains(&base) || state.knowledge.is_fresh(base));
        let (element, field, storage) =
            match (location.term, location.term.and_then(|address| holder(state, address))) {
                (Some(address), _) if address.index.is_some() => (address, None, [handles; 2]),
                (Some(address), Some((element, extent))) if is_new => {
                    let targets =
                        self.memory().moved(extent.targets, Move::any_step(element.index?.scale));
                    (element, Some(address.offset), [handles, Extent { targets, ..extent }])
                }
                // The handles are not kept, but the loop still bounds the instances for a barrier.
                _ if self.solver.slice.has_barriers => {
                    let held = state.knowledge.facts.iter().filter_map(|fact| {
                        if let Fact::Token { number, .. } = fact { Some(*number) } else { None }
                    });
                    let counter = held.chain(given.tokens.iter().map(|token| token.1)).last()?;
                    let nowhere = Term::of(Symbol::Object(crate::memory::Memory::INERT));
                    (
                        nowhere.indexed(Bound { symbol: Some(counter), offset: 0 }, 1, None)?,
                        None,
                        [Extent { targets: Targets::NONE, size: 0 }; 2],
                    )
                }
                _ => return None,
            };
        let symbol = element.index?.symbol;
        let family = given.tokens.iter().find(|token| token.1 == symbol).map(|token| token.0);
        let is_gifted = field.is_some() && base.is_some_and(|base| given.objects.contains(&base));
        let mut pool = match state.knowledge.pools.iter().find(|pool| pool.thread == child) {
            _ if status <= Status::Joined => {
                let first = range_of(state, Bound { symbol: Some(symbol), offset: 0 }).low;
                let from = Bound::constant(Some(first).filter(|&first| first != i64::MIN)?);
                let (base, offset, scale) = (element.base, element.offset, element.index?.scale);
                Pool {
                    thread: child,
                    base,
                    offset,
                    scale,
                    field,
                    storage,
                    from,
                    limits: Default::default(),
                    family,
                    is_gifted,
                    is_shrinking: false,
                }
            }
            Some(pool)
                if pool.field == field && !pool.is_shrinking && pool.storage[0] == storage[0] =>
            {
                let index = pool.index_at(element)?;
                pool.limits.iter().find(|&&limit| is_at_least(state, index, limit))?;
                let family = family.filter(|_| pool.family == family && index.offset == 0);
                Pool { family, is_gifted: is_gifted && pool.is_gifted, ..pool.clone() }
            }
            _ => return None,
        };
        let index = pool.index_at(element)?;
        let known = state.knowledge.facts.iter().filter_map(|fact| match *fact {
            Fact::Below { number, limit } if number == symbol => Some(limit.plus(index.offset)),
            _ => None,
        });
        pool.limits = std::iter::once(index.plus(1)).chain(known).collect();
        Some(pool)
    }

    pub fn overwrite_pools(&mut self, state: &mut State, address: Option<Term>, extent: Extent) {
        let mut pools = std::mem::take(&mut state.knowledge.pools);
        pools.retain(|pool| {
            let is_outside = |(first, last): (Bound, Bound)| {
                is_at_least(state, pool.from, last.plus(1))
                    || pool.limits.iter().any(|&limit| is_at_least(state, first, limit))
            };
            let is_new_object = address.is_some_and(|address| {
                pool.field.is_some() && state.knowledge.is_fresh(state.knowledge.root(address.base))
            });
            let [handles, elements] =
                pool.storage.map(|storage| self.solver.tables.memory.overlap(storage, extent));
            let spares_elements = !elements
                || address
                    .and_then(|address| pool.indexes_under(address, extent.size))
                    .is_some_and(is_outside);
            spares_elements && (!handles || pool.field.is_none() || is_new_object)
        });
        state.knowledge.pools = pools;
    }

    /// Whether no other thread changes these handles while this one may use them.
    fn is_left_alone(&mut self, state: &State, storage: Extent) -> bool {
        if self.tables().shared_part(storage.targets) == Targets::NONE {
            return true;
        }
        let (Some(round), Some(me)) = (self.solver.previous, self.digests(state)) else {
            return false;
        };
        let (tables, threads) = (&*self.solver.tables, &round.facts.thread);
        let is_harmless = |write: &Access| {
            let guards = &tables.guards[write.touch.guards];
            round.digests.members(write.digests).all(|writer| {
                let is_earlier = || {
                    threads.ancestry(me.thread.id).any(|ancestor| ancestor == writer.thread.id)
                        && round.facts.precedes(writer, me)
                };
                let is_mine = writer.thread.id == me.thread.id && threads.is_solo(me.thread.id);
                write.touch.kind == AccessKind::Free
                    || guards.contains(&Guard::Fresh)
                    || is_mine
                    || is_earlier()
            })
        };
        round.writes_to(&tables.memory, storage).all(is_harmless)
    }

    /// Notes which element of a pool a handle was read from.
    pub fn read_from_pool(
        &mut self,
        state: &mut State,
        node: NodeId,
        location: &Location,
        value: &mut Value,
    ) {
        let Some(address) = location.term.filter(|_| !state.knowledge.pools.is_empty()) else {
            return;
        };
        let found = state
            .knowledge
            .pools
            .iter()
            .filter(|pool| pool.storage[0].size == location.extent.size)
            .find_map(|pool| {
                let element = match pool.field {
                    None => address,
                    Some(field) => holder(state, address).filter(|_| address.offset == field)?.0,
                };
                Some((
                    pool.thread,
                    pool.index_at(element)?,
                    pool.field.map(|_| address.base),
                    pool.storage,
                ))
            });
        if let Some((thread, index, holder, storage)) = found
            && storage.into_iter().all(|storage| self.is_left_alone(state, storage))
        {
            let handle = value.term.get_or_insert(Term::of_node(node)).base;
            state.knowledge.add(Fact::HandleAt { handle, thread, index, holder });
        }
    }

    pub fn join_slot(
        &mut self,
        state: &mut State,
        node: NodeId,
        (thread, index, holder): (ThreadId, Bound, Option<Symbol>),
    ) {
        let Some(position) = state.knowledge.pools.iter().position(|pool| pool.thread == thread)
        else {
            return;
        };
        let mut pool = state.knowledge.pools.remove(position);
        if is_at_least(state, pool.from, index)
            && (pool.from.symbol.is_some() || is_at_least(state, index, pool.from))
        {
            pool.from = index.plus(1);
        } else if pool.limits.iter().any(|&limit| is_at_least(state, index.plus(1), limit)) {
            pool.limits = [index].into_iter().collect();
        } else {
            self.happen(state, node, Event::JoinUnknown);
        }
        pool.is_shrinking = true;
        // What the instance was given is free again, unless it may have passed that on.
        if let Some(round) =
            self.solver.previous.filter(|round| !round.facts.thread.has_children(thread))
        {
            if let (Some(family), Some(number), 0) = (
                pool.family.filter(|&family| round.sole_holder(family) == Some(thread)),
                index.symbol,
                index.offset,
            ) {
                state.knowledge.add(Fact::Token { family, number, known: None });
            }
            state.knowledge.facts.extend(holder.filter(|_| pool.is_gifted).map(Fact::Gift));
        }
        if pool.limits.iter().any(|&limit| is_at_least(state, pool.from, limit)) {
            self.join_all(state, node, thread);
        } else {
            state.knowledge.pools.insert(position, pool);
        }
    }

    fn join_all(&mut self, state: &mut State, node: NodeId, thread: ThreadId) {
        let before = state.digest;
        self.happen(state, node, Event::Join { thread, all: true });
        self.acquire(state, before);
    }

    /// Ends the pools that are empty, given that `high >= low + gap`.
    pub fn drain_pools(
        &mut self,
        state: &mut State,
        node: NodeId,
        high: &Value,
        low: &Value,
        gap: i64,
    ) {
        let forms = |value: &Value| {
            [value.range.constant().map(Bound::constant), value.term.and_then(Term::bound)]
                .into_iter()
                .flatten()
        };
        let is_empty = |pool: &Pool| {
            let above = forms(high).filter_map(|high| pool.from.minus(high)).max()?;
            let below = [
                low.bound(),
                low.term
                    .filter(|term| !term.may_wrap || low.range.constant().is_some())
                    .and_then(Term::bound),
            ]
            .into_iter()
            .flatten()
            .flat_map(|low| pool.limits.iter().filter_map(move |&limit| low.minus(limit)))
            .max()?;
            Some(above.saturating_add(below).saturating_add(gap) >= 0)
        };
        while let Some(position) =
            state.knowledge.pools.iter().position(|pool| is_empty(pool) == Some(true))
        {
            let pool = state.knowledge.pools.remove(position);
            self.join_all(state, node, pool.thread);
        }
    }
}
