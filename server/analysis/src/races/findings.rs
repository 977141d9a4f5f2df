//! Groups races into one finding per location and rank.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Conflict, Location, Profile, Rank};
use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::Place;
use crate::solved::Solved;
use crate::solver::{Access, AccessKind};
use crate::{Confidence, Finding, FindingSite, Rule, Text, cores};

/// How many reasons why a digest did not apply a finding gives.
const NEAR_MISSES: usize = 3;
/// How many findings a core words at a time.
const CHUNK: usize = 16;

/// An access of a finding, with the class that it is in and its race.
#[derive(Clone)]
struct Member<'a> {
    access: &'a Access,
    class: usize,
    conflict: Conflict,
}

/// The words for each kind of access and digest, which many sites share.
type Texts = FxHashMap<(&'static str, u32), Arc<Text>>;

/// The more particular of two locations.
fn location_of(mine: &Profile, theirs: &Profile) -> Location {
    let vagueness = |profile: &Profile| match profile.location {
        Location::Part(_, Some(_)) | Location::Field(..) => (0, profile.extent.size),
        Location::Part(_, None) => (1, 0),
        Location::Unknown(_) => (2, 0),
    };
    if vagueness(theirs) < vagueness(mine) { theirs.location } else { mine.location }
}

impl Solved {
    pub fn race_findings(&self) -> Vec<Finding> {
        let races = &self.races;
        let mut groups: OrderedMap<(Location, bool), OrderedMap<Place, Member>> =
            OrderedMap::default();
        let conflicts = races
            .conflicts
            .iter()
            .enumerate()
            .filter_map(|(class, conflict)| Some((class, (*conflict)?)));
        let (likely, possible): (Vec<_>, Vec<_>) =
            conflicts.partition(|(_, conflict)| conflict.rank.is_likely());
        let mut is_reported = rustc_hash::FxHashSet::default();
        for (class, conflict) in likely.into_iter().chain(possible) {
            let location = location_of(races.profile(class), races.profile(conflict.other));
            let is_likely = conflict.rank.is_likely();
            for access in
                races.classes[class].iter().map(|&access| &self.round.accesses[access as usize])
            {
                if is_likely {
                    is_reported.insert(access.place);
                } else if is_reported.contains(&access.place) {
                    continue;
                }
                let members = groups.entry((location, is_likely)).or_default();
                members.entry(access.place).or_insert(Member { access, class, conflict });
                let other = self.example(conflict.other, access.place);
                let [mine, theirs] = conflict.meeting.digests;
                let mirrored = Conflict {
                    other: class,
                    meeting: super::Meeting { digests: [theirs, mine], ..conflict.meeting },
                    ..conflict
                };
                members.entry(other.place).or_insert(Member {
                    access: other,
                    class: conflict.other,
                    conflict: mirrored,
                });
            }
        }
        cores::map(
            &Vec::from_iter(groups),
            CHUNK,
            Texts::default,
            |texts, ((location, _), members)| self.finding(*location, members.clone(), texts),
        )
    }

    /// An access of a class, at another place if it has one.
    pub fn example(&self, class: usize, other_than: Place) -> &Access {
        let accesses = &self.races.classes[class];
        let access = |&index: &u32| &self.round.accesses[index as usize];
        accesses
            .iter()
            .map(access)
            .find(|access| access.place != other_than)
            .unwrap_or_else(|| access(&accesses[0]))
    }

    fn finding(
        &self,
        location: Location,
        mut members: OrderedMap<Place, Member>,
        texts: &mut Texts,
    ) -> Finding {
        let pattern = self.races.patterns.get(&location);
        members.sort_by_cached_key(|place, member| {
            let digests = self.digest(member.conflict.meeting.digests[0]);
            let touch = &member.access.touch;
            let is_guarded = pattern.is_some_and(|pattern| pattern.is_held(self, digests));
            (
                is_guarded,
                member.conflict.rank,
                !touch.is_after_publishing,
                touch.is_assumed,
                touch.kind == AccessKind::Read,
                *place,
            )
        });
        let sites = members.iter().map(|(&place, member)| {
            let mut partners =
                self.races.classes[member.conflict.other].iter().filter_map(|&access| {
                    members.get_index_of(&self.round.accesses[access as usize].place)
                });
            let own = members.get_index_of(&place).unwrap_or(0);
            let other = partners.find(|&partner| partner != own).unwrap_or(own);
            let (access, digest) = (member.access, member.conflict.meeting.digests[0]);
            let text = texts.entry((access.kind_name(), digest));
            FindingSite {
                site: self.world.site(place),
                text: text.or_insert_with(|| self.describe_access(access, digest).into()).clone(),
                other,
            }
        });
        let lead = &members[0];
        let named = members
            .values()
            .find(|member| self.races.profile(member.class).location == location)
            .unwrap_or(lead);
        let mut notes: OrderedSet<Text> =
            lead.conflict.rank.doubt().map(Text::from).into_iter().collect();
        if let Some(pattern) = pattern.filter(|_| lead.conflict.rank == Rank::MissingGuard) {
            notes.insert(self.describe_pattern(pattern));
        }
        notes.extend(self.near_misses(lead.conflict.meeting.digests).into_iter().take(NEAR_MISSES));
        Finding {
            rule: Rule::DataRace,
            confidence: if lead.conflict.rank.is_likely() {
                Confidence::Likely
            } else {
                Confidence::Possible
            },
            message: Text::from("data race on ").then(self.name_access(named.access)),
            sites: sites.collect(),
            notes: notes.into_iter().collect(),
            variable: self
                .races
                .profile(named.class)
                .object
                .and_then(|object| self.variable(object)),
        }
    }
}
