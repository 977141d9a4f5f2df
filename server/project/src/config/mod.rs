//! Reads `racelens.toml`.

mod reference;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use racelens_platform::{Model, ModelTable};
pub use reference::option_reference;
use serde::Deserialize;
use toml::Spanned;

use crate::Error;
use crate::command_line::flags_in;
use crate::disk::Disk;

pub(crate) const FILE: &str = "racelens.toml";
const VERSION: i64 = 1;
const RULES: &[&str] = &["data-race", "deadlock", "lock-misuse", "assertion", "unused-suppression"];

/// How the findings of a rule are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    Off,
    Hint,
    Warning,
    Error,
}

/// The file that the `baseline` key names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BaselineFile {
    pub path: PathBuf,
    /// Or why it cannot be read, which is no error while it is yet to be written.
    pub text: Result<Arc<str>, String>,
}

/// What `racelens.toml` says. Its database and flags are already part of the units.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Config {
    pub library: bool,
    pub entry_points: Vec<String>,
    /// Sorted by name.
    pub models: Vec<(String, Model)>,
    pub baseline: Option<BaselineFile>,
    /// The folder that holds the file.
    pub(crate) folder: PathBuf,
    pub(crate) database: Option<PathBuf>,
    pub(crate) flags: Vec<String>,
    levels: BTreeMap<String, Level>,
    hidden: PathPatterns,
    excluded: PathPatterns,
}

/// Written as in `.gitignore`.
#[derive(Clone, Debug, Default)]
struct PathPatterns {
    patterns: Vec<Spanned<String>>,
    matcher: Option<Gitignore>,
}

impl PartialEq for PathPatterns {
    fn eq(&self, other: &Self) -> bool {
        self.patterns == other.patterns
    }
}

impl Eq for PathPatterns {}

impl PathPatterns {
    fn new(patterns: Vec<Spanned<String>>, folder: &Path) -> Result<Self, (Range<usize>, String)> {
        let mut builder = GitignoreBuilder::new(folder);
        for pattern in &patterns {
            let line = pattern.get_ref();
            let line = line.strip_prefix("./").map_or(line.clone(), |rest| format!("/{rest}"));
            builder.add_line(None, &line).map_err(|it| (pattern.span(), it.to_string()))?;
        }
        let matcher = builder.build().map_err(|cause| (0..0, cause.to_string()))?;
        Ok(Self { patterns, matcher: Some(matcher) })
    }

    fn matches(&self, path: &Path) -> bool {
        let matcher = self.matcher.as_ref().filter(|matcher| path.starts_with(matcher.path()));
        matcher.is_some_and(|matcher| matcher.matched_path_or_any_parents(path, false).is_ignore())
    }
}

/// Read first and alone, since a later version may have keys that this one lacks.
#[derive(Deserialize)]
struct Versioned {
    version: Option<Spanned<i64>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Settings {
    #[serde(rename = "version")]
    _version: i64,
    compile_commands: Option<PathBuf>,
    flags: Vec<String>,
    exclude: Vec<Spanned<String>>,
    hide: Vec<Spanned<String>>,
    baseline: Option<PathBuf>,
    entry_points: Vec<String>,
    library: bool,
    rules: BTreeMap<Spanned<String>, Level>,
    models: BTreeMap<Spanned<String>, ModelTable>,
}

impl Config {
    pub(crate) fn parse(text: &str, path: &Path, disk: &mut Disk) -> Result<Self, Error> {
        let error = |span: Range<usize>, cause: String| {
            let newlines = text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
            Error::new(path, cause).at_line(newlines + 1)
        };
        let malformed = |cause: toml::de::Error| {
            let message = cause.message().trim().replace('\n', ": ").replace(" field `", " key `");
            error(cause.span().unwrap_or_default(), message.replace(" variant `", " value `"))
        };
        let Versioned { version } = toml::from_str(text).map_err(malformed)?;
        if let Some(version) = version.filter(|version| *version.get_ref() != VERSION) {
            let advice = if *version.get_ref() > VERSION { "; update racelens" } else { "" };
            let cause = format!("this racelens reads version {VERSION}, not {version}{advice}");
            return Err(error(version.span(), cause));
        }
        let settings: Settings = toml::from_str(text).map_err(malformed)?;
        let folder = path.parent().unwrap_or(path);

        if let Some(rule) = settings.rules.keys().find(|it| !RULES.contains(&it.get_ref().as_str()))
        {
            let cause = format!("unknown rule `{rule}`, expected one of `{}`", RULES.join("`, `"));
            return Err(error(rule.span(), cause));
        }
        let patterns = |all| PathPatterns::new(all, folder).map_err(|it| error(it.0, it.1));
        let mut models = BTreeMap::new();
        for (name, table) in settings.models {
            let wrong = |cause| error(name.span(), format!("the model of `{name}` {cause}"));
            let model = table.to_model().map_err(wrong)?;
            for each in table.other_names().chain([name.get_ref().as_str()]) {
                if models.insert(each.to_owned(), model.clone()).is_some() {
                    return Err(error(name.span(), format!("`{each}` has two models")));
                }
            }
        }
        let baseline = settings.baseline.map(|name| {
            let path = disk.locate(&folder.join(name));
            BaselineFile { text: disk.read(&path).map(Arc::from).map_err(|it| it.cause), path }
        });
        Ok(Self {
            baseline,
            library: settings.library,
            entry_points: settings.entry_points,
            models: models.into_iter().collect(),
            folder: folder.to_owned(),
            database: settings.compile_commands.map(|database| folder.join(database)),
            flags: settings.flags.iter().flat_map(|text| flags_in(text.trim())).collect(),
            levels: settings.rules.into_iter().map(|(rule, it)| (rule.into_inner(), it)).collect(),
            hidden: patterns(settings.hide)?,
            excluded: patterns(settings.exclude)?,
        })
    }

    /// The level that the user gave to a rule such as `data-race`.
    pub fn level(&self, rule: &str) -> Option<Level> {
        self.levels.get(rule).copied()
    }

    /// Whether findings in the file at this canonical path are hidden.
    pub fn hides(&self, path: &Path) -> bool {
        self.hidden.matches(path)
    }

    /// Whether the source at this canonical path is no part of the project.
    pub fn excludes(&self, path: &Path) -> bool {
        self.excluded.matches(path)
    }
}
