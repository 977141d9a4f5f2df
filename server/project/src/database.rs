//! Reads `compile_commands.json` and `compile_flags.txt`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::Error;
use crate::disk::{Disk, identity, is_c_file};
use crate::flags::Flags;

pub(crate) const DATABASE: &str = "compile_commands.json";
pub(crate) const FLAGS_FILE: &str = "compile_flags.txt";

#[derive(Deserialize)]
#[serde(expecting = "an entry with `directory`, `file`, and `command` or `arguments`")]
struct Entry {
    #[serde(default)]
    directory: PathBuf,
    file: PathBuf,
    command: Option<String>,
    arguments: Option<Vec<String>>,
}

/// How one C file is compiled.
#[derive(Clone, Debug)]
pub struct CompileCommand {
    pub directory: PathBuf,
    pub file: PathBuf,
    /// The compiler comes first.
    pub arguments: Vec<String>,
}

/// The first command for each C file in a database.
pub fn compile_commands(database: &Path) -> Result<Vec<CompileCommand>, Error> {
    read(database, &mut Disk::default())
}

pub(crate) fn read(database: &Path, disk: &mut Disk) -> Result<Vec<CompileCommand>, Error> {
    let entries: Vec<Entry> =
        serde_json::from_str(&disk.read(database)?).map_err(|error| malformed(database, &error))?;
    let absolute = std::path::absolute(database).unwrap_or_else(|_| database.to_owned());
    let base = absolute.parent().unwrap_or(&absolute);
    let mut seen = HashSet::new();
    let mut commands = Vec::new();
    for Entry { directory, file, command, arguments } in entries {
        let wrong =
            |cause| Error::new(database, format!("the entry for {} {cause}", file.display()));
        let arguments = match (arguments, command) {
            (Some(arguments), _) => arguments,
            (None, Some(line)) => shlex::split(&line).ok_or_else(|| wrong("has an open quote"))?,
            (None, None) => return Err(wrong("has neither `command` nor `arguments`")),
        };
        let directory = disk.canonical_folder(&base.join(directory));
        let file = disk.locate(&directory.join(file));
        if compiles_c(&file, &arguments) && seen.insert(identity(&file)) {
            commands.push(CompileCommand { directory, file, arguments });
        }
    }
    Ok(commands)
}

fn malformed(database: &Path, error: &serde_json::Error) -> Error {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    let cause = cause.replace("a sequence", "a list of entries");
    Error::new(database, format!("not a valid compile database: {cause}")).at_line(error.line())
}

fn compiles_c(file: &Path, arguments: &[String]) -> bool {
    // Bear also records the process that Clang's driver starts.
    if arguments.iter().any(|argument| argument == "-cc1") {
        return false;
    }
    let language = arguments.iter().enumerate().rev().find_map(|(index, argument)| {
        let joined = argument.strip_prefix("-x")?;
        if joined.is_empty() { arguments.get(index + 1).map(String::as_str) } else { Some(joined) }
    });
    if let Some(language) = language.filter(|&language| language != "none") {
        return matches!(language, "c" | "cpp-output");
    }
    let mut programs = arguments.iter().take_while(|word| !word.starts_with('-')).map(Path::new);
    let is_cxx = |program: &Path| {
        !is_c_file(program)
            && program.file_name().is_some_and(|it| it.to_string_lossy().contains("++"))
    };
    is_c_file(file) && !programs.any(is_cxx)
}

/// The database in a folder, or under its `build/`.
pub(crate) fn find(folder: &Path, disk: &mut Disk) -> Option<PathBuf> {
    let build = folder.join("build");
    let direct =
        [folder.join(DATABASE), build.join(DATABASE)].into_iter().find(|it| disk.exists(it));
    direct.or_else(|| {
        // CMake's presets build in `build/debug` and the like.
        let builds = disk.exists(&build).then(|| disk.list(&build).ok())??;
        builds.iter().map(|entry| entry.path().join(DATABASE)).find(|path| disk.exists(path))
    })
}

/// The flags of the folder's `compile_flags.txt`, which has one on each line.
pub(crate) fn folder_flags(folder: &Path, disk: &mut Disk) -> Result<Option<Flags>, Error> {
    let path = folder.join(FLAGS_FILE);
    if !disk.exists(&path) {
        return Ok(None);
    }
    let arguments: Vec<_> = disk.read(&path)?.lines().flat_map(arguments_on_line).collect();
    let mut flags = Flags::new(folder);
    flags.add(&arguments, folder, disk)?;
    Ok(Some(flags))
}

/// People also write several flags on one line, and a lone flag may hold spaces.
fn arguments_on_line(line: &str) -> Vec<String> {
    let line = line.trim();
    let has_more_flags = |words: &Vec<String>| {
        words.iter().skip(1).any(|word| word.starts_with('-') && word.len() > 1)
    };
    match shlex::split(line).filter(has_more_flags) {
        Some(words) => words,
        None if line.is_empty() || line.starts_with('#') => Vec::new(),
        None => vec![line.to_owned()],
    }
}
