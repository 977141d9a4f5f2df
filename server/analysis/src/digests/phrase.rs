//! Sentences about threads and synchronisation objects, kept as numbers until a user reads them.

use super::{Place, ThreadId};
use crate::memory::Targets;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Subject {
    #[default]
    Nothing,
    /// Reads "`name`".
    Object(Targets),
    /// Reads "`routine`".
    Thread(ThreadId),
    /// Reads as a line number.
    Line(Place),
    Number(i64),
}

/// Each `{}` of the template stands for the next subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Phrase {
    pub template: &'static str,
    pub subjects: [Subject; 3],
}

/// Why two things cannot happen in parallel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reason {
    pub phrase: Phrase,
    /// The first always comes before the second. Otherwise they only exclude each other.
    pub is_order: bool,
}

impl Phrase {
    pub const ON_SOME_PATHS: &str = "{} (on some paths)";

    pub fn new<const N: usize>(template: &'static str, given: [Subject; N]) -> Self {
        Self {
            template,
            subjects: std::array::from_fn(|index| given.get(index).copied().unwrap_or_default()),
        }
    }

    pub fn of(subject: impl Into<Subject>) -> Self {
        Self::new("{}", [subject.into()])
    }

    pub fn orders(self) -> Reason {
        Reason { phrase: self, is_order: true }
    }

    pub fn separates(self) -> Reason {
        Reason { phrase: self, is_order: false }
    }
}

impl From<Targets> for Subject {
    fn from(object: Targets) -> Self {
        Self::Object(object)
    }
}

impl From<ThreadId> for Subject {
    fn from(thread: ThreadId) -> Self {
        Self::Thread(thread)
    }
}
