//! Names locks as the code that means them does, and not as a wrapper's parameter.

use racelens_ir::{Op, Operand};
use racelens_platform::Action;
use rustc_hash::FxHashMap;

use super::expression;
use crate::digests::{Event, Place, SyncObject};
use crate::memory::Targets;
use crate::solved::{Solved, WRAPPERS};
use crate::summary::direct_callee;
use crate::trace::Role;
use crate::{Piece, Text};

pub type LockNames = FxHashMap<Targets, Text>;

fn is_bare(name: &str) -> bool {
    !name.contains(['.', '>', '['])
}

impl Solved {
    pub(super) fn lock_names(&self) -> &LockNames {
        self.lock_names.get_or_init(|| {
            let mut found = FxHashMap::<SyncObject, (bool, Place, String)>::default();
            for happening in &self.round.events {
                let Event::Lock { lock, .. } = happening.event else { continue };
                if found.get(&lock).is_some_and(|best| !best.0 && best.1 <= happening.place) {
                    continue;
                }
                let Some((place, name)) = self.as_written(lock, happening.place, happening.context)
                else {
                    continue;
                };
                let new = (is_bare(&name), place, name);
                let best = found.entry(lock).or_insert(new.clone());
                *best = new.min(best.clone());
            }
            let has_namesake = |lock: SyncObject, name: &str| {
                found.iter().any(|(&other, it)| {
                    it.2 == name
                        && self.lock_class(other) != self.lock_class(lock)
                        && !self.may_be_same(lock, other)
                })
            };
            let named = found.iter().map(|(&lock, (_, place, name))| {
                let text = match has_namesake(lock, name) {
                    true => Text::code(name)
                        .then(" of ")
                        .then(Piece::FileAndLine(self.world.site(*place))),
                    false => Text::code(name),
                };
                (lock.targets, text)
            });
            named.collect()
        })
    }

    fn as_written(
        &self,
        lock: SyncObject,
        mut place: Place,
        mut context: usize,
    ) -> Option<(Place, String)> {
        let op = self.world.summary(place.function).body.op(Operand::Node(place.node))?;
        let model = direct_callee(op).and_then(|name| self.world.points_to.model(name));
        let mut index = match model.map(|it| &it.action) {
            Some(&(Action::Lock { lock, .. } | Action::CondWait { lock })) => usize::from(lock),
            _ => 0,
        };
        let mut best = None;
        for _ in 0..WRAPPERS {
            let summary = self.world.summary(place.function);
            let argument = |op: Option<&Op>| match op {
                Some(Op::Call(call)) => call.arguments.get(index).map(|it| it.value),
                _ => None,
            };
            let Some(value) = argument(summary.body.op(Operand::Node(place.node))) else { break };
            // The second sees through a local that points to the lock.
            let spellings = argument(summary.source.nodes.get(place.node.0 as usize))
                .into_iter()
                .chain([value]);
            let names = spellings.filter_map(|it| expression::pointee(&summary.source, it));
            let name =
                names.map(|it| it.trim_start_matches('*').to_owned()).min_by_key(|it| is_bare(it));
            let is_named = name.as_ref().is_some_and(|it| !is_bare(it));
            best = name.map(|it| (place, it)).or(best);

            let (explored, base) =
                (&self.round.contexts[context], summary.body.address_parts(value).0);
            let is_wrapper =
                explored.returns.iter().any(|it| self.round.may_hold(it.digests, lock));
            let Some(&Op::Parameter { index: parameter, .. }) =
                summary.body.op(summary.body.uncast(base))
            else {
                break;
            };
            let callers = self
                .round
                .callers(context)
                .filter(|it| self.round.contexts[it.0].role == Role::Call);
            let caller = callers.min_by_key(|it| (self.round.contexts[it.0].function, it.1.node));
            let is_first_field = matches!(
                summary.body.op(summary.body.uncast(value)),
                Some(&Op::Member { record, field, .. }) if record.as_record().is_some_and(|it| it.fields[field as usize].offset == 0)
            );
            let is_thin = !is_named || (is_wrapper && is_first_field);
            let Some((caller, call)) = caller.filter(|_| is_thin) else { break };
            place = Place { function: self.round.contexts[caller].function, node: call.node };
            (context, index) = (caller, parameter as usize);
        }
        // The index that one call uses says nothing of a lock that stands for many.
        best.map(|(place, name)| match (name.split_once('['), name.rsplit_once(']')) {
            (Some((array, _)), Some((_, rest))) if !lock.is_definite => {
                (place, format!("{array}[]{rest}"))
            }
            _ => (place, name),
        })
    }
}
