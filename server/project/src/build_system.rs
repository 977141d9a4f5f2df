//! How a project with no compile database can get one.

use std::path::{Path, PathBuf};

use crate::database;
use crate::disk::{Disk, enclosing_folders};

const WITH_BEAR: &str = "make clean; bear -- make -k";

/// The file that marks a build system, and the commands that make it write a compile database. They
/// also build, since headers may be generated. Of several, the first counts.
const BUILD_SYSTEMS: &[(&str, &str)] = &[
    // To configure again would lose the user's options.
    ("config.status", WITH_BEAR),
    ("CMakeLists.txt", "cmake -B build -DCMAKE_EXPORT_COMPILE_COMMANDS=ON && cmake --build build"),
    ("meson.build", "meson setup build && meson compile -C build"),
    ("configure", "./configure && make clean && bear -- make -k"),
    ("configure.ac", "autoreconf -i && ./configure && bear -- make -k"),
    ("Makefile", WITH_BEAR),
    ("GNUmakefile", WITH_BEAR),
    ("makefile", WITH_BEAR),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BuildSystem {
    pub folder: PathBuf,
    /// To be run in that folder. `None` if it has a database already.
    pub command: Option<&'static str>,
}

impl BuildSystem {
    /// That of `root`, of the project that it is a part of, or of most of its sources.
    pub(crate) fn find(root: &Path, sources: &[&Path]) -> Option<Self> {
        let at = |folder: &Path| {
            let found = BUILD_SYSTEMS.iter().find(|(file, _)| folder.join(file).is_file())?;
            Some(Self { folder: folder.to_owned(), command: Some(found.1) })
        };
        let mut above = enclosing_folders(root);
        // Outside a repository, a folder further up may be anything.
        if above.last().is_none_or(|top| !top.join(".git").exists()) {
            above.truncate(1);
        }
        let described = |it: &&&Path| database::find(it, &mut Disk::default()).is_some();
        if let Some(folder) = above.iter().skip(1).find(described) {
            return Some(Self { folder: folder.to_path_buf(), command: None });
        }
        let outermost = above.iter().map(|it| at(it)).skip_while(Option::is_none);
        outermost.map_while(|it| it).last().or_else(|| {
            // The sources are sorted, so a folder that holds most of them holds the middle one.
            let middle = sources.get(sources.len() / 2)?;
            let below = middle.ancestors().skip(1).take_while(|it| it.starts_with(root));
            let count = |folder| sources.iter().filter(|it| it.starts_with(folder)).count();
            below.filter(|it| count(*it) * 2 > sources.len()).filter_map(at).last()
        })
    }
}
