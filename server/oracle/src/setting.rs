//! How generated programs are put before racelens: with which headers, neighbours and digests.

use crate::generate::sections;
use crate::tool::{self, Report};
use crate::unrelated;
use anyhow::Result;
use std::fs;
use std::path::Path;

#[derive(Clone, Debug, Default)]
pub struct Setting {
    /// How many unrelated functions run before each call of POSIX threads.
    pub unrelated: usize,
    /// As `--disable-digest` takes them.
    pub disabled: Vec<String>,
    /// Whether to read the system's headers, and not their short stand-ins.
    pub system_headers: bool,
}

impl Setting {
    /// Writes into `folder` the files with these names and texts, and all that checking them needs.
    pub fn write(&self, folder: &Path, files: &[(String, String)]) -> Result<()> {
        fs::create_dir_all(folder)?;
        let mut flags = String::new();
        if !self.system_headers {
            fs::create_dir_all(folder.join("system"))?;
            for (name, text) in sections(include_str!("../templates/headers.txt")) {
                fs::write(folder.join("system").join(name), format!("#pragma once\n{text}\n"))?;
            }
            flags += "-isystem\nsystem\n";
        }
        if self.unrelated > 0 {
            fs::write(folder.join("unrelated.h"), unrelated::header(self.unrelated))?;
            flags += "-include\nunrelated.h\n";
        }
        fs::write(folder.join("compile_flags.txt"), flags)?;
        // A fixture may bring flags of its own.
        Ok(files.iter().try_for_each(|(name, text)| fs::write(folder.join(name), text))?)
    }

    /// Checks the files in one call, as each `main` is a program of its own.
    pub fn check(&self, binary: &Path, files: &[(String, String)]) -> Result<Report> {
        let folder = tempfile::tempdir()?;
        self.write(folder.path(), files)?;
        // A campaign keeps the cores busy with one call on each.
        let mut flags = vec!["--jobs", "1"];
        flags.extend(self.disabled.iter().flat_map(|digest| ["--disable-digest", digest]));
        tool::check(binary, folder.path(), &flags)
    }
}
