//! Takes any bytes as a C file, from text to findings and to all that an editor asks about them.
//!
//! libFuzzer aborts at any panic, even one that racelens would catch and show.

#![no_main]

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::LazyLock;

use racelens_ide::{AnalysisHost, Checked, DiagnosticOptions, Overrides, start_threads};
use racelens_project::{Loader, Project};

/// The one source file, which exists only as a buffer.
const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/project/input.c");
const HOVERS: usize = 16;

static PROJECT: LazyLock<Project> = LazyLock::new(|| {
    start_threads(Some(NonZeroUsize::MIN)).expect("a thread starts");
    Loader::new(None, &[]).load_for_file(Path::new(FILE)).expect("the project loads")
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = racelens_syntax::decode(bytes.to_vec()) else { return };
    let path = &PROJECT.units[0].path;
    // A host of its own, so that an input fails alone or not at all.
    let mut host = AnalysisHost::default();
    host.set_project(&PROJECT, &[], &Overrides::default());
    host.set_text(path, Some(&text));
    let checked = host.snapshot().check(&|_| {}).expect("nothing cancels the check");
    ask_as_an_editor(&checked, path);
});

fn ask_as_an_editor(checked: &Checked, path: &Path) {
    let text = checked.source(path).expect("the file was analysed").text();
    checked.diagnostics(path, DiagnosticOptions { show_possible: true, is_open: true });
    checked.outcome();
    checked.lenses(path);
    checked.lock_hints(path, 0..text.len());
    checked.suppressions(path, 0..text.len(), true);
    checked.cures(path, 0..text.len(), true).iter().flatten().for_each(|cure| _ = cure.texts());
    for (offset, _) in text.char_indices().step_by(text.len() / HOVERS + 1) {
        checked.hover(path, offset);
    }
}
