//! The one finding type behind the terminal, JSON, SARIF and the editor.

use racelens_analysis::{AssertionStatus, Confidence, Rule, Site, Variable};

use crate::{Cause, Place};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Error,
    #[default]
    Warning,
    Hint,
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub rule: Rule,
    pub confidence: Confidence,
    pub severity: Severity,
    pub message: String,
    /// The message without line numbers, which survives moved code.
    pub subject: String,
    /// Never empty. The site that breaks the pattern comes first, and no two share a place.
    pub sites: Vec<FindingSite>,
    pub notes: Vec<String>,
    /// Each possible finding has one.
    pub cause: Option<Cause>,
    pub(crate) variable: Option<Variable>,
}

#[derive(Clone, Debug)]
pub struct FindingSite {
    pub place: Place,
    pub message: String,
    /// An index into the finding's sites: what this one conflicts with, which may be itself.
    pub other: usize,
    /// For a race, the words for that one as it is when the two meet.
    pub(crate) against: Option<String>,
    /// A fix would probably leave it alone.
    pub is_bystander: bool,
    pub(crate) node: Site,
}

impl Finding {
    pub fn lead(&self) -> &FindingSite {
        &self.sites[0]
    }

    /// Keeps the sites at these indices, in this order. `stand_in` replaces an `other` that goes.
    pub(crate) fn select_sites(&mut self, kept: &[usize], stand_in: impl Fn(usize) -> usize) {
        let mut moved = vec![None; self.sites.len()];
        for (new, &old) in kept.iter().enumerate() {
            moved[old] = Some(new);
        }
        let mut sites: Vec<_> = self.sites.drain(..).map(Some).collect();
        for (new, mut site) in kept.iter().filter_map(|&old| sites[old].take()).enumerate() {
            site.other = moved[site.other].or_else(|| moved[stand_in(site.other)]).unwrap_or(new);
            self.sites.push(site);
        }
    }
}

impl FindingSite {
    /// The name of the function that it is in.
    pub fn function(&self) -> &'static str {
        self.node.function.name.as_str()
    }
}

/// Words about one place.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Remark {
    pub place: Place,
    pub message: String,
}

#[derive(Clone, Debug)]
pub struct Assertion {
    pub place: Place,
    pub status: AssertionStatus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    RaceFree,
    MayRace,
    Incomplete,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Self::RaceFree => "race-free",
            Self::MayRace => "may-race",
            Self::Incomplete => "incomplete",
        }
    }
}

/// Everything that a check found.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// Likely ones first, then by rule and place.
    pub findings: Vec<Finding>,
    pub assertions: Vec<Assertion>,
    pub assumptions: Vec<String>,
    /// What could not be analysed.
    pub skipped: Vec<Remark>,
    /// Code that the build compiles and that is not read: other languages and second definitions.
    pub unread: Vec<Remark>,
    /// What to do about those two.
    pub advice: Vec<String>,
    /// Headers are missing, or code cannot be read for which the build system has the flags.
    pub lacks_set_up: bool,
    /// Suppression comments that are malformed or that suppress nothing.
    pub warnings: Vec<Remark>,
    pub warning_severity: Severity,
    /// The names of the functions that nothing reaches.
    pub unreached: Vec<Place>,
    /// How many findings comments suppressed.
    pub suppressed: usize,
    /// How many findings the settings hid, by their path or their rule.
    pub hidden_by_settings: usize,
    /// Whether a data race was found, whatever became of it afterwards.
    pub(crate) may_race: bool,
}

impl Outcome {
    pub fn verdict(&self) -> Verdict {
        if !self.skipped.is_empty() {
            Verdict::Incomplete
        } else if self.may_race || !self.unread.is_empty() {
            Verdict::MayRace
        } else {
            Verdict::RaceFree
        }
    }
}

pub fn confidence_name(confidence: Confidence) -> &'static str {
    match confidence {
        Confidence::Likely => "likely",
        Confidence::Possible => "possible",
    }
}

pub fn status_name(status: AssertionStatus) -> &'static str {
    match status {
        AssertionStatus::Holds => "holds",
        AssertionStatus::Fails => "fails",
        AssertionStatus::Unknown => "unknown",
        AssertionStatus::Unreachable => "unreachable",
    }
}

/// Such as "1 race" and "2 races".
pub fn counted(count: usize, noun: &str) -> String {
    let ending = match count {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{count} {noun}{ending}")
}
