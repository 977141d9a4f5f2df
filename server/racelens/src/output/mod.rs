//! The formats of the command line.

mod github;
mod human;
mod json;
mod sarif;
mod short;

use std::fmt::Write;
use std::path::Path;

pub use github::github;
pub use human::human;
pub use json::{json, json_causes};
use racelens_ide::{Causes, Checked, Finding, Hover, Place, relative_path};
pub use sarif::sarif;
pub use short::short;

pub struct Report<'a> {
    pub checked: &'a Checked,
    pub shown: Vec<&'a Finding>,
    /// Of all possible findings, shown or not.
    pub causes: Causes<'a>,
    /// How many findings `--show` hides.
    pub hidden: usize,
    pub baselined: usize,
    /// What the user should do next.
    pub advice: Vec<String>,
    /// The current folder, from which paths are shown.
    pub base: &'a Path,
    /// The project's folder, from which paths are stored.
    pub root: &'a Path,
}

/// Replaces what a terminal would obey or reorder: control characters and direction marks.
pub fn printable(text: &str) -> String {
    let is_active = |it: char| {
        it.is_control() || matches!(it, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
    };
    text.replace(is_active, "\u{FFFD}")
}

/// Such as `src/a.c:12:5`.
pub fn location(place: &Place, base: &Path) -> String {
    format!("{}:{}:{}", relative_path(place.path(), base), place.line(), place.column())
}

pub fn plain_hover(hover: &Hover, base: &Path) -> String {
    let sections = hover.sections.iter().map(|section| {
        let mut text = printable(&section.heading) + "\n";
        for item in &section.items {
            let link = item.link.as_ref().map(|it| location(it, base) + ": ").unwrap_or_default();
            let _ = writeln!(text, "  - {}", printable(&(link + &item.text)));
        }
        text
    });
    sections.collect::<Vec<_>>().join("\n")
}
