//! Brings the project's units and the analysis's modules together, and words what is left unread.

use std::collections::BTreeMap;
use std::sync::Arc;

use racelens_analysis::{FunctionRef, Rival};
use racelens_ir::{Build, Target};
use racelens_lower::module;
use racelens_project::Error;
use racelens_syntax::Unit;

use crate::database::{Database, UnitView};
use crate::outcome::sorted;
use crate::positions::Positions;
use crate::{Place, Remark, Source, counted, relative_path};

/// The units that are analysed, by path, and the build with their numbers. The first `listed` of
/// `all` are the project's. Of those that give the same code, as with and without `-fPIC`, one stays.
pub fn modules(
    db: &Database,
    all: Vec<(Unit, Arc<UnitView>)>,
    listed: usize,
    build: &Build,
) -> (Vec<(Unit, Arc<UnitView>)>, Build) {
    let is_included = |stray: &UnitView| {
        let main_file = stray.files.first();
        all[..listed].iter().any(|(_, it)| main_file.is_some_and(|file| it.files.contains(file)))
    };
    let mut order: Vec<_> =
        (0..all.len()).filter(|&it| it < listed || !is_included(&all[it].1)).collect();
    order.sort_by_key(|&index| all[index].0.path(db));

    let (mut kept, mut objects) = (Vec::<(Unit, Arc<UnitView>)>::new(), Vec::new());
    let mut numbers = vec![0; all.len()];
    for index in order {
        let (unit, view) = &all[index];
        let namesakes =
            kept.iter().enumerate().rev().take_while(|it| it.1.0.path(db) == unit.path(db));
        let twin = { namesakes }.find(|(_, (other, known))| {
            (&view.functions, &view.globals) == (&known.functions, &known.globals)
                && module(db, *unit).aliases(db) == module(db, *other).aliases(db)
                && view.map.problems() == known.map.problems()
        });
        numbers[index] = twin.map(|it| it.0).unwrap_or_else(|| {
            kept.push((*unit, view.clone()));
            objects.push(build.objects.get(index).copied().unwrap_or_default());
            kept.len() - 1
        }) as u32;
    }
    let renumber = |units: &[u32]| sorted(units.iter().map(|&it| numbers[it as usize]).collect());
    let targets = build.targets.iter().map(|target| Target {
        modules: renumber(&target.modules),
        libraries: renumber(&target.libraries),
        ..target.clone()
    });
    (kept, Build { objects, targets: targets.collect() })
}

/// A remark for each source in another language, and for each pair of files with rival definitions.
pub fn unread(foreign: &[Error], rivals: &[Rival], positions: &Positions) -> Vec<Remark> {
    let mut remarks: Vec<_> = (foreign.iter())
        .map(|Error { path, cause, .. }| Remark {
            place: Place::new(Arc::new(Source::new(path.clone(), "".into())), 0..0),
            message: format!("{cause}, so the threads and accesses of this file are not known"),
        })
        .collect();
    let mut pairs = BTreeMap::<_, Vec<_>>::new();
    rivals.iter().for_each(|it| pairs.entry((it.kept, it.other)).or_default().push(it.name));
    for ((kept, other), names) in pairs {
        let names = sorted(names);
        let [kept, place] = [kept, other]
            .map(|module| positions.in_main_file(FunctionRef { module, name: names[0] }));
        let what = match names.len() - 1 {
            0 => format!("`{}` is", names[0]),
            more => format!("`{}` and {} are", names[0], counted(more, "more name")),
        };
        let shared = place.path().ancestors().skip(1).find(|it| kept.path().starts_with(it));
        let there = relative_path(kept.path(), shared.unwrap_or("".as_ref()));
        let message = if kept.path() == place.path() {
            format!(
                "{what} compiled in two ways, and only one of them is analysed with its callers"
            )
        } else {
            format!(
                "{what} defined here and in {there}, and only that file is analysed with the callers"
            )
        };
        remarks.push(Remark { place, message });
    }
    sorted(remarks)
}
