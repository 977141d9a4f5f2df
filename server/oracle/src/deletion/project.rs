//! A scratch copy of a project, and the lines of it that its build compiles.

use crate::tool;
use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

const DATABASE: &str = "compile_commands.json";
const PREPROCESS_LIMIT: Duration = Duration::from_secs(120);
/// The flags that decide which lines are compiled, and whether a value follows each.
const FLAGS: [(&str, bool); 8] = [
    ("-I", true),
    ("-D", true),
    ("-U", true),
    ("-isystem", true),
    ("-iquote", true),
    ("-include", true),
    ("-std=", false),
    ("-pthread", false),
];

#[derive(Deserialize)]
struct Entry {
    directory: PathBuf,
    file: PathBuf,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

/// Copies a project, and points its compile database at the copy.
pub fn copy(from: &Path, to: &Path) -> Result<()> {
    let database = fs::read_to_string(from.join(DATABASE))
        .with_context(|| format!("cannot read {}", from.join(DATABASE).display()))?;
    copy_folder(from, to)?;
    let database = database.replace(&*from.to_string_lossy(), &to.to_string_lossy());
    Ok(fs::write(to.join(DATABASE), database)?)
}

fn copy_folder(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to)?;
    for entry in from.read_dir()? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        if entry.file_type()?.is_dir() && entry.file_name() != ".git" {
            copy_folder(&entry.path(), &target)?;
        } else if entry.path().is_file() {
            fs::write(target, fs::read(entry.path())?)?;
        }
    }
    Ok(())
}

/// For each file of the compile database, the lines that `cc -E` keeps.
pub fn compiled_lines(root: &Path) -> Result<BTreeMap<PathBuf, BTreeSet<u32>>> {
    let mut compiled = BTreeMap::<_, BTreeSet<_>>::new();
    for entry in serde_json::from_slice::<Vec<Entry>>(&fs::read(root.join(DATABASE))?)? {
        let folder = root.join(&entry.directory);
        let file = folder.join(&entry.file).canonicalize()?;
        ensure!(file.starts_with(root), "{} is outside the project", file.display());
        let words = entry.arguments.or_else(|| shlex::split(&entry.command?));
        let mut compiler = Command::new("cc");
        compiler.arg("-E").args(flags(&words.context("an entry has no command")?));
        let output = tool::run(compiler.arg(&file).current_dir(folder), PREPROCESS_LIMIT)?;
        ensure!(output.status.is_some_and(|status| status.success()), "{}", output.stderr);
        let kept = kept_lines(&output.stdout, &file);
        compiled.entry(file).or_default().extend(kept);
    }
    Ok(compiled)
}

fn flags(words: &[String]) -> Vec<&String> {
    let (mut kept, mut words) = (Vec::new(), words.iter());
    while let Some(word) = words.next() {
        if let Some((flag, has_value)) = FLAGS.iter().find(|(flag, _)| word.starts_with(flag)) {
            kept.push(word);
            if *has_value && word == flag {
                kept.extend(words.next());
            }
        }
    }
    kept
}

fn kept_lines(preprocessed: &str, file: &Path) -> BTreeSet<u32> {
    let name = format!("\"{}\"", file.display());
    let (mut kept, mut line) = (BTreeSet::new(), None);
    for text in preprocessed.lines() {
        if let Some((number, rest)) = text.strip_prefix("# ").and_then(|it| it.split_once(' ')) {
            line = number.parse().ok().filter(|_| rest.starts_with(&name));
        } else {
            kept.extend(line.filter(|_| !text.trim().is_empty()));
            line = line.map(|line: u32| line + 1);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_copy_is_preprocessed_with_the_flags_of_the_build() {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        let (from, to) = (root.join("from"), root.join("to"));
        fs::create_dir(&from).unwrap();
        let source = "#include <stdio.h>\n#ifdef ON\nint a;\n#else\nint b;\n#endif\nint c;\n";
        fs::write(from.join("a.c"), source).unwrap();
        let entry = serde_json::json!([{"directory": from, "file": "a.c", "command": "cc -D ON -c a.c -o a.o"}]);
        fs::write(from.join(DATABASE), entry.to_string()).unwrap();
        copy(&from, &to).unwrap();
        assert_eq!(compiled_lines(&to).unwrap(), [(to.join("a.c"), [3, 7].into())].into());
    }
}
