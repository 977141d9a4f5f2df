//! Reads the marks in fixtures, which `fixtures/README.md` defines.

use anyhow::{Context, Result, bail, ensure};
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mark {
    Race,
    LikelyRace,
    /// With the phrase that explains it, if one is given.
    Safe(Option<String>),
    Holds,
    MayFail,
    Fails,
    Unreachable,
    Deadlock,
    Misuse,
}

pub struct MarkedFile {
    pub path: PathBuf,
    /// Each with its line.
    pub marks: Vec<(u32, Mark)>,
}

/// One program: a file, or the demo folder.
pub struct Fixture {
    /// Its path inside `fixtures`.
    pub name: String,
    pub path: PathBuf,
    pub files: Vec<MarkedFile>,
}

impl Fixture {
    /// Whether its name ends in `.KIND.c`.
    pub fn is(&self, kind: &str) -> bool {
        self.name.ends_with(&format!(".{kind}.c"))
    }

    /// The path of one of its files inside `fixtures`.
    pub fn name_of(&self, file: &Path) -> String {
        match file.file_name().filter(|_| file != self.path) {
            Some(inner) => format!("{}/{}", self.name, inner.display()),
            None => self.name.clone(),
        }
    }

    /// Each with its file and line.
    pub fn marks(&self) -> impl Iterator<Item = (&Path, u32, &Mark)> {
        self.files
            .iter()
            .flat_map(|file| file.marks.iter().map(|(line, mark)| (&*file.path, *line, mark)))
    }
}

fn sorted_entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

/// The fixtures whose name contains `filter`. There is at least one.
pub fn load(root: &Path, filter: &str) -> Result<Vec<Fixture>> {
    let mut all = Vec::new();
    for folder in sorted_entries(root)?.into_iter().filter(|path| path.is_dir()) {
        all.extend(load_folder(root, &folder)?);
    }
    all.retain(|fixture| fixture.name.contains(filter));
    ensure!(!all.is_empty(), "no fixture has `{filter}` in its name");
    Ok(all)
}

fn load_folder(root: &Path, folder: &Path) -> Result<Vec<Fixture>> {
    let mut files = Vec::new();
    for path in sorted_entries(folder)?
        .into_iter()
        .filter(|path| path.extension().is_some_and(|extension| extension == "c"))
    {
        let marks =
            parse(&std::fs::read_to_string(&path)?).with_context(|| path.display().to_string())?;
        files.push(MarkedFile { path, marks });
    }
    let fixture = |path: PathBuf, files| {
        let name = path.strip_prefix(root).unwrap_or(&path).to_string_lossy().replace('\\', "/");
        Fixture { name, path, files }
    };
    Ok(if folder.ends_with("demo") {
        vec![fixture(folder.to_owned(), files)]
    } else {
        files.into_iter().map(|file| fixture(file.path.clone(), vec![file])).collect()
    })
}

fn parse(source: &str) -> Result<Vec<(u32, Mark)>> {
    let mut marks = Vec::new();
    for (text, line) in source.lines().zip(1..) {
        let Some((code, comment)) = text.split_once("// ") else { continue };
        // A mark starts with capitals. Other trailing comments are prose.
        if code.trim().is_empty() || !comment.chars().take(3).all(|c| c.is_ascii_uppercase()) {
            continue;
        }
        let (words, phrase) = comment
            .split_once(": ")
            .map_or((comment, None), |(words, phrase)| (words, Some(phrase.trim())));
        for word in words.split(',') {
            let mark = match word.trim() {
                "RACE" => Mark::Race,
                "RACE likely" => Mark::LikelyRace,
                "SAFE" => Mark::Safe(phrase.map(str::to_owned)),
                "HOLDS" => Mark::Holds,
                "MAY-FAIL" => Mark::MayFail,
                "FAILS" => Mark::Fails,
                "UNREACHABLE" => Mark::Unreachable,
                "DEADLOCK" => Mark::Deadlock,
                "MISUSE" => Mark::Misuse,
                other => bail!("line {line}: `{other}` is not a mark"),
            };
            marks.push((line, mark));
        }
    }
    Ok(marks)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_several_marks_and_a_phrase_with_a_comma() {
        let marks = parse("// RACE is a word here.\nf(); // HOLDS, SAFE: by m, held\ng(); // Prose.\nh(); // RACE likely").unwrap();
        assert_eq!(
            marks,
            [
                (2, Mark::Holds),
                (2, Mark::Safe(Some("by m, held".to_owned()))),
                (4, Mark::LikelyRace)
            ]
        );
    }

    #[test]
    fn a_misspelt_mark_is_an_error() {
        assert!(parse("f(); // RACY").is_err());
    }
}
