//! Reads the commands that link or archive object files, and the version scripts that they name.

use std::path::{Path, PathBuf};

use racelens_ir::VersionScript;

use crate::command_line::{CommandLine, VERSION_SCRIPT};
use crate::disk::Disk;
use crate::foreign::without_block_comments;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Link {
    pub output: PathBuf,
    /// Object files and libraries. Words that are no file do no harm here.
    pub inputs: Vec<PathBuf>,
    /// What follows each `-l`.
    pub libraries: Vec<String>,
    pub is_shared: bool,
    pub version_scripts: Vec<PathBuf>,
}

/// Those of a shell's command, which may be a list. One that cannot be read says nothing.
pub(crate) fn in_command(words: &[String], directory: &Path, disk: &mut Disk) -> Vec<Link> {
    let commands = words.split(|word| word == "&&" || word == ";");
    let commands = commands.filter(|words| !words.iter().any(|word| word == "-c"));
    commands.filter_map(|words| read(words, directory, disk)).collect()
}

fn read(words: &[String], directory: &Path, disk: &mut Disk) -> Option<Link> {
    let line = CommandLine::parse(words, directory, disk).ok()?;
    let program = Path::new(words.first()?).file_name()?.to_str()?;
    let output = if program.split('-').any(|part| part == "ar") {
        line.words().find(|word| word.ends_with(".a"))?
    } else {
        let stops_early = ["-c", "-S", "-E", "-M", "-MM"].iter().any(|flag| line.has(flag));
        line.values("-o").last().filter(|output| !stops_early && !output.ends_with(".o"))?
    };
    let mut locate = |name: &str| disk.locate(&directory.join(name));
    Some(Link {
        output: locate(output),
        inputs: line.words().filter(|&word| word != output).map(&mut locate).collect(),
        libraries: line.values("-l").map(str::to_owned).collect(),
        is_shared: line.has("-shared") || line.has("-dynamiclib"),
        version_scripts: line.values(VERSION_SCRIPT).map(&mut locate).collect(),
    })
}

/// Those that CMake's Makefiles keep in the folder of a target, `CMakeFiles/NAME.dir`.
pub(crate) fn of_cmake_target(folder: &Path, disk: &mut Disk) -> Vec<Link> {
    let (Ok(text), Some(directory)) =
        (disk.read(&folder.join("link.txt")), folder.ancestors().nth(2))
    else {
        return Vec::new();
    };
    let lines = text.lines().filter_map(shlex::split);
    lines.flat_map(|words| in_command(&words, directory, disk)).collect()
}

/// Adds the patterns of all versions in a script.
pub(crate) fn add_version_script(text: &str, script: &mut VersionScript) {
    let text = without_block_comments(text);
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or(line));
    let mut spaced = lines.collect::<Vec<_>>().join(" ").replace("::", "__");
    for mark in ["{", "}", ";", ":"] {
        spaced = spaced.replace(mark, &format!(" {mark} "));
    }
    let (mut depth, mut is_local) = (0_usize, false);
    let mut words = spaced.split_whitespace().peekable();
    while let Some(word) = words.next() {
        match word {
            "{" => depth += 1,
            "}" => depth = depth.saturating_sub(1),
            _ if depth == 0 => is_local = false,
            "global" | "local" if words.next_if_eq(&":").is_some() => is_local = word == "local",
            "extern" => _ = words.next(),
            ";" => {}
            // A class of characters is read so that no export is missed.
            _ if is_local && word.contains('[') => {}
            _ if is_local => script.local.push(word.trim_matches('"').to_owned()),
            _ => script.global.push(match word.split_once('[') {
                Some((start, _)) => format!("{start}*"),
                None => word.trim_matches('"').to_owned(),
            }),
        }
    }
}

#[test]
fn the_patterns_of_all_versions_are_read() {
    let mut script = VersionScript::default();
    let text =
        "/* V0 { x; }; */ V1 {\n global: a; extern \"C\" { \"b\"; c[0-9]x };\n local:*;}; # d;
                V2 { e*; } V1;";
    add_version_script(text, &mut script);
    assert_eq!(script.global, ["a", "b", "c*", "e*"]);
    assert_eq!(script.local, ["*"]);
}
