//! The fix that takes the lock which guards the other accesses, spelt as the program spells it.

use std::ops::Range;

use racelens_analysis::{CriticalSection, FunctionRef};
use racelens_ir::Op;
use rustc_hash::FxHashMap;

use super::sections::Function;
use super::syntax::ancestors;
use super::{Change, Edit};
use crate::{Checked, FindingSite, Place};

/// A race that needs a lock in more functions than this is no case for a quick fix.
const MOST_FUNCTIONS: usize = 12;
/// How many spellings of the lock are tried.
const SPELLINGS: usize = 2;

impl Checked {
    /// One change per spelling, each of which covers all these accesses.
    pub(super) fn take_guard(&self, accesses: &[&FindingSite]) -> Vec<Change> {
        let mut accesses = accesses.to_vec();
        accesses.sort_by_key(|it| (it.node.function.name.as_str(), &it.place));
        let is_same_function = |one: &&FindingSite, other: &&FindingSite| {
            (one.function(), one.place.path()) == (other.function(), other.place.path())
        };
        let functions: Vec<_> = accesses.chunk_by(is_same_function).collect();
        let spelt =
            (0..SPELLINGS).filter(|_| functions.len() <= MOST_FUNCTIONS).map_while(|spelling| {
                let parts: Option<Vec<_>> =
                    functions.iter().map(|it| self.guard_function(it, spelling)).collect();
                let (locks, edits): (Vec<_>, Vec<_>) = parts?.into_iter().unzip();
                let title = match &locks[..] {
                    [lock] => format!("Guard with {lock}"),
                    all => format!("Guard with {} in {} functions", all.first()?, all.len()),
                };
                Some(Change { title, edits: edits.concat() })
            });
        let mut changes: Vec<_> = spelt.collect();
        changes.dedup();
        changes
    }

    /// The first call that takes the lock, and the edits.
    fn guard_function(
        &self,
        accesses: &[&FindingSite],
        spelling: usize,
    ) -> Option<(String, Vec<Edit>)> {
        let (source, reference) = (&accesses[0].place.source, accesses[0].node.function);
        let function = Function {
            text: source.text(),
            node: source.buffer().function_at(accesses[0].place.range.start)?,
            accesses: accesses.iter().map(|it| it.place.range.start).collect(),
            calls: self.calls_of(reference),
            macros: self.statement_macros(reference),
        };
        let (mut first, mut edits) = (None, Vec::new());
        for section in function.sections()? {
            let mut inside =
                accesses.iter().filter(|it| section.range().contains(&it.place.range.start));
            let (lock, unlock) = inside
                .find_map(|it| self.spellings(it).into_iter().take(spelling + 1).next_back())?;
            let edit = |(range, text): (Range<usize>, String)| Edit {
                place: Place::new(source.clone(), range),
                text,
            };
            edits.extend(function.edits(&section, &lock, &unlock)?.into_iter().map(edit));
            first.get_or_insert(lock);
        }
        Some((first?, edits))
    }

    /// The calls that take and release the guard of an access, those that most sections use first.
    fn spellings(&self, access: &FindingSite) -> Vec<(String, String)> {
        let mut counted: Vec<((String, String), usize)> = Vec::new();
        for section in self.analysis.critical_sections(access.node) {
            let Some(calls) = self.adapt(&section, access) else { continue };
            let weight = if section.lock.function == access.node.function {
                usize::from(u16::MAX)
            } else {
                1
            };
            match counted.iter_mut().find(|it| it.0 == calls) {
                Some(known) => known.1 += weight,
                None => counted.push((calls, weight)),
            }
        }
        counted.sort_by_key(|it| std::cmp::Reverse(it.1));
        counted.into_iter().map(|it| it.0).collect()
    }

    /// `lock(&c->mutex)` around `c->count` becomes `lock(&peer->mutex)` for `peer->count`.
    fn adapt(&self, section: &CriticalSection, access: &FindingSite) -> Option<(String, String)> {
        let places = [section.lock, section.unlock].map(|it| self.positions.place(it));
        let [lock, unlock] = [places[0].text(), places[1].text()];
        (!lock.contains('\n') && !unlock.contains('\n') && lock != unlock).then_some(())?;
        // A function whose result is needed does more than lock.
        let is_bare = |place: &Place| {
            let node = place.source.buffer().node_at(place.range.start);
            let mut around = node.into_iter().flat_map(ancestors);
            around.all(|it| {
                !matches!(
                    it.kind(),
                    "assignment_expression" | "init_declarator" | "return_statement"
                )
            })
        };
        places.iter().all(is_bare).then_some(())?;
        let example = section.access.map(|it| self.positions.place(it));
        let (old, new) =
            example.as_ref().map_or(("", ""), |it| difference(it.text(), access.place.text()));
        match (replaced(lock, old, new), replaced(unlock, old, new)) {
            (Some(lock), other) => Some((lock, other.unwrap_or_else(|| unlock.to_owned()))),
            _ => (section.is_one_lock || old == new).then(|| (lock.to_owned(), unlock.to_owned())),
        }
    }

