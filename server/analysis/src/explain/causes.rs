//! The one place in the user's code that keeps a possible race from being proved or shown.

use racelens_ir::{Name, Op, Operand, TypeKind};

use crate::calls::Cause;
use crate::digests::{Digests, Event, Place, ThreadId};
use crate::races::{Conflict, Rank};
use crate::solved::Solved;
use crate::summary::direct_callee;
use crate::trace::Access;
use crate::{Piece, Text, Unproved};

/// As a key of TOML.
fn key(name: Name) -> String {
    let is_bare = name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_');
    if is_bare { name.to_string() } else { format!("\"{name}\"") }
}

impl Solved {
    /// `other` is an access of the class that `access` is in conflict with.
    pub fn cause_of(&self, [access, other]: [&Access; 2], conflict: Conflict) -> Unproved {
        let sides = conflict.meeting.digests.map(|digest| self.digest(digest));
        let at = |place: Place, text: Text| Unproved {
            site: self.world.site(place),
            text,
            setting: None,
        };
        let particular = match conflict.rank {
            Rank::AssumedAccess => {
                let call = if access.touch.is_assumed { access } else { other };
                Some(self.unmodelled_call(call.place))
            }
            Rank::AssumedThread(cause) => Some(self.assumed_thread(cause, sides, access.place)),
            Rank::UnsureJoin => self.unproved_join(sides).map(|place| {
                let text = Text::from("could not prove which threads the join at ");
                at(place, text.then(Piece::FileAndLine(self.world.site(place))).then(" has ended"))
            }),
            Rank::UnsureLock => sides[0].lockset.held.keys().find_map(|lock| {
                let class = self.lock_class(lock);
                sides[1].lockset.held.keys().find(|&it| self.lock_class(it) == class)?;
                let text = Text::from("could not prove that both sides hold the same ");
                Some(at(*self.uses.get(&lock.targets)?, text.then(self.name_object(lock.targets))))
            }),
            _ => None,
        };
        particular.unwrap_or_else(|| {
            // What a thread owns is decided where it is started, and of two the later is the worker.
            let thread = sides[0].thread.id.max(sides[1].thread.id);
            let (before, after) = match conflict.rank {
                Rank::UnsureIndex => ("that ", " keeps to array elements of its own"),
                Rank::UnsureObject => ("that ", " has the objects that it uses to itself"),
                Rank::UnsureSetUp => ("that set-up comes before the first work of ", ""),
                _ => ("how memory is handed to and from ", ""),
            };
            let text = Text::from("could not prove ").then(before);
            let place = self.created_at(thread).unwrap_or(access.place);
            at(place, text.then(self.describe_thread(thread)).then(after))
        })
    }

    fn created_at(&self, thread: ThreadId) -> Option<Place> {
        let place = self.round.facts.thread.lineage(thread).created_at?.0;
        self.is_call(place).then_some(place)
    }

    fn call_at(&self, place: Place) -> Option<(Name, &racelens_ir::Call)> {
        let op = self.world.summary(place.function).body.op(Operand::Node(place.node))?;
        let Op::Call(call) = op else { return None };
        Some((direct_callee(op)?, call))
    }

    /// The arguments that satisfy `is_wanted`, counted from 1.
    fn positions(
        call: &racelens_ir::Call,
        is_wanted: impl Fn(&racelens_ir::Argument) -> bool,
    ) -> Vec<usize> {
        (1..).zip(&call.arguments).filter(|it| is_wanted(it.1)).map(|it| it.0).collect()
    }

    fn unmodelled_call(&self, place: Place) -> Unproved {
        let (site, call) = (self.world.site(place), self.call_at(place));
        let subject = call.map_or_else(
            || "the target of a call through a pointer, or of inline assembly,".into(),
            |(name, _)| Text::code(name),
        );
        let setting = call.map(|(name, call)| {
            let [reads, writes] = [true, false].map(|is_read_only| {
                Self::positions(call, |it| it.ty.is_pointer() && it.is_read_only == is_read_only)
            });
            format!("[models.{name}]\nreads = {reads:?}\nwrites = {writes:?}\n", name = key(name))
        });
        let rest =
            " has no body and no model, so it is assumed to write all that its arguments reach";
        Unproved { site, text: subject.then(rest), setting }
    }

    fn assumed_thread(&self, cause: Cause, sides: [&Digests; 2], access: Place) -> Unproved {
        let threads = &self.round.facts.thread;
        let assumed = sides.iter().flat_map(|side| threads.ancestry(side.thread.id));
        let root = assumed.filter(|&it| self.tables.threads.cause(it) == Some(cause)).min();
        let place = root.and_then(|it| self.created_at(it));
        let (mut setting, call) = (None, place.and_then(|it| self.call_at(it)));
        let text = match (cause, root, call) {
            (Cause::Signal, Some(handler), _) => {
                self.describe_thread(handler).then(" is assumed to run at any moment")
            }
            (Cause::Exported, ..) => {
                "any two functions of the library are assumed to run at once, on the same objects"
                    .into()
            }
            (.., Some((name, call))) => {
                let is_code = |it: &racelens_ir::Argument| {
                    it.pointee.is_some_and(|ty| *ty == TypeKind::Function)
                };
                let [reads, data] = [true, false].map(|is_read_only| {
                    Self::positions(call, |it| it.ty.is_pointer() && !is_code(it) && it.is_read_only == is_read_only)
                });
                setting = Self::positions(call, is_code).first().map(|routine| {
                    let model = format!("{{ routine = {routine}, arguments = {data:?} }}");
                    format!("[models.{name}]\nreads = {reads:?}\ncalls-back = {model}\n", name = key(name))
                });
                Text::code(name).then(" is assumed to run its callbacks in several threads at once")
            }
            _ => {
                "code with no body, or a call through a pointer with too many targets, is assumed to run any function that it may hold".into()
            }
        };
        Unproved { site: self.world.site(place.unwrap_or(access)), text, setting }
    }

    /// A join that one of the two threads, or an ancestor of it, could not be credited with.
    fn unproved_join(&self, sides: [&Digests; 2]) -> Option<Place> {
        let threads = &self.round.facts.thread;
        let joins = self.joins().iter().filter(|(thread, ..)| {
            sides.iter().any(|side| threads.ancestry(side.thread.id).any(|it| it == *thread))
        });
        let is_of_a_side = |awaited: Option<ThreadId>| {
            sides.iter().any(|side| threads.ancestry(side.thread.id).any(|it| Some(it) == awaited))
        };
        joins.min_by_key(|it| (!is_of_a_side(it.1), it.2)).map(|it| it.2)
    }

    /// Each join with the thread that makes it, and a thread that it may wait for.
    fn joins(&self) -> &[(ThreadId, Option<ThreadId>, Place)] {
        self.joins.get_or_init(|| {
            let joins = self.round.events.iter().filter_map(|it| {
                let awaited = match it.event {
                    Event::AwaitThread(thread) | Event::StartJoining(thread) => Some(thread),
                    Event::JoinUnknown => None,
                    _ => return None,
                };
                Some((self.digest(it.digest).thread.id, awaited, it.place))
            });
            joins.collect::<crate::collections::OrderedSet<_>>().into_iter().collect()
        })
    }
}
