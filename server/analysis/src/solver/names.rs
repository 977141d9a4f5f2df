//! The numbers that all rounds of one slice give to the same things.

use crate::collections::Interner;
use crate::digests::{Event, Place};
use crate::trace::{CallString, Touch};

/// How many calls tell apart the creations, or the waits, that one site makes.
const CALL_STRING_LENGTH: usize = 6;

pub struct Names {
    pub touches: Interner<Touch>,
    pub events: Interner<Event>,
    call_strings: Interner<Vec<Place>>,
}

impl Default for Names {
    fn default() -> Self {
        let (touches, events, mut call_strings) = <(_, _, Interner<_>)>::default();
        call_strings.intern(Vec::new());
        Self { touches, events, call_strings }
    }
}

impl Names {
    /// The string with one more call.
    pub fn longer(&mut self, calls: CallString, place: Place) -> CallString {
        if self.call_strings[calls].contains(&place) {
            return calls;
        }
        let mut places = self.call_strings[calls].clone();
        places.push(place);
        places.drain(..places.len().saturating_sub(CALL_STRING_LENGTH));
        self.call_strings.intern(places)
    }
}
