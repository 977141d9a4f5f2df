//! What is left unproved, as a short list: each possible finding hangs on one cause.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::{Finding, Place};

#[derive(Clone, Debug)]
pub struct Cause {
    pub place: Place,
    pub message: String,
    /// Lines for `racelens.toml` that settle it, if what they say is true.
    pub setting: Option<String>,
}

/// The causes of some findings, the largest first. An id is a place in this list, counted from 1.
pub struct Causes<'a>(Vec<(&'a Cause, usize)>);

impl<'a> Causes<'a> {
    pub fn of(findings: impl IntoIterator<Item = &'a Finding>) -> Self {
        let mut by_message = BTreeMap::<&str, (&Cause, usize)>::new();
        for cause in findings.into_iter().filter_map(|it| it.cause.as_ref()) {
            let (first, count) = by_message.entry(&cause.message).or_insert((cause, 0));
            *count += 1;
            if cause.place < first.place {
                *first = cause;
            }
        }
        let mut all: Vec<_> = by_message.into_values().collect();
        all.sort_by_key(|&(_, count)| Reverse(count));
        Self(all)
    }

    /// Each with its id, and with how many findings hang on it.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, &'a Cause, usize)> {
        self.0.iter().enumerate().map(|(index, &(cause, count))| (index + 1, cause, count))
    }

    pub fn id_of(&self, finding: &Finding) -> Option<usize> {
        let message = &finding.cause.as_ref()?.message;
        self.iter().find(|it| it.1.message == *message).map(|it| it.0)
    }
}
