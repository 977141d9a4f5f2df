//! The project's chores and long checks.

mod editors;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build the VS Code extension, and test it and the Neovim plugin in the real editors.
    Editors(editors::Options),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Editors(options) => editors::run(options),
    }
}
