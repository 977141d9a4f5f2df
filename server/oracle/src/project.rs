//! A project's compile database, scratch copies of it, and the lines that its build compiles.

use crate::tool;
use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

const DATABASES: [&str; 2] = ["compile_commands.json", "build/compile_commands.json"];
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

#[derive(Clone)]
pub struct Database {
    /// The project's folder, as a canonical path.
    pub root: PathBuf,
    pub path: PathBuf,
    pub entries: Vec<Entry>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    pub directory: PathBuf,
    pub file: PathBuf,
    #[serde(default)]
    pub arguments: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<PathBuf>,
}

/// An entry in either of its two forms.
#[derive(Deserialize)]
struct Written {
    #[serde(flatten)]
    entry: Entry,
    command: Option<String>,
}

impl Database {
    pub fn of(project: &Path) -> Result<Database> {
        let root = project.canonicalize().with_context(|| project.display().to_string())?;
        let path = DATABASES.iter().map(|name| root.join(name)).find(|path| path.exists());
        let path =
            path.with_context(|| format!("{} has no {}", project.display(), DATABASES[0]))?;
        let read = |Written { mut entry, command }| {
            entry.directory = root.join(entry.directory);
            if entry.arguments.is_empty() {
                entry.arguments =
                    command.and_then(|it| shlex::split(&it)).context("an entry has no command")?;
            }
            Ok(entry)
        };
        let written: Vec<Written> = serde_json::from_slice(&fs::read(&path)?)?;
        let entries = written.into_iter().map(read).collect::<Result<_>>()?;
        Ok(Database { root, path, entries })
    }

    pub fn save(&self) -> Result<()> {
        Ok(fs::write(&self.path, serde_json::to_vec_pretty(&self.entries)?)?)
    }
}

impl Entry {
    pub fn path(&self) -> PathBuf {
        let path = self.directory.join(&self.file);
        path.canonicalize().unwrap_or(path)
    }

    /// Makes it compile another file.
    pub fn rename(&mut self, new: PathBuf) {
        let (old, directory) = (self.path(), &self.directory);
        let is_old =
            |word: &&mut String| directory.join(word).canonicalize().is_ok_and(|it| it == old);
        self.arguments
            .iter_mut()
            .filter(is_old)
            .for_each(|word| *word = new.to_string_lossy().into());
        self.file = new;
    }

    /// Those of its flags that decide which lines are compiled.
    pub fn flags(&self) -> Vec<&String> {
        let (mut kept, mut words) = (Vec::new(), self.arguments.iter());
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

    /// The lines of its file that `cc -E` keeps.
    pub fn compiled_lines(&self) -> Result<BTreeSet<u32>> {
        let mut compiler = Command::new("cc");
        compiler.arg("-E").args(self.flags()).arg(self.path()).current_dir(&self.directory);
        let output = tool::run(&mut compiler, PREPROCESS_LIMIT)?;
        ensure!(output.status.is_some_and(|status| status.success()), "{}", output.stderr);
        Ok(kept_lines(&output.stdout, &self.path()))
    }
}

/// Copies a project, and points its compile database at the copy. `to` is canonical.
pub fn copy(from: &Path, to: &Path) -> Result<Database> {
    let Database { root, path, .. } = Database::of(from)?;
    copy_folder(&root, to)?;
    let text = fs::read_to_string(&path)?.replace(&*root.to_string_lossy(), &to.to_string_lossy());
    fs::write(to.join(path.strip_prefix(&root)?), text)?;
    let copy = Database::of(to)?;
    for file in copy.entries.iter().map(Entry::path) {
        ensure!(file.starts_with(to), "{} is outside the project", file.display());
    }
    Ok(copy)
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
    for entry in Database::of(root)?.entries {
        compiled.entry(entry.path()).or_default().extend(entry.compiled_lines()?);
    }
    Ok(compiled)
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
        fs::write(from.join(DATABASES[0]), entry.to_string()).unwrap();
        copy(&from, &to).unwrap();
        assert_eq!(compiled_lines(&to).unwrap(), [(to.join("a.c"), [3, 7].into())].into());
    }
}
