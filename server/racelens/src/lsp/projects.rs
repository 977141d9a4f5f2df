//! Which projects a session needs: one for each root, and one for each open file outside them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use racelens_ide::{AnalysisHost, Overrides, Snapshot};
use racelens_project::{Error, Loader, Project};
use racelens_syntax::UnitSpec;

use super::session::{Root, Session};

#[derive(Clone, PartialEq, Eq)]
enum Origin {
    Root(PathBuf),
    /// The project around an open file.
    File(PathBuf),
}

/// What to analyse as one project.
struct Plan {
    origin: Origin,
    project: Result<Project, Error>,
    /// Open files that belong to the project although it does not list them.
    strays: Vec<UnitSpec>,
}

struct Slot {
    plan: Plan,
    host: AnalysisHost,
    overlays: BTreeMap<PathBuf, Arc<str>>,
}

/// What decides the plans, apart from the disk.
#[derive(Default, PartialEq, Eq)]
struct Layout {
    compiler: Option<PathBuf>,
    roots: Vec<Root>,
    /// Each with whether it is untitled.
    open: Vec<(PathBuf, bool)>,
}

pub struct Projects {
    loader: Loader,
    layout: Layout,
    slots: Vec<Slot>,
}

impl Default for Projects {
    fn default() -> Self {
        Self { loader: Loader::new(None, &[]), layout: Layout::default(), slots: Vec::new() }
    }
}

impl Plan {
    fn lists(&self, path: &Path) -> bool {
        let units = self.project.iter().flat_map(|project| &project.units);
        units.chain(&self.strays).any(|unit| unit.path == path)
    }

    fn surrounds(&self, path: &Path) -> bool {
        matches!(&self.origin, Origin::Root(root) if path.starts_with(root))
            && !self.project.as_ref().is_ok_and(|project| project.is_collection)
    }

    fn is_stale(&self) -> bool {
        self.project.as_ref().map_or(true, Project::is_stale)
    }

    fn essence(&self) -> impl PartialEq {
        let project = self
            .project
            .as_ref()
            .map(|it| (&it.units, &it.build, &it.unread, &it.config, &it.warnings));
        (&self.origin, project, &self.strays)
    }
}

impl Projects {
    /// Stops the running check. It holds its snapshots in this order, so none is waited for.
    pub fn cancel(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.host.cancel());
    }

    /// Takes the session's roots, documents and settings. `instead` overrides the text of some files.
    pub fn follow(&mut self, session: &Session, instead: Vec<(PathBuf, String)>) {
        let open =
            session.documents.values().map(|it| (it.source.path().to_owned(), it.is_untitled));
        let layout = Layout {
            compiler: session.settings.compiler.clone(),
            roots: session.roots.clone(),
            open: open.collect(),
        };
        if layout != self.layout {
            if layout.compiler != self.layout.compiler {
                self.loader = Loader::new(layout.compiler.clone(), &[]);
                self.slots.clear();
            }
            self.layout = layout;
            self.replan();
        }
        // Of two names for one file, the one edited last counts.
        let documents = session.recent_documents().into_iter().rev();
        let texts: BTreeMap<_, _> = documents
            .map(|(_, it)| (it.source.path().to_owned(), it.source.text().clone()))
            .chain(instead.into_iter().map(|(path, text)| (path, text.into())))
            .collect();
        for slot in &mut self.slots {
            for closed in slot.overlays.keys().filter(|path| !texts.contains_key(*path)) {
                slot.host.set_text(closed, None);
            }
            for (path, text) in &texts {
                if slot.overlays.get(path).is_none_or(|known| !Arc::ptr_eq(known, text)) {
                    slot.host.set_text(path, Some(text));
                }
            }
            slot.overlays.clone_from(&texts);
        }
    }

    /// Looks at the disk, and says whether anything that matters has changed.
    pub fn refresh(&mut self) -> bool {
        let mut changed = self.slots.iter().any(|slot| slot.plan.is_stale()) && self.replan();
        for slot in &mut self.slots {
            changed |= slot.host.refresh();
        }
        changed
    }

    /// Says whether the plans have changed. A project that stays keeps its database.
    fn replan(&mut self) -> bool {
        let plans = self.plans();
        let is_same = plans.len() == self.slots.len()
            && plans.iter().zip(&self.slots).all(|(new, old)| new.essence() == old.plan.essence());
        if is_same {
            self.slots.iter_mut().zip(plans).for_each(|(slot, plan)| slot.plan = plan);
            return false;
        }
        self.cancel();
        let mut old = std::mem::take(&mut self.slots);
        let root = |plan: &Plan| plan.project.as_ref().ok().map(|it| it.root.clone());
        for plan in plans {
            let kept = old.iter().position(|it| it.plan.origin == plan.origin);
            let kept = kept.or_else(|| old.iter().position(|it| root(&it.plan) == root(&plan)));
            let kept = kept.map(|index| old.swap_remove(index)).map(|it| (it.host, it.overlays));
            let (mut host, overlays) = kept.unwrap_or_default();
            if let Ok(project) = &plan.project {
                host.set_project(project, &plan.strays, &Overrides::default());
            }
            self.slots.push(Slot { plan, host, overlays });
        }
        true
    }

    fn plan(&self, origin: Origin) -> Plan {
        let known =
            self.slots.iter().map(|it| &it.plan).find(|it| it.origin == origin && !it.is_stale());
        let project = match (known, &origin) {
            (Some(plan), _) => plan.project.clone(),
            (None, Origin::Root(root)) => self.loader.load_root(root),
            (None, Origin::File(file)) => self.loader.load_for_file(file),
        };
        Plan { origin, project, strays: Vec::new() }
    }

    fn plans(&self) -> Vec<Plan> {
        let roots = self.layout.roots.iter();
        let mut plans: Vec<_> =
            roots.map(|root| self.plan(Origin::Root(root.canonical.clone()))).collect();
        for (path, is_untitled) in &self.layout.open {
            let is_unit = path.extension().is_some_and(|it| it == "c" || it == "i");
            let outer = plans.iter().rposition(|plan| plan.surrounds(path) && !is_untitled);
            if plans.iter().any(|plan| plan.lists(path)) || (!is_unit && outer.is_some()) {
                continue;
            }
            let own = self.plan(Origin::File(path.clone()));
            let same_root = plans.iter().position(|plan| match (&plan.project, &own.project) {
                (Ok(known), Ok(new)) => known.root == new.root,
                (known, new) => known.as_ref().err() == new.as_ref().err(),
            });
            let is_alone = own.project.as_ref().is_ok_and(|it| it.units.len() <= 1);
            match same_root.or(outer.filter(|_| is_alone)).map(|index| &mut plans[index]) {
                Some(Plan { project: Ok(project), strays, .. })
                    if is_unit && !project.config.excludes(path) =>
                {
                    strays.extend(self.loader.unit_for(Some(project), path));
                }
                Some(_) => {}
                None => plans.push(own),
            }
        }
        plans
    }

    pub fn snapshots(&self) -> Vec<Snapshot> {
        let loaded = self.slots.iter().filter(|slot| slot.plan.project.is_ok());
        loaded.map(|slot| slot.host.snapshot()).collect()
    }

    pub fn errors(&self) -> Vec<Error> {
        self.slots.iter().filter_map(|slot| slot.plan.project.as_ref().err().cloned()).collect()
    }

    pub fn warnings(&self) -> Vec<Error> {
        let projects = self.slots.iter().flat_map(|slot| &slot.plan.project);
        projects.flat_map(|project| project.warnings.clone()).collect()
    }
}
