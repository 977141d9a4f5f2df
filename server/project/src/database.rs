//! Reads `compile_commands.json` and `compile_flags.txt`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::command_line::{Argument, CommandLine, flags_in};
use crate::disk::{Disk, has_extension, identity, is_c_file};
use crate::flags::Flags;
use crate::links::{self, Link};
use crate::{Error, foreign};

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
    output: Option<PathBuf>,
}

/// How one C file is compiled.
#[derive(Clone, Debug)]
pub struct CompileCommand {
    pub directory: PathBuf,
    pub file: PathBuf,
    /// The compiler comes first.
    pub arguments: Vec<String>,
}

pub(crate) struct Compilation {
    pub command: CompileCommand,
    pub line: CommandLine,
    /// The object file, or what the same command links.
    pub output: PathBuf,
}

#[derive(Default)]
pub(crate) struct Database {
    /// Those of C files. A file may have several.
    pub compilations: Vec<Compilation>,
    /// The sources in other languages, each with its language.
    pub foreign: Vec<(PathBuf, &'static str)>,
    pub links: Vec<Link>,
}

/// The first command for each C file in a database.
pub fn compile_commands(database: &Path) -> Result<Vec<CompileCommand>, Error> {
    let mut seen = HashSet::new();
    let all = read(database, &mut Disk::default())?.compilations.into_iter().map(|it| it.command);
    Ok(all.filter(|command| seen.insert(identity(&command.file))).collect())
}

pub(crate) fn read(path: &Path, disk: &mut Disk) -> Result<Database, Error> {
    let entries: Vec<Entry> =
        serde_json::from_str(&disk.read(path)?).map_err(|error| malformed(path, &error))?;
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let base = absolute.parent().unwrap_or(&absolute);
    let mut database = Database::default();
    for Entry { directory, file, command, arguments, output } in entries {
        let wrong = |cause| Error::new(path, format!("the entry for {} {cause}", file.display()));
        let arguments = match (arguments, command) {
            (Some(arguments), _) => Ok(arguments),
            (None, Some(line)) => shlex::split(&line).ok_or_else(|| wrong("has an open quote")),
            (None, None) => Err(wrong("has neither `command` nor `arguments`")),
        }?;
        if let Some(cause) = fault(&arguments, &file) {
            return Err(wrong(cause));
        }
        let directory = disk.canonical_folder(&base.join(directory));
        let file = disk.locate(&directory.join(file));
        database.add(CompileCommand { directory, file, arguments }, output, disk)?;
    }
    // A run that only lists a file's headers often lacks flags that its compilation has.
    let compiles = |it: &Compilation| !["-E", "-M", "-MM"].iter().any(|flag| it.line.has(flag));
    let compiled = database.compilations.iter().filter(|it| compiles(it));
    let compiled: HashSet<_> = compiled.map(|it| it.command.file.clone()).collect();
    database.compilations.retain(|it| compiles(it) || !compiled.contains(&it.command.file));
    Ok(database)
}

impl Database {
    fn add(
        &mut self,
        command: CompileCommand,
        output: Option<PathBuf>,
        disk: &mut Disk,
    ) -> Result<(), Error> {
        let CompileCommand { directory, file, arguments } = &command;
        // Bear also records the process that Clang's driver starts.
        if arguments.iter().any(|argument| argument == "-cc1") {
            return Ok(());
        }
        self.links.extend(links::in_command(arguments, directory, disk));
        let line = match CommandLine::parse(arguments, directory, disk) {
            Ok(line) => line,
            Err(error) if is_c_file(file) => return Err(error),
            // Builds delete the response files of their link commands.
            Err(_) => CommandLine::default(),
        };
        let named = line.language_of(Some(file));
        let foreign = match named {
            Some("c" | "cpp-output") => None,
            None if is_c_file(file) => is_cxx_driver(&line).then_some(foreign::CXX),
            // Ninja lists a generator under its input, which may be of any kind.
            _ => match foreign::language_in_build(file, named) {
                None => return Ok(()),
                language => language,
            },
        };
        if let Some(language) = foreign {
            self.foreign.push((file.clone(), language));
            return Ok(());
        }
        let output = line.values("-o").last().map(PathBuf::from).or(output);
        let usual = || Path::new(file.file_name().unwrap_or_default()).with_extension("o");
        let output = disk.locate(&directory.join(output.unwrap_or_else(usual)));
        if !has_extension(&output, "gch") && !has_extension(&output, "pch") {
            self.compilations.push(Compilation { command, line, output });
        }
        Ok(())
    }
}

/// Why a command cannot be the one that was meant. Taking it would lose its flags in silence.
fn fault(arguments: &[String], file: &Path) -> Option<&'static str> {
    let is_meaningful = |word: &String| {
        word.starts_with(['-', '@', '/']) || Path::new(word).file_name() == file.file_name()
    };
    match arguments {
        _ if !is_c_file(file) || arguments.iter().skip(1).any(is_meaningful) => None,
        [] => Some("has an empty command"),
        [only] if only.contains(" -") => Some("has its whole command as one argument"),
        _ if arguments.iter().any(|it| it.contains("\u{A0}-")) => Some("has no-break spaces"),
        [only] if only.is_ascii() => None,
        _ => Some("has a command with neither a flag nor that file"),
    }
}

fn malformed(database: &Path, error: &serde_json::Error) -> Error {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    let cause = cause.replace("a sequence", "a list of entries");
    Error::new(database, format!("not a valid compile database: {cause}")).at_line(error.line())
}

/// `g++` and its kin compile a `.c` file as C++.
fn is_cxx_driver(line: &CommandLine) -> bool {
    let mut programs = line.driver.iter().map_while(|argument| match argument {
        Argument::Word(word) => Some(Path::new(word)),
        _ => None,
    });
    programs.any(|program| {
        let name = program.file_name().unwrap_or_default().to_string_lossy();
        name.contains("++") && !is_c_file(program) && !name.ends_with(".c++")
    })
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
    let text = disk.read(&path)?;
    let lines = text.split(['\n', '\r']).map(str::trim);
    let lines = lines.filter(|line| !line.is_empty() && !line.starts_with('#'));
    let mut flags = Flags::new(folder);
    flags.add(&lines.flat_map(flags_in).collect::<Vec<_>>(), folder, disk)?;
    Ok(Some(flags))
}
