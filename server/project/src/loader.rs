//! Decides which files make up a project, and where their flags come from.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use racelens_syntax::{SearchPath, UnitOptions, UnitSpec};

use crate::compiler::Compiler;
use crate::database::{self, CompileCommand};
use crate::disk::{Disk, enclosing_folders, has_extension, identity, is_c_file};
use crate::flags::Flags;
use crate::folder::{self, Depth, Headers};
use crate::{Config, Error, Project, config, units};

/// Files that mark the top of a C project that has no compile database.
const BUILD_FILES: &[&str] = &["CMakeLists.txt", "Makefile", "configure.ac", "meson.build"];

/// Finds projects. Keep one: it remembers the compiler's answers.
pub struct Loader {
    compiler: Compiler,
    flags: Vec<String>,
    current_folder: PathBuf,
}

impl Loader {
    /// `compiler` is the user's own setting. Without it, `RACELENS_CC` or else `cc` is used.
    /// `flags` are added to every unit, such as `-Iinclude` and `-DNAME=1`. Their paths are
    /// relative to the current folder.
    pub fn new(compiler: Option<PathBuf>, flags: &[String]) -> Self {
        let current_folder = std::env::current_dir().unwrap_or_else(|_| "/".into());
        Self { compiler: Compiler::new(compiler), flags: flags.to_vec(), current_folder }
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
        if is_c_file(&file) && !project.units.iter().any(|unit| identity(&unit.path) == listed) {
            project.units.push(self.unit_for(Some(&project), &file)?);
            project.units.sort_by(|a, b| a.path.cmp(&b.path));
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
        Ok(builder.units.remove(0))
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}

/// Least for the paths that share most with `file`.
fn distance(other: &Path, file: &Path) -> (usize, usize) {
    let shared = other.iter().zip(file).take_while(|(a, b)| a == b).count();
    (file.iter().count() - shared, other.iter().count() - shared)
}

/// One run of loading.
struct Builder<'a> {
    loader: &'a Loader,
    disk: Disk,
    root: PathBuf,
    config: Config,
    units: Vec<UnitSpec>,
    warnings: Vec<Error>,
    added: HashSet<PathBuf>,
    databases: HashMap<PathBuf, Rc<[CompileCommand]>>,
    /// Equal search paths share one value, which makes comparing them cheap.
    search_paths: HashSet<Arc<SearchPath>>,
}

impl<'a> Builder<'a> {
    fn new(loader: &'a Loader) -> Self {
        Self {
            loader,
            disk: Disk::default(),
            root: PathBuf::new(),
            config: Config::default(),
            units: Vec::new(),
            warnings: Vec::new(),
            added: HashSet::new(),
            databases: HashMap::new(),
            search_paths: HashSet::new(),
        }
    }

    /// Sets the root, and reads the settings that apply there.
    fn open(&mut self, root: &Path) -> Result<(), Error> {
        self.root = self.disk.canonical_folder(root);
        let mut files = enclosing_folders(&self.root).into_iter().map(|it| it.join(config::FILE));
        if let Some(path) = files.find(|path| self.disk.exists(path)) {
            self.config = Config::parse(&self.disk.read(&path)?, &path)?;
        }
        Ok(())
    }

    fn finish(mut self) -> Project {
        self.units.sort_by(|a, b| a.path.cmp(&b.path));
        let Self { root, units, config, warnings, disk, .. } = self;
        Project { root, units, config, warnings, disk }
    }

    fn warn(&mut self, warning: Error) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn root_above(&mut self, folder: &Path) -> (PathBuf, Depth) {
        let folders = enclosing_folders(folder);
        let disk = &mut self.disk;
        let described = folders.iter().find(|folder| {
            database::find(folder, disk).is_some()
                || [config::FILE, database::FLAGS_FILE]
                    .iter()
                    .any(|it| disk.exists(&folder.join(it)))
        });
        let builds = |folder: &&&Path| BUILD_FILES.iter().any(|name| folder.join(name).exists());
        let built = || folders.iter().skip_while(|it| !builds(it)).take_while(builds).last();
        let home = std::env::home_dir();
        match described.or_else(|| built().filter(|&&root| Some(root) != home.as_deref())) {
            Some(root) => (root.to_path_buf(), Depth::Recursive),
            None => (folder.to_owned(), Depth::Flat),
        }
    }

    fn add_argument(&mut self, given: &Path) -> Result<(), Error> {
        let path = self.loader.current_folder.join(given);
        let metadata = path.metadata().map_err(|error| match error.kind() {
            std::io::ErrorKind::NotFound => Error::new(given, "no such file or folder"),
            kind => Error::new(given, kind.to_string()),
        })?;
        if metadata.is_dir() {
            let folder = self.disk.canonical_folder(&path);
            return self.add_folder(&folder, Depth::Recursive);
        }
        let path = self.disk.locate(&path);
        if !metadata.is_file() {
            Err(Error::new(given, "it is not a regular file"))
        } else if is_c_file(&path) {
            self.add_file(path)
        } else if has_extension(&path, "json") {
            self.add_database(&path)
        } else {
            Err(Error::new(given, "expected a .c or .i file, a folder or a compile database"))
        }
    }