    /// Where a function uses a macro that stands for several statements, other than `assert`.
    fn statement_macros(&self, function: FunctionRef) -> Vec<usize> {
        let (mut statements, mut assertions) = (FxHashMap::<_, usize>::default(), Vec::new());
        for (site, place) in self.nodes_of(function) {
            match self.positions.op(site) {
                // Its exit is a statement too.
                Some(Op::Statement)
                    if place.text().split(|it| !is_word(it)).next() == Some("return") => {}
                Some(Op::Statement) => *statements.entry(place.range).or_default() += 1,
                Some(Op::Skipped { .. } | Op::AsmMemory { .. }) => {
                    _ = statements.insert(place.range, usize::MAX / 2)
                }
                Some(Op::AssertPassed { .. }) => assertions.push(place.range.start),
                _ => {}
            }
        }
        statements
            .into_iter()
            .filter(|it| it.1 > 1 && !assertions.contains(&it.0.start))
            .map(|it| it.0.start)
            .collect()
    }
}

fn is_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Whether an offset lies inside a name.
fn splits_word(text: &str, at: usize) -> bool {
    text[..at].ends_with(is_word) && text[at..].starts_with(is_word)
}

/// What is left of two expressions without the whole words that both start and end with. Where one
/// is a part of the other, a word more is left.
fn difference<'a>(old: &'a str, new: &'a str) -> (&'a str, &'a str) {
    let is_cut = |text: &str, at: usize| text.is_char_boundary(at) && !splits_word(text, at);
    let shorter = old.len().min(new.len());
    let tail = (0..shorter).rfind(|&count| {
        let (mine, theirs) = (old.len() - count, new.len() - count);
        is_cut(old, mine)
            && is_cut(new, theirs)
            && old[mine..] == new[theirs..]
            && !old[mine..].starts_with(is_word)
            && !old[mine..].starts_with('>')
    });
    let tail = tail.unwrap_or(0);
    let (old, new) = (&old[..old.len() - tail], &new[..new.len() - tail]);
    // Only an index is cut free on its left: `a->b` and `a->c` are different objects as a whole.
    let head = old
        .match_indices('[')
        .map(|it| it.0 + 1)
        .rfind(|&at| new.get(..at) == Some(&old[..at]) && !old[at..].contains(']'));
    (&old[head.unwrap_or(0)..], &new[head.unwrap_or(0)..])
}

/// `None` if the old expression is not in the text.
fn replaced(text: &str, old: &str, new: &str) -> Option<String> {
    let is_whole = |&(at, _): &(usize, &str)| {
        !splits_word(text, at)
            && !splits_word(text, at + old.len())
            && !text[..at].ends_with(['.', '>'])
    };
    let (at, _) = text.match_indices(old).filter(|_| !old.is_empty()).find(is_whole)?;
    Some(format!("{}{new}{}", &text[..at], &text[at + old.len()..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_follows_the_object_of_the_access() {
        for (lock, example, access, expected) in [
            ("lock(&c->mutex)", "c->count", "peer->count", Some("lock(&peer->mutex)")),
            ("LOCK(c->thread)", "c->thread->stats.hits", "t->stats.hits", Some("LOCK(t)")),
            ("lock(&t->m)", "t->hits", "c->t->hits", Some("lock(&c->t->m)")),
            ("lock(&locks[id])", "sizes[id]", "sizes[it->id]", Some("lock(&locks[it->id])")),
            ("lock(&all[i].m)", "all[i].n", "all[k + 1].n", Some("lock(&all[k + 1].m)")),
            ("lock(&cc->c)", "c->count", "peer->count", None),
        ] {
            let (old, new) = difference(example, access);
            assert_eq!(replaced(lock, old, new).as_deref(), expected, "{old} to {new}");
        }
    }
}
