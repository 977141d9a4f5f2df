//! Findings as rustc prints them, and a closing line with the verdict.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use racelens_ide::{
    Background, Confidence, Finding, Place, Remark, Rule, RuleInfo, Severity, Verdict, counted,
    relative_path,
};
use rayon::prelude::*;

use super::{Report, location, printable};

/// A race quotes its lead and that one's conflict, and lists this many more accesses.
const LISTED_SITES: usize = 5;
const QUOTED_STEPS: usize = 12;
const LISTED_FRAMES: usize = 4;
/// The summary lists this many files and causes.
const SUMMARY_ROWS: usize = 5;
const LISTED_NOTES: usize = 4;
const LISTED_PROBLEMS: usize = 30;
const LISTED_HEADERS: usize = 3;
/// Asking why nothing orders a pair is costly, so later findings go without.
const EXPLAINED_FINDINGS: usize = 200;
/// A line of generated code that is longer than this is not quoted.
const QUOTED_BYTES: usize = 4096;

struct Label<'a> {
    place: &'a Place,
    text: String,
}

pub fn human(report: &Report, is_coloured: bool) -> String {
    let renderer = if is_coloured { Renderer::styled() } else { Renderer::plain() };
    let outcome = report.checked.outcome();
    let render = |group| renderer.render(&[group]) + "\n\n";
    let findings = report.shown.par_iter().enumerate().with_max_len(1);
    let findings = findings.map(|(number, it)| finding(it, number < EXPLAINED_FINDINGS, report));
    let mut text: String = findings.map(render).collect();
    let warnings =
        outcome.warnings.iter().map(|it| remark(level_of(outcome.warning_severity), it, report));
    // Most problems then follow from that, and the advice says what to do.
    let is_unset = outcome.lacks_set_up;
    let problems =
        problems(&outcome.skipped, if is_unset { LISTED_HEADERS } else { LISTED_PROBLEMS });
    let listed = problems.len();
    let problems = problems.into_iter().map(|(first, repeats)| {
        let note = (repeats > 0).then(|| format!("the same at {}", counted(repeats, "more place")));
        remark(Level::ERROR, first, report).elements(note.map(|it| Level::NOTE.message(it)))
    });
    let room = if is_unset { 0 } else { LISTED_PROBLEMS };
    let unread = outcome.unread.iter().take(room).map(|it| remark(Level::WARNING, it, report));
    text.extend(warnings.chain(unread).chain(problems).map(render));
    text += &overview(report);
    let advice = report.advice.iter().map(|it| Level::HELP.primary_title(printable(it)));
    text.extend(advice.map(|title| renderer.render(&[Group::with_title(title)]) + "\n"));
    let level = match outcome.verdict() {
        Verdict::RaceFree => Level::NOTE,
        Verdict::MayRace => Level::WARNING,
        Verdict::Incomplete => Level::ERROR,
    };
    let title = level.with_name(outcome.verdict().name()).primary_title(summary(report, listed));
    let closing = renderer.render(&[Group::with_title(title)]);
    if outcome.verdict() == Verdict::RaceFree && !outcome.assumptions.is_empty() {
        let assumptions = outcome.assumptions.iter().map(|it| format!("  - {}\n", printable(it)));
        text += &format!("The proof assumes:\n{}\n", assumptions.collect::<String>());
    }
    text + &closing + "\n"
}

