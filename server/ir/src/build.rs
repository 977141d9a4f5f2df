//! What the build says about linking: which modules make up which executable or library.

use crate::Name;

/// It may say nothing, and then linking goes by names alone.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Build {
    /// By module. Later modules may have none.
    pub objects: Vec<ObjectFile>,
    pub targets: Vec<Target>,
}

/// How a module was compiled, which hints at the modules that it belongs with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ObjectFile {
    /// Its absolute path, or empty.
    pub path: Name,
    /// Equal for modules with the same `-D` and `-U` flags.
    pub macros: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Target {
    pub kind: TargetKind,
    /// The modules that it is made of.
    pub modules: Vec<u32>,
    /// The modules of the libraries that its link command names.
    pub libraries: Vec<u32>,
    pub version_script: VersionScript,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum TargetKind {
    /// An executable if it has a `main`, and otherwise an archive.
    Static,
    Shared,
    /// Position-independent objects in one folder, of which nothing more is known.
    Loose,
}

/// Patterns of names, in which `*` and `?` are wildcards.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct VersionScript {
    pub global: Vec<String>,
    pub local: Vec<String>,
}

impl VersionScript {
    /// As in GNU ld, the more exact pattern decides, and a name that none matches is exported.
    pub fn exports(&self, name: &str) -> bool {
        let exactness = |patterns: &[String]| {
            let matching = patterns.iter().filter(|it| matches(it.as_bytes(), name.as_bytes()));
            matching.map(|pattern| (pattern == name, pattern != "*")).max()
        };
        exactness(&self.global) >= exactness(&self.local)
    }
}

fn matches(mut pattern: &[u8], mut name: &[u8]) -> bool {
    // What follows the last `*`, and the rest of the name once that `*` takes one more byte.
    let mut retry = None;
    while let [first, rest @ ..] = name {
        (pattern, name) = match pattern {
            [b'*', after @ ..] => {
                retry = Some((pattern, rest));
                (after, name)
            }
            [next, after @ ..] if next == first || *next == b'?' => (after, rest),
            _ => match retry {
                Some(retry) => retry,
                None => return false,
            },
        };
    }
    pattern.iter().all(|&byte| byte == b'*')
}

#[test]
fn the_more_exact_pattern_decides() {
    let list = |patterns: &str| patterns.split(' ').map(str::to_owned).collect();
    let script = VersionScript { global: list("db_* _db_v? x*y*z"), local: list("* db_own") };
    let names = ["db_open", "db_", "_db_v1", "xayyz", "db_own", "_db_v10", "xzy", "other"];
    assert_eq!(names.map(|it| script.exports(it)), [[true; 4], [false; 4]].concat()[..]);
    assert!(VersionScript::default().exports("any"));
}
