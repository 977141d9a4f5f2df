//! Groups races into one finding per location and rank.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Conflict, Location, Meeting, Profile, Rank, search};
use crate::bitset::BitSet;
use crate::calls::AccessKind;
use crate::collections::{OrderedMap, OrderedSet};
use crate::digests::Place;
use crate::memory::Targets;
use crate::solved::Solved;
use crate::trace::Access;
use crate::{Confidence, Finding, FindingSite, Rule, Text, cores};

/// How many reasons why a digest did not apply a finding gives.
const NEAR_MISSES: usize = 3;
/// How many findings a core words at a time.
const CHUNK: usize = 16;

/// An access of a finding, with the class that it is in and its race.
#[derive(Clone, Copy)]
struct Member<'a> {
    access: &'a Access,
    class: usize,
    conflict: Conflict,
}

type Members<'a> = OrderedMap<Place, Member<'a>>;

/// What makes races one finding.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Group {
    /// A location, and whether they are likely.
    At(Location, bool),
    /// They are between findings, on this location and on so many others that overlap.
    Across(Location, usize),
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
    /// `bound` says what has kept some targets from a closer look.
    pub fn race_findings(&self, bound: impl Fn(Targets) -> Option<Text> + Sync) -> Vec<Finding> {
        let races = &self.races;
        let mut groups: OrderedMap<Group, Members> = OrderedMap::default();
        let conflicts = races.conflicts.iter().enumerate().filter_map(|it| Some((it.0, (*it.1)?)));
        let (likely, possible): (Vec<_>, Vec<_>) = conflicts.partition(|it| it.1.rank.is_likely());
        // By class, the group that has all its accesses.
        let mut homes = vec![None; races.classes.len()];
        let mut shown = FxHashMap::default();
        for &(class, conflict) in likely.iter().chain(&possible) {
            let location = location_of(races.profile(class), races.profile(conflict.other));
            let is_likely = conflict.rank.is_likely();
            let mut within = Vec::new();
            for access in self.accesses_of(class) {
                within.push(
                    shown.get(&access.place).copied().filter(|_| !is_likely).unwrap_or_else(|| {
                        let group = groups.entry(Group::At(location, is_likely));
                        let number = group.index();
                        self.add_race(group.or_default(), Member { access, class, conflict });
                        shown.extend(is_likely.then_some((access.place, number)));
                        number
                    }),
                );
            }
            homes[class] =
                within.first().copied().filter(|first| within.iter().all(|it| it == first));
        }
        self.add_races_between(&mut groups, &homes);
        cores::map(&Vec::from_iter(groups), CHUNK, Texts::default, |texts, (group, members)| {
            let mut finding = self.finding(*group, members.clone(), texts);
            finding.notes.extend(bound(members[0].access.touch.extent.targets));
            finding
        })
    }

    fn accesses_of(&self, class: usize) -> impl Iterator<Item = &Access> {
        self.races.classes[class].iter().map(|&access| &self.round.accesses[access as usize])
    }

    /// Adds an access, and one that it races with.
    fn add_race<'a>(&'a self, members: &mut Members<'a>, member: Member<'a>) {
        let Member { access, class, conflict } = member;
        members.entry(access.place).or_insert(member);
        let (other, [mine, theirs]) =
            (self.example(conflict.other, access.place), conflict.meeting.digests);
        let meeting = Meeting { digests: [theirs, mine], ..conflict.meeting };
        let mirrored = Conflict { other: class, meeting, ..conflict };
        members.entry(other.place).or_insert(Member {
            access: other,
            class: conflict.other,
            conflict: mirrored,
        });
    }

    /// Makes sure that both sides of every race are in one finding. Those that are in different ones
    /// so far get a possible finding for each run of overlapping memory.
    fn add_races_between<'a>(
        &'a self,
        groups: &mut OrderedMap<Group, Members<'a>>,
        homes: &[Option<usize>],
    ) {
        let races = &self.races;
        let racy: Vec<_> =
            (0..homes.len()).filter(|&class| races.conflicts[class].is_some()).collect();
        let is_in = |class: usize, home: Option<usize>| {
            home.is_some_and(|home| {
                self.accesses_of(class).all(|it| groups[home].contains_key(&it.place))
            })
        };
        let are_apart = |one: usize, other: usize| {
            races.conflicts[other].is_some()
                && (homes[one].is_none() || homes[one] != homes[other])
                && !is_in(other, homes[one])
                && !is_in(one, homes[other])
        };
        let found = search::first_conflicts(self, races, &racy, &are_apart);
        let mut by_extent: OrderedMap<u32, Vec<(usize, Conflict)>> = OrderedMap::default();
        for (class, conflict) in racy.into_iter().zip(found) {
            conflict.inspect(|&it| {
                by_extent.entry(races.extent_of[class]).or_default().push((class, it))
            });
        }
        let mut left: BitSet = by_extent.keys().copied().collect();
        for &start in by_extent.keys() {
            let (mut run, mut waiting) =
                (BitSet::default(), Vec::from_iter(left.contains(start).then_some(start)));
            while let Some(extent) = waiting.pop() {
                let near = races.overlaps.row(extent).intersection(&left);
                left = left.difference(&near);
                run.add_all(&near);
                waiting.extend(near.iter());
            }
            let mut pairs: Vec<_> =
                run.iter().flat_map(|extent| &by_extent[&extent]).copied().collect();
            pairs.sort_unstable_by_key(|pair| pair.0);
            let location = |it: &(usize, Conflict)| {
                location_of(races.profile(it.0), races.profile(it.1.other))
            };
            let locations: OrderedSet<_> = pairs.iter().map(location).collect();
            let group = match locations.len() {
                0 => continue,
                1 => Group::At(locations[0], false),
                count => Group::Across(locations[0], count - 1),
            };
            let members = groups.entry(group).or_default();
            for (class, conflict) in pairs {
                self.accesses_of(class)
                    .for_each(|access| self.add_race(members, Member { access, class, conflict }));
            }
        }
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

    fn finding(&self, group: Group, mut members: Members, texts: &mut Texts) -> Finding {
        let (Group::At(location, _) | Group::Across(location, _)) = group;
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
        // The lead's partner is described as it is when they meet, whatever else it races with.
        let (lead, class) = (members[0].conflict, members[0].class);
        if let Some(partner) = members.values_mut().skip(1).find(|it| it.class == lead.other) {
            let [mine, theirs] = lead.meeting.digests;
            let meeting = Meeting { digests: [theirs, mine], ..lead.meeting };
            partner.conflict = Conflict { other: class, meeting, ..lead };
        }
        let sites = members.iter().map(|(&place, member)| {
            let mut partners =
                self.races.classes[member.conflict.other].iter().filter_map(|&access| {
                    members.get_index_of(&self.round.accesses[access as usize].place)
                });
            let own = members.get_index_of(&place).unwrap_or(0);
            let other = match own {
                0 => partners.filter(|&partner| partner != own).min(),
                _ => partners.find(|&partner| partner != own),
            };
            let other = other.unwrap_or(own);
            let (access, digest) = (member.access, member.conflict.meeting.digests[0]);
            let mut words = |access: &Access, digest| {
                let text = texts.entry((access.kind_name(), digest));
                text.or_insert_with(|| self.describe_access(access, digest).into()).clone()
            };
            FindingSite {
                site: self.world.site(place),
                text: words(access, digest),
                against: Some(words(members[other].access, member.conflict.meeting.digests[1])),
                other,
                is_bystander: match pattern {
                    Some(pattern) => pattern.is_held(self, self.digest(digest)),
                    None => access.touch.kind == AccessKind::Read,
                },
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
        let is_likely = matches!(group, Group::At(_, true));
        let pair = [lead.access, self.example(lead.conflict.other, lead.access.place)];
        Finding {
            rule: Rule::DataRace,
            confidence: if is_likely { Confidence::Likely } else { Confidence::Possible },
            cause: (!is_likely).then(|| self.cause_of(pair, lead.conflict)),
            message: Text::from("data race on ").then(self.name_access(named.access)).then(
                match group {
                    Group::At(..) => String::new(),
                    Group::Across(_, 1) => " and on one other location".into(),
                    Group::Across(_, more) => format!(" and on {more} other locations"),
                },
            ),
            sites: sites.collect(),
            notes: notes.into_iter().collect(),
            variable: self
                .races
                .profile(named.class)
                .object
                .filter(|_| matches!(group, Group::At(..)))
                .and_then(|object| self.variable(object)),
        }
    }
}