/// Where the findings are, and what the possible ones hang on. A short report needs neither.
fn overview(report: &Report) -> String {
    let mut by_file = BTreeMap::<String, usize>::new();
    for finding in &report.shown {
        *by_file.entry(relative_path(finding.lead().place.path(), report.base)).or_default() += 1;
    }
    let mut files: Vec<_> = by_file.into_iter().map(|(file, count)| (count, file)).collect();
    files.sort_by_key(|it| Reverse(it.0));
    let causes = report.causes.iter().map(|(_, cause, count)| {
        (count, format!("{}: {}", location(&cause.place, report.base), cause.message))
    });
    let table = |title: &str, rows: Vec<(usize, String)>| {
        let total: usize = rows.iter().map(|it| it.0).sum();
        if total < 2 || !report.checked.outcome().skipped.is_empty() {
            return String::new();
        }
        let (listed, rest) = rows.split_at(rows.len().min(SUMMARY_ROWS));
        let rest = (!rest.is_empty())
            .then(|| (rest.iter().map(|it| it.0).sum(), counted(rest.len(), "other")));
        let rows = listed.iter().chain(&rest);
        let rows: String = rows.map(|it| format!("{:6}  {}\n", it.0, printable(&it.1))).collect();
        format!("{title}\n{rows}\n")
    };
    table("Findings by file:", files)
        + &table("Possible findings by cause (see `racelens unproved`):", causes.collect())
}

/// The first remark with each message, and how often it repeats. Missing headers come first.
fn problems(skipped: &[Remark], limit: usize) -> Vec<(&Remark, usize)> {
    let mut groups = BTreeMap::<&str, (&Remark, usize)>::new();
    for remark in skipped {
        groups.entry(&remark.message).and_modify(|group| group.1 += 1).or_insert((remark, 0));
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_key(|&(first, repeats)| {
        Reverse((first.missing_header().map(|_| repeats), Reverse(first)))
    });
    groups.truncate(limit);
    groups
}

/// `listed` is how many of the skipped places are shown.
fn summary(report: &Report, listed: usize) -> String {
    let outcome = report.checked.outcome();
    let shown = |confidence| report.shown.iter().filter(|it| it.confidence == confidence).count();
    let unless_zero = |count, noun, rest| (count > 0).then(|| counted(count, noun) + rest);
    let hint = if report.hidden > 0 { " hidden (see --show all)" } else { " hidden" };
    let parts = [
        unless_zero(outcome.skipped.len(), "place", " could not be analysed"),
        unless_zero(outcome.skipped.len() - listed, "such place", " only in --format json"),
        unless_zero(outcome.unread.len(), "file", " not read"),
        Some(counted(shown(Confidence::Likely), "likely finding")),
        unless_zero(shown(Confidence::Possible), "possible finding", ""),
        (shown(Confidence::Possible) == 0)
            .then(|| counted(report.hidden, "possible finding") + hint),
        unless_zero(outcome.suppressed, "finding", " suppressed"),
        unless_zero(outcome.hidden_by_settings, "finding", " hidden by racelens.toml"),
        unless_zero(report.baselined, "finding", " in the baseline"),
        Some(counted(outcome.unreached.len(), "function") + " not reached"),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn level_of(severity: Severity) -> Level<'static> {
    match severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
        Severity::Hint => Level::INFO.with_name("hint"),
    }
}

fn remark<'a>(level: Level<'a>, remark: &'a Remark, report: &Report) -> Group<'a> {
    let group = Group::with_title(level.primary_title(printable(&remark.message)));
    quote(group, &[Label { place: &remark.place, text: String::new() }], report)
}

fn finding<'a>(finding: &'a Finding, is_explained: bool, report: &Report) -> Group<'a> {
    let level = match finding.confidence {
        Confidence::Possible => Level::INFO.with_name("possible"),
        Confidence::Likely => level_of(finding.severity),
    };
    let title =
        level.primary_title(printable(&finding.message)).id(RuleInfo::of(finding.rule).name);

    let is_race = finding.rule == Rule::DataRace;
    let is_quoted = |index| {
        if is_race { index == 0 || index == finding.lead().other } else { index < QUOTED_STEPS }
    };
    let (quoted, rest): (Vec<_>, Vec<_>) =
        finding.sites.iter().enumerate().partition(|&(it, _)| is_quoted(it));
    let labels = quoted.iter().map(|(_, it)| Label { place: &it.place, text: it.message.clone() });
    let mut group = quote(Group::with_title(title), &labels.collect::<Vec<_>>(), report);

    let mut notes = Vec::new();
    if is_race && finding.lead().other == 0 {
        notes.push("it races with itself: several threads can run it at once".to_owned());
    }
    let Background { reason, creations, paths } =
        if is_explained { report.checked.background(finding) } else { Default::default() };
    let is_new = |note: &&String| reason.as_ref().is_none_or(|it| !it.contains(*note));
    notes.extend(
        reason.iter().chain(finding.notes.iter().filter(is_new).take(LISTED_NOTES)).cloned(),
    );
    let at = |place, message| format!("{}: {message}", location(place, report.base));
    notes.extend(creations.iter().take(LISTED_NOTES).map(|it| at(&it.place, &it.message)));
    notes.extend(finding.cause.iter().map(|it| format!("cause: {}", at(&it.place, &it.message))));
    group = group.elements(notes.iter().map(|note| Level::NOTE.message(printable(note))));

    let sides = [finding.lead(), &finding.sites[finding.lead().other]];
    let distinct = if paths[0] == paths[1] { 1 } else { 2 };
    for (site, path) in sides.iter().zip(&paths).take(distinct).filter(|it| !it.1.is_empty()) {
        let frames = path[path.len().saturating_sub(LISTED_FRAMES)..].iter();
        let frames = frames.map(|it| printable(&at(&it.place, &it.message)));
        let title = printable(&format!("the way to {}:", location(&site.place, report.base)));
        let lines: Vec<_> = [title].into_iter().chain(frames).collect();
        group = group.element(Level::NOTE.message(lines.join("\n")));
    }

    if !rest.is_empty() {
        let noun = if is_race { "more racing access" } else { "more step" };
        let mut lines = vec![counted(rest.len(), noun) + ":"];
        lines.extend(
            rest.iter().take(LISTED_SITES).map(|(_, it)| printable(&at(&it.place, &it.message))),
        );
        if rest.len() > LISTED_SITES {
            lines.push(format!(
                "and {} in --format json",
                counted(rest.len() - LISTED_SITES, "other")
            ));
        }
        group = group.element(Level::NOTE.message(lines.join("\n")));
    }
    group
}