    fn database_in(&mut self, folder: &Path) -> Option<PathBuf> {
        let named = self.config.database.clone().filter(|_| self.config.folder == folder);
        let named = named.map(|it| if it.is_dir() { it.join(database::DATABASE) } else { it });
        named.or_else(|| database::find(folder, &mut self.disk))
    }

    fn commands(&mut self, database: &Path) -> Result<Rc<[CompileCommand]>, Error> {
        if !self.databases.contains_key(database) {
            let commands = database::read(database, &mut self.disk)?;
            self.databases.insert(database.to_owned(), commands.into());
        }
        Ok(self.databases[database].clone())
    }

    fn flags_of(&mut self, command: &CompileCommand) -> Result<Flags, Error> {
        let mut flags = Flags::new(&command.directory);
        flags.add(&command.arguments, &command.directory, &mut self.disk)?;
        Ok(flags)
    }

    fn add_database(&mut self, database: &Path) -> Result<(), Error> {
        let commands = self.commands(database)?;
        if commands.is_empty() {
            return Err(Error::new(database, "it lists no C file"));
        }
        for command in &*commands {
            let flags = self.flags_of(command)?;
            self.add_units(vec![command.file.clone()], flags, &Headers::new())?;
        }
        Ok(())
    }

    fn add_folder(&mut self, folder: &Path, depth: Depth) -> Result<(), Error> {
        if let Some(database) = self.database_in(folder) {
            return self.add_database(&database);
        }
        let mut listing = folder::list(folder, depth, &mut self.disk)?;
        self.warnings.append(&mut listing.warnings);
        let flags = match database::folder_flags(folder, &mut self.disk)? {
            Some(flags) => flags,
            None => self.guess_flags(folder),
        };
        self.add_units(listing.sources, flags, &listing.headers)
    }

    /// A file that is named alone still gets the flags that its project has for it.
    fn add_file(&mut self, file: PathBuf) -> Result<(), Error> {
        let flags = self.flags_above(&file).unwrap_or_else(|error| {
            self.warn(error);
            None
        });
        let flags = flags.unwrap_or_else(|| self.guess_flags(folder_of(&file)));
        self.add_units(vec![file], flags, &Headers::new())
    }

    fn flags_above(&mut self, file: &Path) -> Result<Option<Flags>, Error> {
        for folder in enclosing_folders(folder_of(file)) {
            if let Some(database) = self.database_in(folder) {
                let commands = self.commands(&database)?;
                // A database further up may belong to an unrelated project.
                let is_related = |it: &&CompileCommand| folder_of(&it.file) == folder_of(file);
                let related = commands.iter().filter(is_related);
                if let Some(command) = related.min_by_key(|it| distance(&it.file, file)) {
                    return self.flags_of(command).map(Some);
                }
            }
            if let Some(flags) = database::folder_flags(folder, &mut self.disk)? {
                return Ok(Some(flags));
            }
        }
        Ok(None)
    }

    fn guess_flags(&mut self, folder: &Path) -> Flags {
        let beside_src = folder.parent().filter(|_| folder.ends_with("src"));
        let folders = std::iter::once(folder).chain(beside_src).map(|it| it.join("include"));
        let user = folders.filter(|folder| self.disk.exists(folder)).collect();
        Flags { user, ..Flags::new(folder) }
    }

    fn add_units(
        &mut self,
        files: Vec<PathBuf>,
        mut flags: Flags,
        guessed: &Headers,
    ) -> Result<(), Error> {
        flags.add(&self.config.flags, &self.config.folder, &mut self.disk)?;
        flags.add(&self.loader.flags, &self.loader.current_folder, &mut self.disk)?;
        let mut by_kind = [None, None];
        for path in files {
            if self.added.insert(identity(&path)) {
                let is_preprocessed = units::is_preprocessed(&path, &flags);
                let options = match &mut by_kind[usize::from(is_preprocessed)] {
                    Some(known) => known,
                    unknown => unknown.insert(self.options(&flags, is_preprocessed, guessed)?),
                };
                self.units.push(UnitSpec { path, options: options.clone() });
            }
        }
        Ok(())
    }

    fn options(
        &mut self,
        flags: &Flags,
        is_preprocessed: bool,
        guessed: &Headers,
    ) -> Result<Arc<UnitOptions>, Error> {
        let compiler = &self.loader.compiler;
        if is_preprocessed {
            // Such a file can be read with no compiler at all.
            let probe = compiler.probe(&flags.forwarded).ok();
            return Ok(Arc::new(units::preprocessed_options(flags, probe.as_deref())));
        }
        let probe = compiler.probe(&flags.forwarded)?;
        for flag in &probe.rejected {
            self.warn(Error::new(
                &compiler.name,
                format!("it rejects `{flag}`, which is left out"),
            ));
        }
        let search = Arc::new(units::search_path(flags, &probe, guessed));
        let search = self.search_paths.get(&search).cloned().unwrap_or(search);
        self.search_paths.insert(search.clone());
        Ok(Arc::new(units::options(flags, &probe, search)))
    }
}
