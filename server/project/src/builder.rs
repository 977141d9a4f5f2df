//! Decides which files make up a project, and where their flags come from.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use racelens_syntax::{SearchPath, UnitOptions, UnitSpec};

use crate::database::{self, Compilation, Database};
use crate::disk::{
    Disk, distance, enclosing_folders, folder_of, has_extension, identity, is_c_file,
};
use crate::flags::Flags;
use crate::folder::{self, Depth, Headers};
use crate::links::Link;
use crate::targets::{self, Compiled, Output};
use crate::{Config, Error, Loader, Project, config, foreign, units};

/// Files that mark the top of a C project that has no compile database.
const BUILD_FILES: &[&str] = &["CMakeLists.txt", "Makefile", "configure.ac", "meson.build"];

/// An editor reads a folder of several projects as a whole up to this many C files.
const COLLECTION_FILES: usize = 200;

enum FlagSource {
    /// With the listed file that is nearest.
    Database(Rc<Database>, PathBuf),
    File(Box<Flags>),
}

/// One run of loading.
pub(crate) struct Builder<'a> {
    loader: &'a Loader,
    pub disk: Disk,
    root: PathBuf,
    config: Config,
    /// The units of each file, by its identity.
    units: HashMap<PathBuf, Vec<Compiled>>,
    links: Vec<Link>,
    foreign: BTreeMap<PathBuf, &'static str>,
    has_database: bool,
    warnings: Vec<Error>,
    databases: HashMap<PathBuf, Rc<Database>>,
    /// Equal search paths share one value, which makes comparing them cheap.
    search_paths: HashSet<Arc<SearchPath>>,
}

impl<'a> Builder<'a> {
    pub fn new(loader: &'a Loader) -> Self {
        Self {
            loader,
            disk: Disk::default(),
            root: PathBuf::new(),
            config: Config::default(),
            units: HashMap::new(),
            links: Vec::new(),
            foreign: BTreeMap::new(),
            has_database: false,
            warnings: Vec::new(),
            databases: HashMap::new(),
            search_paths: HashSet::new(),
        }
    }

    /// Sets the root, and reads the settings that apply there.
    pub fn open(&mut self, root: &Path) -> Result<(), Error> {
        self.root = self.disk.canonical_folder(root);
        let mut files = enclosing_folders(&self.root).into_iter().map(|it| it.join(config::FILE));
        if let Some(path) = files.find(|path| self.disk.exists(path)) {
            self.config = Config::parse(&self.disk.read(&path)?, &path, &mut self.disk)?;
        }
        Ok(())
    }

    /// The result does not depend on the order of arguments or entries.
    pub fn finish(self) -> Project {
        let Self { root, units, links, foreign, config, mut warnings, mut disk, .. } = self;
        let mut units: Vec<_> = units.into_values().flatten().collect();
        units.iter_mut().for_each(|it| it.outputs.sort());
        units.sort_by(|a, b| {
            let options = |it: &Compiled| format!("{:?}", it.unit.options);
            let order = (&a.unit.path, &a.outputs).cmp(&(&b.unit.path, &b.outputs));
            order.then_with(|| options(a).cmp(&options(b)))
        });
        let build = targets::build(&units, links, &mut disk, &mut warnings);
        let foreign = foreign.iter().filter(|(file, _)| !config.excludes(file));
        let unread =
            foreign.filter_map(|(file, it)| foreign::unread(file, it, &mut disk)).collect();
        let units = units.into_iter().map(|it| it.unit).collect();
        let has_database = self.has_database;
        Project {
            root,
            units,
            build,
            unread,
            has_database,
            is_collection: false,
            config,
            warnings,
            disk,
        }
    }

    fn warn(&mut self, warning: Error) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn is_described(&mut self, folder: &Path) -> bool {
        let names = [config::FILE, database::FLAGS_FILE];
        database::find(folder, &mut self.disk).is_some()
            || names.iter().any(|name| self.disk.exists(&folder.join(name)))
    }

    fn is_project(&mut self, folder: &Path) -> bool {
        self.is_described(folder) || BUILD_FILES.iter().any(|it| self.disk.exists(&folder.join(it)))
    }