/// Adds a snippet for each file, in the order of the labels. The first label is the primary one.
fn quote<'a>(mut group: Group<'a>, labels: &[Label<'a>], report: &Report) -> Group<'a> {
    for (index, first) in labels.iter().enumerate() {
        let in_this_file = |it: &Label| it.place.path() == first.place.path();
        if labels[..index].iter().any(in_this_file) {
            continue;
        }
        let source = &first.place.source;
        let path = printable(&relative_path(source.path(), report.base));
        let here: Vec<_> = labels.iter().enumerate().filter(|(_, it)| in_this_file(it)).collect();
        let line_of = |label: &Label| source.line_range(label.place.line() - 1);
        if source.text().is_empty() || here.iter().any(|(_, it)| line_of(it).len() > QUOTED_BYTES) {
            for (_, Label { place, text }) in here {
                let origin = Origin::path(path.clone()).line(place.line() as usize);
                group = group.element(origin.char_column(place.column() as usize));
                group = group
                    .elements((!text.is_empty()).then(|| Level::NOTE.message(printable(text))));
            }
            continue;
        }
        let lines = here.iter().map(|(_, it)| line_of(it));
        let all = lines.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default();
        let annotations = here.iter().map(|&(number, label)| {
            let Range { start, end } = label.place.range;
            let kind = if number == 0 { AnnotationKind::Primary } else { AnnotationKind::Context };
            let span =
                kind.span(start - all.start..end.min(line_of(label).end).max(start) - all.start);
            span.label((!label.text.is_empty()).then(|| printable(&label.text)))
        });
        let snippet: Snippet<Annotation> = Snippet::source(quotable(&source.text()[all.clone()]));
        let snippet = snippet.line_start(source.line_of(all.start) as usize + 1).path(path);
        group = group.element(snippet.annotations(annotations));
    }
    group
}

/// The renderer makes ASCII controls and direction marks visible, but not the 8-bit controls. Their
/// stand-in has as many bytes, so no offset moves.
fn quotable(text: &str) -> String {
    text.replace(|it| matches!(it, '\u{80}'..='\u{9F}'), "¿")
}
