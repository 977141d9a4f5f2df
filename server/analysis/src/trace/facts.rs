//! Draws the facts about a whole round from its events and its writes.

use racelens_ir::Order;
use rustc_hash::FxHashMap;

use super::{Access, FamilyKey, Guard, Happening, Round, Tables, World, initial_range};
use crate::calls::AccessKind;
use crate::collections::{OrderedSet, SmallSet};
use crate::digests::{Event, Facts, Log, Occurrence, ThreadId, Write};
use crate::memory::{Extent, Memory};
use crate::values::{Family, Range};

impl Round {
    pub(super) fn learn(&mut self, world: &World, tables: &mut Tables) {
        let Tables { memory, guards, .. } = tables;
        let (digests, guards) = (&self.digests, &*guards);
        let writes_to = |memory: &Memory, extent| {
            let writes = self
                .writes_to(memory, extent)
                .filter(|write| write.touch.kind == AccessKind::Write);
            let each = writes.flat_map(|write| {
                digests.numbers(write.digests).iter().copied().map(move |digest| (write, digest))
            });
            let describe = |(write, digest): (&Access, u32)| Write {
                place: write.place,
                digests: digests.digest(digest),
                value: write.touch.range,
                step: write.touch.step,
                is_atomic: write.touch.order.is_some(),
                releases: write.touch.order.is_some_and(Order::releases),
                is_fresh: guards[write.touch.guards].contains(&Guard::Fresh),
            };
            each.map(describe).collect::<Vec<_>>()
        };
        let may_be_flag = |&&(cell, is_pointer): &&(Extent, bool)| {
            let writes = writes_to(memory, cell);
            let is_cleared_first =
                writes.iter().any(|write| write.value == Range::only(0) && write.is_fresh);
            let is_clear = memory
                .regions(cell.targets)
                .all(|region| initial_range(world, memory, region, cell.size) == Range::only(0));
            (is_clear || is_cleared_first)
                && (is_pointer
                    || writes
                        .iter()
                        .all(|write| write.value.constant().is_some() || write.step != 0))
        };
        let tested: Vec<_> =
            self.tested.iter().filter(may_be_flag).map(|tested| tested.0).collect();
        // Of all the locking, facts depend only on the release of a lock that a creator holds.
        let creations =
            self.events.iter().filter(|event| matches!(event.event, Event::Create { .. }));
        let gates: OrderedSet<_> = creations
            .flat_map(|creation| digests.digest(creation.digest).lockset.held.keys())
            .collect();
        let matters = |happening: &&Happening| match &happening.event {
            Event::Lock { .. } => false,
            Event::Unlock { candidates, .. } => candidates.iter().any(|lock| gates.contains(lock)),
            _ => true,
        };
        let distinct: OrderedSet<_> = self
            .events
            .iter()
            .filter(matters)
            .map(|event| (event.place, event.digest, &event.event))
            .collect();
        let events = distinct
            .into_iter()
            .map(|(place, digest, event)| Occurrence {
                place,
                before: digests.digest(digest),
                event,
            })
            .collect();
        self.facts = Facts::learn(
            &mut Log { events, writes_to: &writes_to, tested: &tested, memory },
            &world.disabled,
        );
    }

    fn holders(&self, family: Family) -> impl Iterator<Item = ThreadId> + '_ {
        self.holders.get(&family).into_iter().flat_map(SmallSet::keys)
    }

    pub(super) fn find_valid_families(&mut self, world: &World, tables: &Tables) {
        let mut openings: FxHashMap<Family, Vec<&Happening>> = FxHashMap::default();
        for happening in &self.events {
            match happening.event {
                Event::GiveToken(family, holder) => {
                    self.holders.entry(family).or_default().insert(holder)
                }
                Event::OpenFamily(family) => openings.entry(family).or_default().push(happening),
                _ => {}
            }
        }
        let is_valid = |&family: &u32| {
            self.is_valid(
                Family(family),
                openings.get(&Family(family)).map_or(&[], Vec::as_slice),
                world,
                tables,
            )
        };
        self.valid_families = (0..tables.families.len()).filter(is_valid).collect();
    }

    pub fn sole_holder(&self, family: Family) -> Option<ThreadId> {
        let first = self.holders(family).next()?;
        self.holders(family).all(|holder| holder == first).then_some(first)
    }

    /// Whether no two threads ever hold the same number of the family at once.
    fn is_valid(
        &self,
        family: Family,
        openings: &[&Happening],
        world: &World,
        tables: &Tables,
    ) -> bool {
        let threads = &self.facts.thread;
        match tables.families[family.0] {
            FamilyKey::Loop(_, _, opener) => {
                threads.is_solo(opener)
                    && openings.iter().all(|opening| {
                        let me = &self.digests.digest(opening.digest).thread;
                        !world.is_recursive(self.contexts[opening.context].instance)
                            && self
                                .holders(family)
                                .all(|holder| threads.quiet(me, holder).is_some())
                    })
            }
            FamilyKey::Counter(cell) => {
                let writes = self
                    .writes_to(&tables.memory, cell)
                    .filter(|write| write.touch.kind == AccessKind::Write);
                let (increments, others): (Vec<_>, Vec<_>) =
                    writes.partition(|write| write.touch.is_increment);
                let always = |one: &Access, other: &Access, holds: &dyn Fn(_, _) -> bool| {
                    let members = |access: &Access| self.digests.members(access.digests);
                    members(one).all(|one| members(other).all(|other| holds(one, other)))
                };
                increments.iter().all(|increment| {
                    let is_apart = |other: &&Access| {
                        (increment.touch.order.is_some() && other.touch.order.is_some())
                            || always(other, increment, &|a, b| self.facts.excludes(a, b).is_some())
                    };
                    increments.iter().all(is_apart)
                        && others.iter().all(|other| {
                            always(other, increment, &|a, b| self.facts.precedes(a, b))
                        })
                })
            }
        }
    }
}
