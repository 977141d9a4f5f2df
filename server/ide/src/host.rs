//! The owner of the database, which takes changes, and the snapshots that are checked.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use racelens_analysis::{Options, Workspace, analyse, inspect, prepare, rivals};
use racelens_ir::Name;
use racelens_lower::module;
use racelens_project::{Config, Error, Project};
use racelens_syntax::{self as syntax, Unit, UnitSpec};
use rayon::prelude::*;
use salsa::Database as _;

use crate::advice::Setup;
use crate::database::{Database, UnitView, unit_view};
use crate::debug::{Answer, Question};
use crate::positions::{Positions, SourceCache};
use crate::{Baseline, Checked, linking, threads};

/// What the command line adds to a project's settings.
#[derive(Clone, Debug, Default)]
pub struct Overrides {
    pub library: bool,
    pub disabled_digests: Vec<String>,
}

#[derive(Clone, Default)]
struct Inputs {
    units: Vec<Unit>,
    /// How many of the units the project lists. The rest are strays.
    listed: usize,
    options: Options,
    config: Config,
    foreign: Vec<Error>,
    setup: Setup,
    /// The baseline that the settings name, with the folder that its paths start from.
    baseline: Option<Arc<(Baseline, PathBuf)>>,
}

#[derive(Default)]
pub struct AnalysisHost {
    db: Database,
    inputs: Arc<Inputs>,
    sources: Arc<SourceCache>,
}

impl AnalysisHost {
    /// A host that tells `on_query` of each query that runs, by its name.
    pub fn with_query_log(on_query: impl Fn(&str) + Send + Sync + 'static) -> Self {
        let db = Database::with_events(move |event| {
            if let salsa::EventKind::WillExecute { database_key } = event.kind {
                let call = format!("{database_key:?}");
                on_query(call.split('(').next().unwrap_or(&call));
            }
        });
        Self { db, ..Self::default() }
    }

    /// `strays` are open files that the project does not list. Each is linked with the rest, unless
    /// some unit includes it.
    pub fn set_project(&mut self, project: &Project, strays: &[UnitSpec], overrides: &Overrides) {
        let specs = [&project.units, strays].concat();
        let config = project.config.clone();
        let options = Options {
            library: overrides.library || config.library,
            build: project.build.clone(),
            entry_points: config.entry_points.iter().map(|name| Name::from(name)).collect(),
            models: config.models.iter().map(|(name, it)| (Name::from(name), it.clone())).collect(),
            disabled_digests: overrides.disabled_digests.clone(),
        };
        let units = syntax::set_units(&mut self.db, &specs);
        let (listed, foreign, setup) =
            (project.units.len(), project.unread.clone(), Setup::of(project));
        let baseline = config.baseline.as_ref().and_then(|file| Baseline::read(file).ok());
        let baseline = baseline.map(|it| {
            let root = it.root_in(project).to_owned();
            Arc::new((it, root))
        });
        self.inputs = Arc::new(Inputs { units, listed, options, config, foreign, setup, baseline });
    }

    /// Puts an editor's buffer in the place of a file, or goes back to the disk.
    pub fn set_text(&mut self, path: &Path, text: Option<&str>) {
        syntax::set_overlay(&mut self.db, path, text);
    }

    /// The name under which results know a file.
    pub fn canonical(path: &Path) -> PathBuf {
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        syntax::FileSystem::canonical(&syntax::RealFileSystem, &absolute)
    }

    /// Reads again what has changed on disk, and says whether anything had.
    pub fn refresh(&mut self) -> bool {
        let changes = syntax::disk_changes(&self.db);
        let changed = !changes.is_empty();
        syntax::apply_disk_changes(&mut self.db, changes);
        changed
    }

    /// Stops every check, and returns once their snapshots are gone.
    pub fn cancel(&mut self) {
        self.db.trigger_cancellation();
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { db: self.db.clone(), inputs: self.inputs.clone(), sources: self.sources.clone() }
    }
}

