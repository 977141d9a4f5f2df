//! Comments of the form `// racelens: ignore(data-race) reason`, as [`SUPPRESSION_MANUAL`] has them.

use std::ops::Range;
use std::sync::Arc;

use racelens_analysis::{Analysis, Rule, Site, Variable};
use rustc_hash::FxHashSet;

use crate::positions::{Declares, Positions};
use crate::{Finding, FindingSite, Outcome, Place, RULES, Remark, RuleInfo, Source};

pub const MARKER: &str = "racelens:";

/// Markdown, for the manual's page of rules.
pub const SUPPRESSION_MANUAL: &str = "\
```c
hits++; // racelens: ignore(data-race) only a statistic

// racelens: ignore(data-race) a stale value costs one more loop
static int stopping;
```

A comment names one or more rules, with commas between them, and gives a reason. This is version 1
of the form; another meaning would get another word than `ignore`.

| Where it stands | What it covers |
| --- | --- |
| After code | That line, and the rest of its statement. |
| On a line of its own | The next line of code, and the rest of its statement. |
| At an `if`, a loop or a `switch` | The condition, but not the body. |
| At the declaration of a variable or a field | Every access to it. |

A field of a struct with neither a tag nor a typedef cannot be told from a field of the same name in
another such struct. There, suppress the accesses or the whole variable.

A suppressed access leaves its race, and so does each access that raced only with it. Any other
finding goes as a whole when one of its sites is suppressed. A suppressed race still keeps the
verdict at `may-race`.

A comment that is malformed, gives no reason or suppresses nothing is reported as
`unused-suppression`. That fails `racelens check` only if its level is set to `error`.";

/// In a finding with a suppressed access, this many others are asked whether they still race. The
/// rest stay.
const RECHECKED_SITES: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
struct Suppression {
    comment: Range<usize>,
    /// The rules, or what is wrong with the comment.
    rules: Result<Vec<Rule>, String>,
    has_reason: bool,
    covered: Range<usize>,
}

fn suppressions_in(source: &Source) -> Vec<Suppression> {
    let text = source.text();
    let found = source.markers().iter().filter_map(|&at| {
        let comment = source.buffer().comment_at(at)?;
        let opens_comment = text[comment.start..at].chars().all(|it| "/* \t\r\n".contains(it));
        let directive = text.get(at + MARKER.len()..comment.end)?.trim_end_matches("*/").trim();
        let arguments = directive.strip_prefix("ignore").filter(|_| opens_comment)?;
        let parts = arguments.trim_start().strip_prefix('(').and_then(|it| it.split_once(')'));
        Some(Suppression {
            rules: match parts {
                Some((names, _)) => names.split(',').map(|name| rule_named(name.trim())).collect(),
                None => Err("expected `racelens: ignore(RULE) reason`".to_owned()),
            },
            has_reason: parts.is_some_and(|(_, reason)| !reason.trim().is_empty()),
            covered: covered_by(source, &comment),
            comment,
        })
    });
    found.collect()
}

fn rule_named(name: &str) -> Result<Rule, String> {
    RuleInfo::named(name).map(|info| info.rule).ok_or_else(|| {
        let names: Vec<_> = RULES.iter().map(|info| info.name).collect();
        format!("no rule is named `{name}`; the rules are {}", names.join(", "))
    })
}

/// The first byte from `offset` on that is neither blank nor in a comment.
fn next_code(source: &Source, mut offset: usize) -> usize {
    loop {
        offset = source.text().len() - source.text()[offset..].trim_start().len();
        match source.buffer().comment_at(offset) {
            Some(comment) => offset = comment.end,
            None => return offset,
        }
    }
}

/// A line of code, with the rest of its statement. A block is too much to silence by accident.
fn covered_by(source: &Source, comment: &Range<usize>) -> Range<usize> {
    let mut code = next_code(source, source.line_range(source.line_of(comment.start)).start);
    if code > comment.start {
        code = next_code(source, comment.end);
    }
    let line = source.line_range(source.line_of(code));
    match source.buffer().statement_head_at(code) {
        Some(head) if head.start < line.end && line.start < head.end => {
            line.start.min(head.start)..line.end.max(head.end)
        }
        _ => line,
    }
}

/// A well-formed suppression, ready to be matched.
struct Active {
    source: Arc<Source>,
    suppression: Suppression,
    rules: Vec<Rule>,
    variables: Vec<Variable>,
    field_accesses: FxHashSet<Site>,
    is_used: bool,
}

impl Active {
    fn covers_site(&self, site: &FindingSite) -> bool {
        let is_here = self.suppression.covered.contains(&site.place.range.start)
            && site.place.path() == self.source.path();
        is_here || self.field_accesses.contains(&site.node)
    }
}

/// Removes what comments suppress, and warns of the comments that do nothing.
pub fn apply(outcome: &mut Outcome, analysis: &Analysis, positions: &Positions) {
    let mut active = Vec::new();
    for (file, source) in positions.sources().filter(|(_, it)| !it.markers().is_empty()) {
        let declared = positions.declared_in(file);
        for suppression in suppressions_in(source) {
            let mut warn = |message| {
                let place = Place::new(source.clone(), suppression.comment.clone());
                outcome.warnings.push(Remark { place, message });
            };
            let rules = match suppression.rules.clone() {
                Ok(rules) => rules,
                Err(message) => {
                    warn(message);
                    continue;
                }
            };
            if !suppression.has_reason {
                warn("this suppression gives no reason".to_owned());
            }
            let (mut variables, mut fields) = (Vec::new(), FxHashSet::default());
            for it in declared.iter().filter(|it| suppression.covered.contains(&it.range.start)) {
                match &it.what {
                    Declares::Variable(variable) => variables.push(variable.clone()),
                    Declares::FieldOf(record) => _ = fields.insert((it.name, *record)),
                }
            }
            let accesses = |(name, record)| positions.field_accesses(analysis, file, name, record);
            active.push(Active {
                source: source.clone(),
                suppression,
                rules,
                variables,
                field_accesses: fields.into_iter().flat_map(accesses).collect(),
                is_used: false,
            });
        }
    }
    if !active.is_empty() {
        let before = outcome.findings.len();
        outcome.findings.retain_mut(|finding| survives(finding, &mut active, analysis, positions));
        outcome.suppressed = before - outcome.findings.len();
    }
    // The finding that a comment is for may lie in code that was skipped.
    for unused in active.into_iter().filter(|it| !it.is_used && outcome.skipped.is_empty()) {
        let place = Place::new(unused.source, unused.suppression.comment);
        let message = "unused suppression: there is no such finding here".to_owned();
        outcome.warnings.push(Remark { place, message });
    }
    outcome.warnings.sort();
}

/// Takes the suppressed accesses out of a race, and those that raced only with them.
fn survives(
    finding: &mut Finding,
    active: &mut [Active],
    analysis: &Analysis,
    positions: &Positions,
) -> bool {
    let mut silenced = vec![false; finding.sites.len()];
    for suppression in active.iter_mut().filter(|it| it.rules.contains(&finding.rule)) {
        let whole = finding.variable.as_ref().is_some_and(|it| suppression.variables.contains(it));
        for (site, silenced) in finding.sites.iter().zip(&mut silenced) {
            if whole || suppression.covers_site(site) {
                (*silenced, suppression.is_used) = (true, true);
            }
        }
    }
    if !silenced.contains(&true) {
        return true;
    }
    if finding.rule != Rule::DataRace {
        return false;
    }
    let (mut kept, mut rechecked) = (Vec::new(), 0);
    for index in (0..silenced.len()).filter(|&index| !silenced[index]) {
        if silenced[finding.sites[index].other] && rechecked < RECHECKED_SITES {
            rechecked += 1;
            let explanations = analysis.explain_access(finding.sites[index].node, usize::MAX);
            let conflicts = explanations.iter().flat_map(|it| &it.others).filter(|it| it.races);
            let conflicts: FxHashSet<_> = conflicts.map(|it| positions.place(it.site)).collect();
            let mut partners = finding.sites.iter().zip(&silenced);
            match partners.position(|(site, silenced)| !silenced && conflicts.contains(&site.place))
            {
                Some(other) => finding.sites[index].other = other,
                None => continue,
            }
        }
        kept.push(index);
    }
    // Past the limit an access keeps its suppressed partner, so that its message stays true.
    let partners: Vec<_> = kept.iter().map(|&index| finding.sites[index].other).collect();
    kept.extend(crate::outcome::sorted(partners).into_iter().filter(|&other| silenced[other]));
    finding.select_sites(&kept, |index| index);
    !kept.is_empty()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Vec<Suppression> {
        suppressions_in(&Source::new("a.c".into(), text.into()))
    }

    fn covered(body: &str) -> String {
        let text = format!(
            "void f(void) {{\n{}\n}}\n",
            body.replace('@', "racelens: ignore(data-race) why")
        );
        text[parse(&text)[0].covered.clone()].replace("racelens: ignore(data-race) why", "@")
    }

    #[test]
    fn a_comment_covers_its_own_line_or_else_the_next() {
        assert_eq!(covered("a++; // @\nb++;"), "a++; // @");
        assert_eq!(covered("a++;\n/* @ */\n// more\n\nb++;\nc++;"), "b++;");
        assert_eq!(covered("/* @ */ a++;\nb++;"), "/* @ */ a++;");
    }

    #[test]
    fn a_comment_covers_a_whole_statement_but_no_block() {
        assert_eq!(covered("// @\ng(a,\n  b);\nc++;"), "g(a,\n  b);");
        assert_eq!(covered("g(a,\n  b); // @\nc++;"), "g(a,\n  b); // @");
        assert_eq!(covered("// @\nif (a &&\n  b) {\nc++;\n}"), "if (a &&\n  b)");
    }

    #[test]
    fn only_a_comment_that_starts_with_the_marker_counts() {
        assert_eq!(parse("char *s = \"// racelens: ignore(data-race) why\";"), []);
        assert_eq!(parse("// write racelens: ignore(data-race) to silence it\nint a;"), []);
    }

    #[test]
    fn mistakes_are_named() {
        let rules = |text: &str| parse(&format!("int a; // racelens: {text}")).remove(0).rules;
        assert_eq!(
            rules("ignore(data-race, deadlock) why"),
            Ok(vec![Rule::DataRace, Rule::Deadlock])
        );
        assert!(rules("ignore(race) why").unwrap_err().contains("no rule is named `race`"));
        assert!(rules("ignore this").unwrap_err().contains("expected"));
        assert!(!parse("int a; /* racelens: ignore(data-race) */")[0].has_reason);
    }
}
