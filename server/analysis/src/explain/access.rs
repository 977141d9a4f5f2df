//! One access, against every other access to its location.

use racelens_ir::{Name, NodeId, Op, Operand};

use crate::calls::AccessKind;
use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::{Place, ThreadId};
use crate::link::FunctionId;
use crate::memory::ObjectKey;
use crate::races::{Conflict, Location, Pattern};
use crate::solved::Solved;
use crate::trace::{Access, Role, ThreadKey};
use crate::{AccessExplanation, Guard, Note, OtherAccess, Site, Text};

/// How many pairs of digests are asked for their reason.
const PAIRS_ASKED: usize = 256;
/// How many calls of a path are shown, from its end.
const PATH_LENGTH: usize = 8;

/// Another access, with the pairs of classes that it was compared in and its race, if it has one.
type Other<'a> = (&'a Access, Vec<(usize, usize)>, Option<Conflict>);

impl Access {
    pub fn kind_name(&self) -> &'static str {
        match (self.touch.kind, self.touch.order.is_some()) {
            _ if self.touch.is_assumed => "assumed write",
            (AccessKind::Read, false) => "read",
            (AccessKind::Read, true) => "atomic read",
            (AccessKind::Write, false) => "write",
            (AccessKind::Write, true) => "atomic write",
            (AccessKind::Free, _) => "free",
        }
    }
}

impl Solved {
    /// Such as "write in thread `worker`, holding `lock`".
    pub fn describe_access(&self, access: &Access, digest: u32) -> Text {
        Text::from(access.kind_name()).then(" ").then(self.describe_digest(digest))
    }

    pub fn describe_pattern(&self, pattern: &Pattern) -> Text {
        Text::from("guarded by mutex ")
            .then(self.name_object(pattern.lock.targets))
            .then(format!(" at {} of {} accesses", pattern.guarded, pattern.places))
    }

    pub fn near_misses(&self, digests: [u32; 2]) -> Vec<Text> {
        let misses = self.round.facts.near_misses(self.digest(digests[0]), self.digest(digests[1]));
        misses.into_iter().map(|phrase| self.say(phrase)).collect()
    }

    pub fn explain_access(
        &self,
        function: FunctionId,
        node: NodeId,
        limit: usize,
    ) -> Vec<AccessExplanation> {
        let races = &self.races;
        let mut by_name: OrderedMap<Text, OrderedSet<usize>> = OrderedMap::default();
        let mut accesses: Vec<_> = self
            .accesses_at(Place { function, node })
            .filter(|&it| races.is_in_scope(races.class_of[it]))
            .collect();
        accesses.sort_by_key(|&access| {
            races.conflicts[races.class_of[access]]
                .map_or((1, None), |conflict| (0, Some(conflict.rank)))
        });
        let is_call =
            matches!(self.world.summary(function).body.op(Operand::Node(node)), Some(Op::Call(_)));
        let mut examples = Vec::new();
        for index in accesses {
            let access = &self.round.accesses[index];
            let name = by_name
                .keys()
                .next()
                .filter(|_| !is_call)
                .cloned()
                .unwrap_or_else(|| self.name_access(access));
            by_name.entry(name).or_default().insert(races.class_of[index]);
            examples.extend((examples.len() < by_name.len()).then_some(access));
        }
        by_name
            .into_iter()
            .zip(examples)
            .map(|((location, classes), access)| self.explain(access, location, &classes, limit))
            .collect()
    }

