//! Works out which units are linked into which executable or library.
//!
//! A link command says so exactly. Where there is none, build systems show their targets in the
//! paths of their object files.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};

use racelens_ir::{Build, ObjectFile, Target, TargetKind, VersionScript};
use racelens_syntax::{MacroFlag, UnitSpec};

use crate::Error;
use crate::disk::{Disk, has_extension};
use crate::flags::Linking;
use crate::links::{self, Link};

/// A unit, with each thing that the build makes of it.
pub(crate) struct Compiled {
    pub unit: UnitSpec,
    pub outputs: Vec<Output>,
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Output {
    /// `None` without a compile database.
    pub path: Option<PathBuf>,
    pub directory: PathBuf,
    pub linking: Linking,
    /// The database that lists it, where a folder holds that among other things.
    pub subproject: Option<PathBuf>,
}

/// What the units of one target have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Group {
    path: PathBuf,
    kind: TargetKind,
    version_scripts: Vec<PathBuf>,
}

pub(crate) fn build(
    units: &[Compiled],
    mut links: Vec<Link>,
    disk: &mut Disk,
    warnings: &mut Vec<Error>,
) -> Build {
    let outputs = || (0..).zip(units).flat_map(|(id, it)| it.outputs.iter().map(move |o| (id, o)));
    let paths = || outputs().filter_map(|(id, output)| Some((id, output.path.as_deref()?)));
    let folders: BTreeSet<_> = paths().filter_map(|(_, path)| cmake_folder(path)).collect();
    links.extend(folders.into_iter().flat_map(|folder| links::of_cmake_target(folder, disk)));
    links.sort();
    links.dedup();

    let mut by_output = HashMap::<&Path, Vec<u32>>::new();
    paths().for_each(|(id, path)| by_output.entry(path).or_default().push(id));
    let mut groups = BTreeMap::<Group, BTreeSet<u32>>::new();
    let mut linked = BTreeSet::new();
    for link in &links {
        let kind = if link.is_shared { TargetKind::Shared } else { TargetKind::Static };
        let version_scripts = link.version_scripts.clone();
        let members = groups.entry(Group { path: link.output.clone(), kind, version_scripts });
        let members = members.or_default();
        for path in link.inputs.iter().chain([&link.output]) {
            members.extend(by_output.get(path.as_path()).into_iter().flatten());
            linked.insert(path);
        }
    }
    for (id, output) in outputs() {
        if output.path.as_ref().is_none_or(|path| !linked.contains(path))
            && let Some(group) = guess_group(output, &units[id as usize].unit, disk)
        {
            groups.entry(group).or_default().insert(id);
        }
    }
    let targets = groups.iter().map(|(group, members)| {
        let mut version_script = VersionScript::default();
        for path in &group.version_scripts {
            match disk.read(path) {
                Ok(text) => links::add_version_script(&text, &mut version_script),
                Err(error) => warnings.push(error),
            }
        }
        let named = links.iter().filter(|link| link.output == group.path);
        let is_named = |other: &Group| named.clone().any(|link| names(link, &other.path));
        let libraries = groups.iter().filter(|(other, _)| is_named(other)).flat_map(|it| it.1);
        Target {
            kind: group.kind,
            modules: members.iter().copied().collect(),
            libraries: libraries.copied().collect(),
            version_script,
        }
    });
    let targets = targets.filter(|it| !it.modules.is_empty() || !it.libraries.is_empty()).collect();
    Build { targets, objects: units.iter().map(object_file).collect() }
}

fn object_file(compiled: &Compiled) -> ObjectFile {
    let path = compiled.outputs.iter().find_map(|output| output.path.as_deref());
    ObjectFile {
        path: path.map(|path| (*path.to_string_lossy()).into()).unwrap_or_default(),
        macros: BuildHasherDefault::<DefaultHasher>::new().hash_one(&compiled.unit.options.macros),
    }
}

/// Whether a link command takes the library at this path.
fn names(link: &Link, library: &Path) -> bool {
    let name = library.file_name().and_then(|name| name.to_str()?.strip_prefix("lib"));
    let stem =
        name.and_then(|name| name.split_once(".so").map(|it| it.0).or(name.strip_suffix(".a")));
    link.inputs.iter().any(|input| input == library)
        || link.libraries.iter().any(|it| Some(it.as_str()) == stem)
}

fn cmake_folder(object: &Path) -> Option<&Path> {
    let is_target = |it: &&Path| it.parent().is_some_and(|parent| parent.ends_with("CMakeFiles"));
    object.ancestors().skip(1).filter(|folder| has_extension(folder, "dir")).find(is_target)
}

fn guess_group(output: &Output, unit: &UnitSpec, disk: &mut Disk) -> Option<Group> {
    let Linking { is_pic, is_shared, version_scripts } = &output.linking;
    let object = output.path.as_deref().unwrap_or(Path::new(""));
    let folder = object.parent().unwrap_or(object);
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let is_declared_shared = *is_shared || !version_scripts.is_empty();
    let (path, is_shared) = if let Some(target) = cmake_folder(object) {
        // CMake defines `NAME_EXPORTS` for the files of a shared library.
        let marks =
            |it: &MacroFlag| matches!(it, MacroFlag::Define(it) if it.ends_with("_EXPORTS"));
        (Some(target), unit.options.macros.iter().any(marks))
    } else if name.ends_with(".p") {
        // Meson names the folder after the target's file.
        (Some(folder), name.contains(".so.") || name.contains(".dylib."))
    } else if name == ".libs" && libtool_made_library(&output.directory, disk) {
        (Some(output.directory.as_path()), true)
    } else {
        (None, false)
    };
    let (path, kind) = match (path, &output.subproject) {
        _ if is_shared || is_declared_shared => {
            (path.unwrap_or(&output.directory), TargetKind::Shared)
        }
        (Some(path), _) => (path, TargetKind::Static),
        (None, Some(database)) => (database.as_path(), TargetKind::Static),
        (None, None) if *is_pic => (folder, TargetKind::Loose),
        (None, None) => return None,
    };
    Some(Group { path: path.to_owned(), kind, version_scripts: version_scripts.clone() })
}

/// libtool compiles the files of a program's private archives in the same way.
fn libtool_made_library(directory: &Path, disk: &mut Disk) -> bool {
    let entries = disk.list(&directory.join(".libs")).unwrap_or_default();
    entries.iter().any(|entry| ["so", "dylib"].iter().any(|it| has_extension(&entry.path(), it)))
}