    /// Whether a folder is no project itself, and holds several with too many files to read at once.
    pub fn is_collection(&mut self, root: &Path) -> bool {
        let (mut folders, mut projects, mut sources) =
            (VecDeque::from([(root.to_owned(), false)]), 0, 0);
        while let Some((folder, is_inside)) = folders.pop_front() {
            let is_project = !is_inside && self.is_project(&folder);
            if folder == root && (is_project || root.join(".git").exists()) {
                return false;
            }
            projects += usize::from(is_project);
            for entry in self.disk.list(&folder).unwrap_or_default() {
                let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
                sources += usize::from(has_extension(&entry.path(), "c"));
                if !is_hidden && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    folders.push_back((entry.path(), is_inside || is_project));
                }
            }
            if projects > 1 && sources > COLLECTION_FILES {
                return true;
            }
        }
        false
    }

    pub fn root_above(&mut self, folder: &Path) -> (PathBuf, Depth) {
        let folders = enclosing_folders(folder);
        let described = folders.iter().find(|folder| self.is_described(folder));
        let builds = |folder: &&&Path| BUILD_FILES.iter().any(|name| folder.join(name).exists());
        let built = || folders.iter().skip_while(|it| !builds(it)).take_while(builds).last();
        let home = std::env::home_dir();
        match described.or_else(|| built().filter(|&&root| Some(root) != home.as_deref())) {
            Some(root) => (root.to_path_buf(), Depth::Recursive),
            None => (folder.to_owned(), Depth::Flat),
        }
    }

    pub fn add_argument(&mut self, given: &Path) -> Result<(), Error> {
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
        } else if path.extension().is_some_and(|it| it.eq_ignore_ascii_case("json")) {
            self.add_database(&path, false)
        } else {
            Err(Error::new(given, "expected a .c or .i file, a folder or a compile database"))
        }
    }

    fn database_in(&mut self, folder: &Path) -> Option<PathBuf> {
        let set = self.config.database.as_ref().filter(|_| self.config.folder == folder);
        let Some(named) = self.loader.database.as_ref().or(set) else {
            return database::find(folder, &mut self.disk);
        };
        if !named.is_dir() {
            return Some(named.clone());
        }
        database::find(named, &mut self.disk).or_else(|| Some(named.join(database::DATABASE)))
    }

    fn database(&mut self, path: &Path) -> Result<Rc<Database>, Error> {
        if !self.databases.contains_key(path) {
            let database = database::read(path, &mut self.disk)?;
            self.databases.insert(path.to_owned(), database.into());
        }
        Ok(self.databases[path].clone())
    }

    fn has_unit(&self, file: &Path) -> bool {
        self.units.contains_key(&identity(file))
    }

    /// A file that an earlier path or database gave keeps the flags that it got there.
    fn add_database(&mut self, path: &Path, is_subproject: bool) -> Result<(), Error> {
        let database = self.database(path)?;
        if database.compilations.is_empty() {
            let cause = "it lists no C file; Bear records only what is compiled, so run \
                `make clean` before it and see that the build succeeds";
            let is_empty = database.foreign.is_empty() && database.links.is_empty();
            return Err(Error::new(path, if is_empty { cause } else { "it lists no C file" }));
        }
        let is_new = |file: &Path| !self.has_unit(file) && !self.config.excludes(file);
        let new: Vec<_> =
            database.compilations.iter().filter(|it| is_new(&it.command.file)).collect();
        for compilation in new {
            let subproject = is_subproject.then(|| path.to_owned());
            self.add_compiled(&compilation.command.file, compilation, subproject)?;
        }
        self.links.extend_from_slice(&database.links);
        self.foreign.extend(database.foreign.iter().cloned());
        Ok(())
    }

    /// Adds a file with the flags of a compilation, which may be a neighbour's.
    fn add_compiled(
        &mut self,
        file: &Path,
        Compilation { command, line, output }: &Compilation,
        subproject: Option<PathBuf>,
    ) -> Result<(), Error> {
        let mut flags = Flags::new(&command.directory);
        flags.add_line(line, Some(&command.file), &command.directory, &mut self.disk);
        self.has_database = true;
        let output = Output { path: Some(output.clone()), subproject, ..Output::default() };
        self.add_units(vec![file.to_owned()], flags, &output, &Headers::new())
    }

    pub fn add_folder(&mut self, folder: &Path, depth: Depth) -> Result<(), Error> {
        if let Some(database) = self.database_in(folder) {
            return self.add_database(&database, false);
        }
        let mut listing = folder::list(folder, depth, &mut self.disk)?;
        self.warnings.append(&mut listing.warnings);
        let described = self.add_subprojects(&listing.databases)?;
        let is_free = |file: &Path| !described.iter().any(|folder| file.starts_with(folder));
        self.foreign.extend(listing.foreign.into_iter().filter(|(file, _)| is_free(file)));

        let mut by_folder = BTreeMap::<&Path, Vec<PathBuf>>::new();
        let mut seen = HashSet::new();
        for file in listing.sources {
            let is_wanted = is_free(&file) && !self.has_unit(&file) && !self.config.excludes(&file);
            if is_wanted && seen.insert(identity(&file)) {
                let above = listing.flag_folders.iter().filter(|folder| file.starts_with(folder));
                by_folder.entry(above.max().map_or(folder, |it| it)).or_default().push(file);
            }
        }
        for (folder, files) in by_folder {
            let flags = match database::folder_flags(folder, &mut self.disk)? {
                Some(flags) => flags,
                None => self.guess_flags(folder),
            };
            self.add_units(files, flags, &Output::default(), &listing.headers)?;
        }
        Ok(())
    }

    /// Adds the databases that lie deeper in a folder, and gives the folders that they describe.
    fn add_subprojects(&mut self, databases: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
        let mut described = Vec::new();
        for path in databases.iter().filter(|path| !self.config.excludes(path)).collect::<Vec<_>>()
        {
            // It may be another project's test data, or come from another machine.
            let usable = self.database(path).and_then(|database| {
                let is_current = database.compilations.iter().any(|it| it.command.file.exists());
                is_current
                    .then_some(())
                    .ok_or_else(|| Error::new(path, "it lists no C file that exists"))
            });
            if let Err(error) = usable {
                self.warn(error);
                continue;
            }
            self.add_database(path, true)?;
            let owners = path.ancestors().skip(1).take(3);
            let owner =
                owners.filter(|it| database::find(it, &mut self.disk).as_ref() == Some(path));
            described.extend(owner.last().map(Path::to_owned));
        }
        Ok(described)
    }

    /// A file that is named alone still gets the flags that its project has for it.
    pub fn add_file(&mut self, file: PathBuf) -> Result<(), Error> {
        if self.has_unit(&file) {
            return Ok(());
        }
        let flags = match self.flags_above(&file) {
            Ok(Some(FlagSource::Database(database, entry))) => {
                let mut own = database.compilations.iter().filter(|it| it.command.file == entry);
                return own.try_for_each(|compilation| self.add_compiled(&file, compilation, None));
            }
            Ok(Some(FlagSource::File(flags))) => *flags,
            Err(error) if self.loader.database.is_some() => return Err(error),
            other => {
                other.err().into_iter().for_each(|error| self.warn(error));
                self.guess_flags(folder_of(&file))
            }
        };
        self.add_units(vec![file], flags, &Output::default(), &Headers::new())
    }

    fn flags_above(&mut self, file: &Path) -> Result<Option<FlagSource>, Error> {
        for folder in enclosing_folders(folder_of(file)) {
            if let Some(path) = self.database_in(folder) {
                let database = self.database(&path)?;
                // A database further up may belong to an unrelated project.
                let is_related = |it: &&PathBuf| {
                    self.loader.database.is_some() || folder_of(it) == folder_of(file)
                };
                let related =
                    database.compilations.iter().map(|it| &it.command.file).filter(is_related);
                if let Some(entry) = related.min_by_key(|it| (distance(it, file), *it)).cloned() {
                    return Ok(Some(FlagSource::Database(database, entry)));
                }
            }
            if let Some(flags) = database::folder_flags(folder, &mut self.disk)? {
                return Ok(Some(FlagSource::File(flags.into())));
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
        output: &Output,
        guessed: &Headers,
    ) -> Result<(), Error> {
        flags.add(&self.config.flags, &self.config.folder, &mut self.disk)?;
        flags.add(&self.loader.flags, &self.loader.current_folder, &mut self.disk)?;
        let (directory, linking) = (flags.directory.clone(), flags.linking.clone());
        let output = Output { directory, linking, ..output.clone() };
        let mut by_kind = [None, None];
        for path in files {
            let is_preprocessed = units::is_preprocessed(&path, &flags);
            let options = match &mut by_kind[usize::from(is_preprocessed)] {
                Some(known) => known,
                unknown => unknown.insert(self.options(&flags, is_preprocessed, guessed)?),
            };
            let known = self.units.entry(identity(&path)).or_default();
            match known.iter_mut().find(|it| it.unit.options == *options) {
                Some(same) => same.outputs.push(output.clone()),
                None => {
                    let unit = UnitSpec { path, options: options.clone() };
                    known.push(Compiled { unit, outputs: vec![output.clone()] });
                }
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