    fn explain(
        &self,
        access: &Access,
        location: Text,
        classes: &OrderedSet<usize>,
        limit: usize,
    ) -> AccessExplanation {
        let races = &self.races;
        let mut compared: Vec<_> = classes
            .iter()
            .flat_map(|&class| {
                races
                    .compare(self, class)
                    .into_iter()
                    .map(move |(other, conflict)| (class, other, conflict))
            })
            .collect();
        compared.sort_by_key(|&(class, other, conflict)| {
            let is_elsewhere = races.profile(class).location != races.profile(other).location;
            (
                conflict.is_none(),
                conflict.map(|conflict| conflict.rank),
                is_elsewhere,
                races.profile(other).kind == AccessKind::Read,
            )
        });
        let threads: OrderedSet<_> = classes
            .iter()
            .flat_map(|&class| {
                self.round.digests.numbers(races.profile(class).digests).iter().copied()
            })
            .map(|digest| self.digest(digest).thread.id)
            .collect();
        // A write that several threads make needs a reason against itself too.
        let is_repeated = access.touch.kind != AccessKind::Read
            && (threads.len() > 1
                || threads.iter().any(|&thread| !self.round.facts.thread.is_solo(thread)));
        let mut others: OrderedMap<Place, Other> = OrderedMap::default();
        for (class, other, conflict) in compared {
            for theirs in
                races.classes[other].iter().map(|&index| &self.round.accesses[index as usize])
            {
                if theirs.place != access.place || conflict.is_some() || is_repeated {
                    let is_shown =
                        others.get_index_of(&theirs.place).unwrap_or(others.len()) < limit;
                    others
                        .entry(theirs.place)
                        .or_insert((theirs, Vec::new(), conflict))
                        .1
                        .extend(is_shown.then_some((class, other)));
                }
            }
        }
        let first = others
            .values()
            .next()
            .and_then(|(theirs, _, conflict)| Some((*theirs, (*conflict)?.meeting.digests)));
        let any_digest = |access: &Access| {
            self.round.digests.numbers(access.digests).last().copied().unwrap_or(0)
        };
        let digest = first.map_or(any_digest(access), |first| first.1[0]);
        let sides: Vec<_> = std::iter::once((access, digest))
            .chain(first.map(|(theirs, digests)| (theirs, digests[1])))
            .collect();
        let describe = |(&place, (theirs, pairs, conflict)): (&Place, &Other)| OtherAccess {
            site: self.world.site(place),
            access: self.describe_access(
                theirs,
                conflict.map_or(any_digest(theirs), |conflict| conflict.meeting.digests[1]),
            ),
            races: conflict.is_some(),
            verdict: conflict
                .map_or_else(|| self.why_safe(pairs), |conflict| self.why_racing(conflict)),
        };
        let creations: OrderedSet<_> = sides
            .iter()
            .flat_map(|&(_, digest)| self.creations(self.digest(digest).thread.id))
            .collect();
        let call_paths = sides.iter().map(|&(access, digest)| self.call_path(access, digest));
        AccessExplanation {
            location,
            access: self.describe_access(access, digest),
            others: others.iter().take(limit).map(describe).collect(),
            omitted: others.len().saturating_sub(limit),
            creations: creations.into_iter().collect(),
            call_paths: call_paths.collect(),
            guard: self.guard(races.profile(classes[0]).location),
        }
    }

    fn why_racing(&self, conflict: Conflict) -> Text {
        let reasons: Vec<_> = self
            .near_misses(conflict.meeting.digests)
            .into_iter()
            .take(2)
            .chain(conflict.rank.doubt().map(Text::from))
            .collect();
        if reasons.is_empty() { "nothing orders these".into() } else { Text::list(reasons, "; ") }
    }

    fn why_safe(&self, pairs: &[(usize, usize)]) -> Text {
        let (races, mut reasons) = (&self.races, OrderedSet::default());
        for &(class, other) in pairs {
            let (mine, theirs) = (races.profile(class), races.profile(other));
            let digests = |set| {
                self.round.digests.numbers(set).iter().copied().map(|digest| self.digest(digest))
            };
            let all = digests(mine.digests).flat_map(|mine| {
                digests(theirs.digests).map(move |theirs| self.round.facts.excludes(mine, theirs))
            });
            match all.take(PAIRS_ASKED).collect::<Option<Vec<_>>>() {
                Some(found) => reasons.extend(found.into_iter().map(|reason| reason.phrase)),
                None if mine.kind == AccessKind::Read && theirs.kind == AccessKind::Read => {
                    return "both only read".into();
                }
                None if mine.is_atomic && theirs.is_atomic => return "both are atomic".into(),
                None => reasons.extend(races.separation(self, class, other)),
            }
        }
        let said: OrderedSet<_> = reasons.into_iter().map(|phrase| self.say(phrase)).collect();
        Text::list(said.into_iter().take(4), ", or ")
    }

