//! Quick fixes: take the lock that guards the other accesses, or suppress with a reason.

use std::ops::Range;
use std::path::Path;

use racelens_analysis::{Confidence, LockFix, Site};
use racelens_ir::{Op, Operand};

use crate::positions::bytes;
use crate::suppression::MARKER;
use crate::{Checked, Finding, FindingSite, Place, RuleInfo};

/// Editors ask whenever the selection changes, and it may be the whole file.
const FIXED_SITES: usize = 16;

#[derive(Clone, Debug)]
pub struct Fix {
    pub title: String,
    /// The place and the code of the diagnostic that it answers.
    pub diagnostic: (Place, &'static str),
    /// Offsets in that file and the text to insert at each. Lines end with `\n`.
    pub insertions: Vec<(usize, String)>,
    /// It removes the cause, and not just the report.
    pub is_cure: bool,
}

impl Checked {
    pub fn fixes(&self, path: &Path, range: Range<usize>, show_possible: bool) -> Vec<Fix> {
        let mut fixes: Vec<Fix> = Vec::new();
        let listing = self.listing_for(path);
        let offered = listing.sites_in(path).filter(|(finding, site)| {
            let overlaps =
                site.place.range.start <= range.end && range.start <= site.place.range.end;
            overlaps && (show_possible || finding.confidence == Confidence::Likely)
        });
        for (finding, site) in offered.take(FIXED_SITES) {
            for fix in self.take_lock(finding, site).into_iter().chain(suppress(finding, site)) {
                if fixes.iter().all(|known| known.insertions != fix.insertions) {
                    fixes.push(fix);
                }
            }
        }
        fixes.sort_by_key(|fix| !fix.is_cure);
        fixes
    }

    /// The settings that would settle the possible findings in these bytes, or those caused there.
    pub fn settings_at(&self, path: &Path, range: Range<usize>) -> Vec<String> {
        let is_here = |place: &Place| {
            place.path() == path && place.range.start <= range.end && range.start <= place.range.end
        };
        let listing = self.listing_for(path);
        let settings = listing.outcome.findings.iter().filter_map(|finding| {
            let (cause, mut sites) = (finding.cause.as_ref()?, finding.sites.iter());
            let setting = cause.setting.as_ref()?;
            (is_here(&cause.place) || sites.any(|it| is_here(&it.place))).then(|| setting.clone())
        });
        crate::outcome::sorted(settings.collect())
    }

    fn take_lock(&self, finding: &Finding, site: &FindingSite) -> Option<Fix> {
        let LockFix { lock, unlock, variable } = self.explanation(finding, site)?.guard?.fix?;
        let source = &site.place.source;
        let statement = source.buffer().simple_statement_at(site.place.range.start)?;
        let range = statement.range;
        let (function, partner) = (site.node.function, finding.sites[site.other].node.function);
        // Many files have a `static` lock of one name, so it must mean the same at both accesses.
        let is_same_lock = !self.positions.has_namesake(function.module, variable)
            || self.positions.global(partner.module, variable)
                == self.positions.global(function.module, variable);
        let is_safe = is_same_lock
            && self.positions.names_global(function, &site.place, variable)
            && self.runs_straight_through(site, &range, variable);
        if !is_safe {
            return None;
        }
        let line = source.line_range(source.line_of(range.start));
        let before = &source.text()[line.start..range.start];
        let end_of_line = source.line_range(source.line_of(range.end)).end;
        let after = source.text()[range.end..end_of_line].trim();
        let has_own_lines =
            before.trim().is_empty() && (after.is_empty() || after.starts_with("//"));
        let insertions = match (statement.is_in_block, has_own_lines) {
            (true, true) => [
                (range.start, format!("{lock};\n{before}")),
                (end_of_line, format!("\n{before}{unlock};")),
            ],
            (true, false) => {
                [(range.start, format!("{lock}; ")), (range.end, format!(" {unlock};"))]
            }
            (false, _) => {
                [(range.start, format!("{{ {lock}; ")), (range.end, format!(" {unlock}; }}"))]
            }
        };
        Some(Fix {
            title: format!("Guard with {lock}"),
            diagnostic: (site.place.clone(), RuleInfo::of(finding.rule).name),
            insertions: insertions.into(),
            is_cure: true,
        })
    }

    /// Whether a lock can be put around these bytes. They must call nothing, except the library
    /// function that is the access, since a callee may lock or block. They must hide no statement in
    /// a macro, since that may jump out, and must leave the variable that names the lock alone.
    fn runs_straight_through(
        &self,
        site: &FindingSite,
        range: &Range<usize>,
        lock: racelens_ir::Name,
    ) -> bool {
        let function = site.node.function;
        let Some((file, _)) = self.positions.file(site.place.path()) else { return false };
        let (Some(map), Some(body)) = (self.positions.map(function), self.positions.body(function))
        else {
            return false;
        };
        let inside = map
            .spans()
            .filter(|(_, span)| span.file == file && range.contains(&bytes(*span).start));
        let mut statements = 0;
        let harmless =
            inside.into_iter().all(|(node, _)| match self.positions.op(Site { function, node }) {
                Some(Op::Statement) => {
                    statements += 1;
                    true
                }
                Some(Op::Call(call)) => {
                    node == site.node.node
                        && matches!(call.callee, Operand::Function(it) if !may_block(it.name))
                }
                Some(Op::Store { address: Operand::Local(local), .. }) => {
                    body.locals[local.0 as usize].name != Some(lock)
                }
                Some(Op::Store { address: Operand::Global(global), .. }) => global.name != lock,
                Some(Op::Skipped { .. } | Op::AsmMemory { .. }) => false,
                _ => true,
            });
        harmless && statements == 1
    }
}

/// Only the functions that copy, fill or format memory are known to return at once.
fn may_block(function: racelens_ir::Name) -> bool {
    let name = function.as_str().trim_start_matches("__builtin_");
    !matches!(
        name,
        "memcpy"
            | "memmove"
            | "memset"
            | "strcpy"
            | "strncpy"
            | "strcat"
            | "strncat"
            | "sprintf"
            | "snprintf"
    )
}

fn suppress(finding: &Finding, site: &FindingSite) -> Option<Fix> {
    let source = &site.place.source;
    let line = source.line_range(source.line_of(site.place.range.start));
    if source.text()[..line.start].ends_with("\\\n")
        || source.buffer().comment_at(line.start).is_some()
    {
        return None;
    }
    let text = &source.text()[line.clone()];
    let indent = &text[..text.len() - text.trim_start().len()];
    let rule = RuleInfo::of(finding.rule).name;
    let comment = format!("{indent}// {MARKER} ignore({rule}) TODO: say why this is safe\n");
    Some(Fix {
        title: format!("Suppress this {rule} finding with a reason"),
        diagnostic: (site.place.clone(), rule),
        insertions: vec![(line.start, comment)],
        is_cure: false,
    })
}
