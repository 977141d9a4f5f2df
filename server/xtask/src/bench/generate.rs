//! Writes a threaded C project of any size, with threads, locks and pointers in proportion.
//!
//! It is a tree of modules, each a copy of `templates/module.c` that calls into its parent. All
//! share an allocation wrapper and a locked counter, and each has exactly one race.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::json;

use crate::subject::root;

const COMMON: &str = include_str!("templates/common.h");
const MAIN: &str = include_str!("templates/main.c");
const MODULE: &str = include_str!("templates/module.c");
const STEP: &str = include_str!("templates/step.c");

const STEPS_PER_MODULE: usize = 10;
const CHILDREN_PER_MODULE: usize = 4;

pub struct Generated {
    pub folder: PathBuf,
    modules: usize,
}

impl Generated {
    pub fn racy_variables(&self) -> impl Iterator<Item = String> {
        (0..self.modules).map(|module| format!("unguarded_{module}"))
    }
}

/// A project of at least so many lines, under `target/bench`, where a profiler can use it too.
pub fn project(lines: usize) -> Result<Generated> {
    let folder = root().join(format!("target/bench/generated-{lines}"));
    fs::create_dir_all(&folder)?;
    let modules = lines.div_ceil(module(0).lines().count());
    let mut files = vec!["main.c".to_owned()];
    for number in 0..modules {
        let name = format!("module_{number}.c");
        fs::write(folder.join(&name), module(number))?;
        files.push(name);
    }
    let each = |line: &str| String::from_iter((0..modules).map(|it| fill(line, "$N", it)));
    let main = MAIN
        .replace("$DECLARATIONS\n", &each("void start_$N(void);\nvoid stop_$N(void);\n"))
        .replace("$STARTS\n", &each("    start_$N();\n"))
        .replace("$STOPS\n", &each("    stop_$N();\n"));
    fs::write(folder.join("main.c"), main)?;
    fs::write(folder.join("common.h"), COMMON)?;
    write_database(&folder, &files)?;
    Ok(Generated { folder, modules })
}

fn fill(template: &str, blank: &str, number: usize) -> String {
    template.replace(blank, &number.to_string())
}

fn module(number: usize) -> String {
    let step = |step| fill(&fill(STEP, "$STEP", step), "$BELOW", step - 1);
    let text = MODULE.replace("$STEPS\n", &String::from_iter((1..=STEPS_PER_MODULE).map(step)));
    let parent = number.saturating_sub(1) / CHILDREN_PER_MODULE;
    fill(&fill(&fill(&text, "$LAST", STEPS_PER_MODULE), "$PARENT", parent), "$N", number)
}

pub fn write_database(folder: &Path, files: &[String]) -> Result<()> {
    let entry = |file| json!({"directory": folder, "file": file, "arguments": ["cc", "-c", file]});
    let entries: Vec<_> = files.iter().map(entry).collect();
    Ok(fs::write(folder.join("compile_commands.json"), serde_json::to_string_pretty(&entries)?)?)
}
