//! The project's chores and long checks.

mod bench;
mod client;
mod dist;
mod editors;
mod edits;
mod fuzz;
mod install;
mod lowering;
mod messages;
mod subject;
mod tokens;
mod trust;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build the VS Code extension, and test it and the Neovim plugin in the real editors.
    Editors(editors::Options),
    /// Compare a running server with a fresh one after each of many random edits.
    Edits(edits::Options),
    /// Build and check this platform's wheel, archive and .vsix, in target/dist.
    Dist(dist::Options),
    /// Install racelens from git, from its packages and as a hook, and check the demo with each.
    Install(install::Options),
    /// List the fixture lines that racelens gets wrong, the unsound ones first.
    Fixtures(trust::fixtures::Options),
    /// Compare racelens with every interleaving of many generated programs.
    Oracle(trust::oracle::Options),
    /// Check that the oracle catches deliberately unsound changes to each digest.
    Mutants(trust::mutants::Options),
    /// Check the marks of the fixtures against ThreadSanitizer.
    Tsan(trust::tsan::Options),
    /// Check that each race that ThreadSanitizer sees in real programs is a finding.
    Races(trust::runs::RaceOptions),
    /// Check points-to sets and call targets against instrumented runs of real programs.
    Pointers(trust::runs::Programs),
    /// Check that an undefined function or an unused file changes no likely finding of a project.
    Unrelated(trust::stability::Projects),
    /// Check that the order of files and functions changes no finding.
    Shuffle(trust::stability::ShuffleOptions),
    /// Put one race at a time into real programs, and expect a new likely race each time.
    Deletions(trust::deletions::Options),
    /// Check that the messages on real programs name only held locks and the user's identifiers.
    Messages(messages::Options),
    /// Measure time and memory on huge input, inside the limits and just past each.
    Limits(trust::limits::Options),
    /// Check that the preprocessor's tokens agree with `cc -E` on real projects.
    Tokens(tokens::Options),
    /// Check that lowering agrees with Clang's syntax tree on real projects.
    Lowering(lowering::Options),
    /// Measure speed and memory against the compiler and clangd.
    Bench(bench::Options),
    /// Fuzz the path from text to findings.
    Fuzz(fuzz::Options),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Editors(options) => editors::run(options),
        Task::Edits(options) => edits::run(options),
        Task::Dist(options) => dist::run(options),
        Task::Install(options) => install::run(options),
        Task::Fixtures(options) => trust::fixtures::run(options),
        Task::Oracle(options) => trust::oracle::run(options),
        Task::Mutants(options) => trust::mutants::run(options),
        Task::Tsan(options) => trust::tsan::run(options),
        Task::Races(options) => trust::runs::races(options),
        Task::Pointers(options) => trust::runs::pointers(options),
        Task::Unrelated(options) => trust::stability::unrelated(options),
        Task::Shuffle(options) => trust::stability::shuffle(options),
        Task::Deletions(options) => trust::deletions::run(options),
        Task::Messages(options) => messages::run(&options),
        Task::Limits(options) => trust::limits::run(options),
        Task::Tokens(options) => tokens::run(options),
        Task::Lowering(options) => lowering::run(options),
        Task::Bench(options) => bench::run(options),
        Task::Fuzz(options) => fuzz::run(options),
    }
}
