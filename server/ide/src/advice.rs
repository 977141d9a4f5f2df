//! What to do about a project that is not set up: the next step, in a line or two.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use racelens_project::{BuildSystem, Project};

use crate::{Remark, counted, relative_path};

const NAMED_HEADERS: usize = 6;
const NAMED_FILES: usize = 12;

/// Headers and folders of headers that only another system has.
const OTHER_PLATFORMS: &str = "windows.h winsock.h winsock2.h ws2tcpip.h windef.h winbase.h \
    process.h io.h direct.h conio.h tchar.h intrin.h crtdbg.h os2.h os.h kstat.h port.h \
    sys/event.h sys/devpoll.h mach/ mach-o/ libkern/ corefoundation/ iokit/ android/ emscripten";

/// What advice needs to know of a project.
#[derive(Clone, Default)]
pub struct Setup {
    pub settings_folder: PathBuf,
    has_database: bool,
    /// How to get a compile database.
    step: Option<String>,
}

impl Setup {
    pub fn of(project: &Project) -> Self {
        let step = |BuildSystem { folder, command }| {
            let name = relative_path(&folder, &project.root);
            match command {
                None => format!("to use that of the whole project, run racelens in {name}"),
                Some(command) if folder == project.root => format!("to make one, run: {command}"),
                Some(command) => format!("to make one, run in {name}: {command}"),
            }
        };
        let system = (!project.has_database).then(|| project.build_system()).flatten();
        Self {
            settings_folder: project.settings_folder().to_owned(),
            has_database: project.has_database,
            step: system.map(step),
        }
    }

    pub fn is_lacking(&self, skipped: &[Remark]) -> bool {
        skipped.iter().any(|it| self.step.is_some() || it.missing_header().is_some())
    }

    pub fn advice(&self, skipped: &[Remark], unread: &[Remark]) -> Vec<String> {
        let mut needed = BTreeMap::<&str, BTreeSet<&Path>>::new();
        let mut foreign = BTreeSet::new();
        let missing =
            || skipped.iter().filter_map(|it| Some((it.missing_header()?, it.place.path())));
        for (_, file) in missing().filter(|it| is_for_other_platform(it.0)) {
            foreign.extend(file.extension().is_some_and(|it| it == "c").then_some(file));
        }
        for (header, file) in missing().filter(|(_, file)| !foreign.contains(file)) {
            needed.entry(header).or_default().insert(file);
        }
        let mut lines = Vec::new();
        if !needed.is_empty() {
            lines.push(missing_headers(&needed));
        }
        if !needed.is_empty() && self.has_database {
            lines.push(
                "build the project once if it generates them, or install the packages that have them"
                    .to_owned(),
            );
        } else if !self.has_database && skipped.iter().any(|it| !foreign.contains(it.place.path()))
        {
            lines.extend(match &self.step {
                Some(step) => {
                    Some(format!("there is no compile database, so flags are guessed; {step}"))
                }
                None => (!needed.is_empty()).then(|| {
                    "name their folders with -I, or list the flags in a compile_flags.txt"
                        .to_owned()
                }),
            });
        }
        if !foreign.is_empty() {
            lines.push(self.exclusion("to leave out the files for another platform", &foreign));
        }
        let unread = unread.iter().map(|it| it.place.path());
        let unread: BTreeSet<_> = unread.filter(|file| !foreign.contains(file)).collect();
        // Without its headers, it is too early to say what a program consists of.
        if !unread.is_empty() && needed.is_empty() {
            lines.push(self.exclusion("if what is not read is no part of the program", &unread));
        }
        lines
    }

    fn exclusion(&self, purpose: &str, files: &BTreeSet<&Path>) -> String {
        let quoted = |file: &&Path| format!("{:?}", relative_path(file, &self.settings_folder));
        let listed: Vec<_> = files.iter().take(NAMED_FILES).map(quoted).collect();
        let more = match files.len() - listed.len() {
            0 => String::new(),
            count => format!(" (and {})", counted(count, "more file")),
        };
        format!("{purpose}, add to racelens.toml: exclude = [{}]{more}", listed.join(", "))
    }
}

fn is_for_other_platform(header: &str) -> bool {
    let header = header.to_ascii_lowercase();
    let is_listed = |it: &str| header == it || !it.ends_with(".h") && header.starts_with(it);
    OTHER_PLATFORMS.split(' ').any(is_listed)
}

fn missing_headers(needed: &BTreeMap<&str, BTreeSet<&Path>>) -> String {
    let mut all: Vec<_> = needed.iter().map(|(header, files)| (header, files.len())).collect();
    all.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let named = all.iter().take(NAMED_HEADERS);
    let mut parts: Vec<_> =
        named.map(|(header, count)| format!("`{header}` ({})", counted(*count, "file"))).collect();
    parts
        .extend((all.len() > parts.len()).then(|| format!("and {} more", all.len() - parts.len())));
    format!("missing headers: {}", parts.join(", "))
}

impl Remark {
    /// The name of the header, if this says that one was not found.
    pub fn missing_header(&self) -> Option<&str> {
        self.message.strip_prefix("cannot find the header `")?.strip_suffix('`')
    }
}
