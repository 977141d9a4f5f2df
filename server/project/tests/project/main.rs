//! Tests that load projects from real folders with the real compiler, and what they share.

mod databases;
mod folders;
#[cfg(unix)]
mod programs;
mod settings;

use std::fs;
use std::path::PathBuf;

use racelens_project::{Error, Loader, Project};
use racelens_syntax::{Files, TestDatabase, load, preprocess, set_units};
use tempfile::TempDir;

/// A repository in a temporary folder. In its files and in results, `$ROOT` stands for its path.
struct Workspace {
    root: PathBuf,
    _folder: TempDir,
}

impl Workspace {
    fn new(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap().join("repository");
        fs::create_dir_all(root.join(".git")).unwrap();
        let workspace = Self { root, _folder: folder };
        files.iter().for_each(|(name, text)| workspace.write(name, text));
        workspace
    }

    fn write(&self, name: &str, text: &str) {
        let path = self.root.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text.replace("$ROOT", self.root.to_str().unwrap())).unwrap();
    }

    fn load(&self, paths: &[&str]) -> Result<Project, Error> {
        let paths: Vec<_> = paths.iter().map(|path| self.root.join(path)).collect();
        Loader::new(None, &[]).load(&paths)
    }

    fn without_root(&self, text: &str) -> String {
        text.replace(&format!("{}/", self.root.display()), "")
    }

    /// `path: tokens` for each unit, without those of system headers, and then its problems.
    fn show(&self, project: &Project) -> Vec<String> {
        let mut db = TestDatabase::new(Files::default());
        let units = set_units(&mut db, &project.units);
        let show = |unit| {
            load(&db, unit);
            let result = preprocess(&db, unit);
            let tokens = result.chunks.iter().flat_map(|chunk| &chunk.tokens);
            let tokens = tokens.filter(|it| !it.in_system_header).map(|it| it.text.as_str());
            let words: Vec<_> =
                tokens.chain(result.problems.iter().map(|it| &*it.message)).collect();
            self.without_root(&format!("{}: {}", unit.path(&db).display(), words.join(" ")))
        };
        units.into_iter().map(show).collect()
    }

    #[track_caller]
    fn check(&self, paths: &[&str], expected: &[&str]) {
        let project = self.load(paths).unwrap();
        assert_eq!(self.show(&project), expected);
        assert_eq!(project.warnings, []);
    }

    #[track_caller]
    fn error(&self, path: &str) -> String {
        self.without_root(&self.load(&[path]).unwrap_err().to_string())
    }
}
