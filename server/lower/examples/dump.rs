//! Prints the IR and the problems of C files or projects, each lowered on its own.
//!
//!     cargo run -p racelens-lower --example dump -- [--quiet] PATH...

use std::path::PathBuf;
use std::time::{Duration, Instant};

use racelens_lower::{dump_module, module, source_map};
use racelens_project::Loader;
use racelens_syntax::{Files, TestDatabase, file_path, file_text};

fn main() -> anyhow::Result<()> {
    let (flags, paths): (Vec<_>, Vec<_>) = std::env::args().skip(1).partition(|it| it == "--quiet");
    let (db, loader) = (TestDatabase::new(Files::default()), Loader::new(None, &[]));
    let (mut units, mut preprocessing, mut lowering) = (0, Duration::ZERO, Duration::ZERO);
    for path in paths {
        for spec in loader.load(&[PathBuf::from(path)])?.units {
            let start = Instant::now();
            let unit = db.unit(&spec.path, (*spec.options).clone());
            let loaded = Instant::now();
            let module = module(&db, unit);
            units += 1;
            preprocessing += loaded - start;
            lowering += loaded.elapsed();
            if flags.is_empty() {
                print!("{}", dump_module(&db, module));
            }
            for problem in source_map(&db, unit).problems() {
                let (file, offset) = (problem.span.file, problem.span.start);
                let line = file_text(&db, file).map_or(1, |text| text.line(offset));
                println!("{}:{line}: {}", file_path(&db, file).display(), problem.message);
            }
        }
    }
    eprintln!("{units} units: preprocessing {preprocessing:.1?}, lowering {lowering:.1?}");
    Ok(())
}
