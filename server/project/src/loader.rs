//! The ways to ask for a project.

use std::path::{Path, PathBuf};

use racelens_syntax::UnitSpec;

use crate::builder::Builder;
use crate::compiler::Compiler;
use crate::disk::{distance, folder_of, has_extension, identity, is_c_file};
use crate::folder::Depth;
use crate::{Error, Project};

/// Finds projects. Keep one: it remembers the compiler's answers.
pub struct Loader {
    pub(crate) compiler: Compiler,
    pub(crate) flags: Vec<String>,
    pub(crate) current_folder: PathBuf,
    pub(crate) database: Option<PathBuf>,
}

impl Loader {
    /// `compiler` is the user's own setting. Without it, `RACELENS_CC` or else `cc` is used.
    /// `flags` are added to every unit, such as `-Iinclude` and `-DNAME=1`. Their paths are
    /// relative to the current folder.
    pub fn new(compiler: Option<PathBuf>, flags: &[String]) -> Self {
        let current_folder = std::env::current_dir().unwrap_or_else(|_| "/".into());
        Self {
            compiler: Compiler::new(compiler),
            flags: flags.to_vec(),
            current_folder,
            database: None,
        }
    }

    /// Uses this compile database, or the one in this folder, in place of any other.
    pub fn with_database(self, path: Option<&Path>) -> Self {
        Self { database: path.map(|path| self.current_folder.join(path)), ..self }
    }

    /// The project for PATH arguments or workspace roots. No path means the current folder.
    pub fn load(&self, paths: &[PathBuf]) -> Result<Project, Error> {
        let current = [PathBuf::from(".")];
        let paths = if paths.is_empty() { &current } else { paths };
        let mut builder = Builder::new(self);
        let first = self.current_folder.join(&paths[0]);
        builder.open(first.parent().filter(|_| !first.is_dir()).unwrap_or(&first))?;
        for path in paths {
            builder.add_argument(path)?;
        }
        Ok(builder.finish())
    }

    /// The project for an editor's root. Of a large folder of unrelated projects it has only the
    /// files at the top, and each of the others is for [`Self::load_for_file`].
    pub fn load_root(&self, root: &Path) -> Result<Project, Error> {
        let mut builder = Builder::new(self);
        if !builder.is_collection(root) {
            return self.load(&[root.to_owned()]);
        }
        builder.open(root)?;
        builder.add_folder(root, Depth::Flat)?;
        Ok(Project { is_collection: true, ..builder.finish() })
    }

    /// The project around a file, or else the files beside it. A `.c` or `.i` file is among its
    /// units, even if it does not exist on disk.
    pub fn load_for_file(&self, file: &Path) -> Result<Project, Error> {
        let mut builder = Builder::new(self);
        let file = builder.disk.locate(&self.current_folder.join(file));
        let (root, depth) = builder.root_above(folder_of(&file));
        builder.open(&root)?;
        if root.is_dir() {
            builder.add_folder(&root, depth)?;
        }
        let mut project = builder.finish();
        let listed = identity(&file);
        let is_listed = project.units.iter().any(|unit| identity(&unit.path) == listed);
        if is_c_file(&file) && !is_listed && !project.config.excludes(&file) {
            let unit = self.unit_for(Some(&project), &file)?;
            project.units.push(unit);
        }
        Ok(project)
    }

    /// A unit for a file that the project does not list, with the flags of its nearest neighbour.
    /// The file need not exist, and there need be no project.
    pub fn unit_for(&self, project: Option<&Project>, file: &Path) -> Result<UnitSpec, Error> {
        let mut builder = Builder::new(self);
        let path = builder.disk.locate(&self.current_folder.join(file));
        let units = project.iter().flat_map(|project| &project.units);
        let alike = units.filter(|unit| unit.options.is_preprocessed == has_extension(&path, "i"));
        if let Some(neighbour) = alike.min_by_key(|unit| distance(&unit.path, &path)) {
            return Ok(UnitSpec { path, options: neighbour.options.clone() });
        }
        builder.open(folder_of(&path))?;
        builder.add_file(path)?;
        Ok(builder.finish().units.remove(0))
    }
}