    pub(super) fn creations(&self, thread: ThreadId) -> Vec<Note> {
        let threads = &self.round.facts.thread;
        let notes = threads.ancestry(thread).filter_map(|thread| {
            let place = threads.lineage(thread).created_at?.0;
            matches!(
                self.world.summary(place.function).body.op(Operand::Node(place.node))?,
                Op::Call(_)
            )
            .then_some(())?;
            let verb = if matches!(self.tables.threads[thread], ThreadKey::Outside(..)) {
                " is registered here"
            } else {
                " is created here"
            };
            Some(Note {
                site: self.world.site(place),
                text: self.describe_thread(thread).then(verb),
            })
        });
        notes.collect()
    }

    /// The calls from the start of the thread to the access, made with this digest.
    fn call_path(&self, access: &Access, digest: u32) -> Vec<Note> {
        let (round, contexts, thread) =
            (&self.round, &self.round.contexts, self.digest(digest).thread.id);
        let fits = |digests| round.digests.members(digests).any(|it| it.thread.id == thread);
        let mut starts: Vec<_> =
            round.contexts_at(access).filter(|&it| fits(contexts[it].entry)).collect();
        starts
            .sort_by_key(|&context| !round.digests.bits(contexts[context].entry).contains(digest));
        // Each context that was found, with the call by which it leads to the access.
        let mut found: OrderedMap<usize, Option<(usize, NodeId)>> =
            starts.into_iter().take(1).map(|context| (context, None)).collect();
        let mut next = 0;
        while let Some((&context, _)) =
            found.get_index(next).filter(|&(&context, _)| contexts[context].role == Role::Call)
        {
            for (caller, call) in round.callers(context).filter(|it| fits(it.1.digests)) {
                found.entry(caller).or_insert(Some((context, call.node)));
            }
            next += 1;
        }
        let steps = std::iter::successors(found.get_index(next), |(_, call)| {
            found.get_key_value(&call.as_ref()?.0)
        });
        let calls =
            steps.skip(1).filter_map(|(&context, call)| Some((&contexts[context], (*call)?)));
        let notes: Vec<_> = calls
            .map(|(caller, (callee, node))| Note {
                site: self.world.site(Place { function: caller.function, node }),
                text: Text::code(self.world.name_of(caller.instance))
                    .then(" calls ")
                    .then(Text::code(self.world.name_of(contexts[callee].instance))),
            })
            .collect();
        notes[notes.len().saturating_sub(PATH_LENGTH)..].to_vec()
    }

    fn guard(&self, location: Location) -> Option<Guard> {
        let (races, pattern) = (&self.races, self.races.patterns.get(&location)?);
        let racing = races
            .classes
            .iter()
            .zip(&races.conflicts)
            .filter(|((profile, _), _)| profile.location == location);
        let bare = racing.filter(|(_, conflict)| {
            conflict.is_some_and(|conflict| {
                !pattern.is_held(self, self.digest(conflict.meeting.digests[0]))
            })
        });
        let breaches: OrderedSet<_> = bare
            .flat_map(|((_, accesses), _)| accesses)
            .map(|&index| self.round.accesses[index as usize].place)
            .collect();
        Some(Guard {
            text: self.describe_pattern(pattern),
            breaches: breaches.into_iter().map(|place| self.world.site(place)).collect(),
        })
    }

    pub fn accesses_to(&self, name: Name, record: Option<Name>) -> Vec<Site> {
        let memory = &self.tables.memory;
        let is_wanted = |access: &&Access| {
            let body = &self.world.summary(access.place.function).body;
            let Some(record) = record else {
                let location = self
                    .accesses_at(access.place)
                    .map(|index| self.races.profile(self.races.class_of[index]).object);
                return !access.touch.is_assumed
                    && location.flatten().any(|object| {
                        memory.object(object).name == Some(name)
                            && !matches!(memory.key(object), ObjectKey::Local { .. })
                    });
            };
            let Some(
                &(Op::Load { address, .. }
                | Op::Store { address, .. }
                | Op::Update { address, .. }),
            ) = body.op(Operand::Node(access.place.node))
            else {
                return false;
            };
            body.field_at(address)
                .and_then(|(ty, field)| Some((ty.as_record()?, field)))
                .is_some_and(|(fields, field)| {
                    fields.fields[field as usize].name == Some(name)
                        && fields.name.is_none_or(|own| {
                            own == record || own.split(' ').next_back() == Some(record.as_str())
                        })
                })
        };
        self.round
            .accesses
            .iter()
            .filter(is_wanted)
            .map(|access| self.world.site(access.place))
            .collect()
    }
}