/// Why a check gave no result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Interrupted {
    /// The host took a change.
    Cancelled,
    Panicked(String),
    /// The system refused a thread, for this reason.
    NoThread(String),
}

impl fmt::Display for Interrupted {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Cancelled => write!(formatter, "the analysis was cancelled"),
            Self::Panicked(message) => write!(formatter, "internal error: {message}"),
            Self::NoThread(cause) => formatter.write_str(&threads::cannot_start(cause)),
        }
    }
}

impl std::error::Error for Interrupted {}

impl Interrupted {
    /// Runs `work`, and turns a cancellation or a panic into a value.
    pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, Self> {
        catch_unwind(AssertUnwindSafe(work)).map_err(|payload| Self::from_payload(&*payload))
    }

    fn from_payload(payload: &dyn Any) -> Self {
        match payload.downcast_ref() {
            Some(salsa::Cancelled::PropagatedPanic) | None => {
                let owned = payload.downcast_ref::<String>().map(String::as_str);
                let message = owned.or_else(|| payload.downcast_ref::<&str>().copied());
                Self::Panicked(message.unwrap_or("a thread panicked").to_owned())
            }
            Some(_) => Self::Cancelled,
        }
    }
}

/// One revision of a project. The host's next change waits until this is dropped.
pub struct Snapshot {
    db: Database,
    inputs: Arc<Inputs>,
    sources: Arc<SourceCache>,
}

impl Snapshot {
    pub fn unit_count(&self) -> usize {
        self.inputs.units.len()
    }

    /// Analyses the project with the threads of [`crate::start_threads`]. `on_unit` hears how many units
    /// have been read so far.
    pub fn check(self, on_unit: &(dyn Fn(usize) + Sync)) -> Result<Checked, Interrupted> {
        threads::with_deep_stack(move || Interrupted::catch(move || self.run(on_unit)))
            .map_err(|error| Interrupted::NoThread(error.to_string()))?
    }

    /// Answers a question about the project's pointers, and analyses nothing else.
    pub fn answer(self, question: &Question) -> Result<String, Interrupted> {
        let work = move || {
            let (workspace, views) = self.read(&|_| {});
            let (positions, mut answer) =
                (Positions::new(&self.db, views, &self.sources), Answer::default());
            inspect(&self.db, workspace, question.needs_trace(), &mut |it| {
                answer.add(question, it, &positions)
            });
            answer.text(question, &positions)
        };
        threads::with_deep_stack(move || Interrupted::catch(work))
            .map_err(|error| Interrupted::NoThread(error.to_string()))?
    }

    fn read(&self, on_unit: &(dyn Fn(usize) + Sync)) -> (Workspace<'_>, Vec<Arc<UnitView>>) {
        let Self { db, inputs, .. } = self;
        let done = AtomicUsize::new(0);

        let read = |db: &mut Database, &unit: &Unit| {
            syntax::load(db, unit);
            let view = unit_view(db, unit);
            prepare(db, module(db, unit));
            on_unit(done.fetch_add(1, Ordering::Relaxed) + 1);
            (unit, view)
        };
        let units = inputs.units.par_iter().with_max_len(1).map_with(db.clone(), read).collect();
        let (units, build) = linking::modules(db, units, inputs.listed, &inputs.options.build);

        let modules: Vec<_> = units.iter().map(|&(unit, _)| module(db, unit)).collect();
        let workspace = Workspace::new(db, modules, Options { build, ..inputs.options.clone() });
        (workspace, units.into_iter().map(|(_, view)| view).collect())
    }

    fn run(self, on_unit: &(dyn Fn(usize) + Sync)) -> Checked {
        let Self { db, inputs, sources } = &self;
        let (workspace, views) = self.read(on_unit);
        let analysis = analyse(db, workspace);
        db.unwind_if_revision_cancelled();

        let positions = Positions::new(db, views, sources);
        let unread = linking::unread(&inputs.foreign, &rivals(db, workspace), &positions);
        let (config, setup) = (inputs.config.clone(), inputs.setup.clone());
        Checked::new(analysis, positions, config, setup, inputs.baseline.clone(), unread)
    }
}
