//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{
    ArgMatches, Args, ColorChoice, FromArgMatches, Parser, Subcommand, ValueEnum, ValueHint,
};
use racelens_ide::{Severity, switch_names};
use racelens_project::Loader;

const EXAMPLES: &str = "\
Examples:
  racelens check                          Check the project in this folder
  racelens check -Iinclude a.c b.c        Check two files, linked together
  racelens explain src/queue.c:40         Say why the accesses on a line race, or why not
  racelens completions bash               Print a completion script";

const CHECK_EXAMPLES: &str = "\
Exit status:
  0  no finding is shown
  1  a finding is shown, of a level that --fail-on counts
  2  the call is wrong, or some code could not be analysed

Examples:
  racelens check                                   Check the project in this folder
  racelens check build/compile_commands.json       Check what a compile database lists
  racelens check --show all -DTHREADS=4 pool.c     Include the possible findings
  racelens check -p out pool.c -- -std=c11         Take flags from out/, and add one
  racelens check --format sarif > racelens.sarif   Write a report for code scanning
  racelens check --write-baseline baseline.json    Accept today's findings
  racelens check --baseline baseline.json          Fail only on new ones
  racelens check --diff origin/main                Fail only on those new since a revision";

const EXPLAIN_EXAMPLES: &str = "\
Examples:
  racelens explain src/queue.c:40          Every access on the line
  racelens explain src/queue.c:40:12       The access at a column
  racelens explain a.c:7 a.c b.c -DFAST    Within these files, with these flags";

/// Finds data races in C as you type, and proves the rest race-free.
#[derive(Parser)]
#[command(name = "racelens", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Report data races, deadlocks, lock misuse and failing assertions
    #[command(after_help = CHECK_EXAMPLES)]
    Check(Check),
    /// List the causes of the possible findings, the largest first
    Unproved(Unproved),
    /// Print what hover shows at a place: threads, locks, and why each access is safe or not
    #[command(after_help = EXPLAIN_EXAMPLES)]
    Explain(Explain),
    /// Show what pointers point to and which threads reach a function, and why
    #[command(after_help = crate::debug::EXAMPLES)]
    Debug(crate::debug::Debug),
    /// Run the language server on standard input and output
    Lsp {
        /// Accepted because editors pass it; there is no other transport
        #[arg(long)]
        stdio: bool,
        /// End when the process with this id has gone
        #[arg(long = "clientProcessId", value_name = "PID")]
        client_process_id: Option<u32>,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, for `man -l -`
    Manual,
}

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    pub inputs: Inputs,
    /// Which findings to show
    #[arg(long, value_enum, default_value_t)]
    pub show: Show,
    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// When to colour the human format
    #[arg(long, value_name = "WHEN", default_value_t)]
    pub color: ColorChoice,
    /// The lowest level of finding that gives exit status 1
    #[arg(long, value_enum, value_name = "LEVEL", default_value_t)]
    pub fail_on: FailOn,
    /// Leave out the findings that this git revision has too
    #[arg(long, value_name = "REV", conflicts_with = "write_baseline")]
    pub diff: Option<String>,
    /// Leave out the findings that this file records, instead of the one in racelens.toml
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub baseline: Option<PathBuf>,
    /// Show the findings that the baseline of racelens.toml records, too
    #[arg(long, conflicts_with_all = ["baseline", "write_baseline"])]
    pub no_baseline: bool,
    /// Record the findings that would be shown in this file, and accept them
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, conflicts_with = "baseline")]
    pub write_baseline: Option<PathBuf>,
    /// Print the time, the memory and the bounds that were hit to standard error
    #[arg(long)]
    pub stats: bool,
}

#[derive(Args)]
pub struct Explain {
    /// The place to explain; lines and columns count from 1
    #[arg(value_name = "FILE:LINE[:COLUMN]", value_hint = ValueHint::FilePath)]
    pub place: String,
    #[command(flatten)]
    pub inputs: Inputs,
    /// List the accesses that hover only counts
    #[arg(long)]
    pub all: bool,
}

#[derive(Args)]
pub struct Unproved {
    #[command(flatten)]
    pub inputs: Inputs,
    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    pub format: ListFormat,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum ListFormat {
    #[default]
    Human,
    Json,
}

#[derive(Args)]
pub struct Inputs {
    /// A .c or .i file, a folder, or a compile_commands.json; all are linked together
    #[arg(value_name = "PATH", value_hint = ValueHint::AnyPath)]
    pub paths: Vec<PathBuf>,
    #[command(flatten)]
    pub flags: CompilerFlags,
    /// Use this compile database, or the one in this folder
    #[arg(short = 'p', value_name = "DIR", value_hint = ValueHint::AnyPath)]
    pub database: Option<PathBuf>,
    /// Further compiler flags for every file
    #[arg(last = true, value_name = "FLAG")]
    pub more_flags: Vec<String>,
    /// Treat all files as a library, whose exported functions may run in parallel
    #[arg(long)]
    pub library: bool,
    /// How many threads to use [default: one per core]
    #[arg(long, short, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    #[arg(long, value_name = "NAME", hide = true, value_parser = PossibleValuesParser::new(switch_names()))]
    pub disable_digest: Vec<String>,
}

impl Inputs {
    pub fn loader(&self) -> Loader {
        let flags = [&self.flags.0[..], &self.more_flags].concat();
        Loader::new(None, &flags).with_database(self.database.as_deref())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Show {
    #[default]
    Likely,
    All,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Format {
    #[default]
    Human,
    Short,
    Json,
    Sarif,
    Github,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum FailOn {
    #[default]
    Hint,
    Warning,
    Error,
    Never,
}

impl FailOn {
    pub fn counts(self, severity: Severity) -> bool {
        match self {
            Self::Hint => true,
            Self::Warning => severity != Severity::Hint,
            Self::Error => severity == Severity::Error,
            Self::Never => false,
        }
    }
}

/// `-I`, `-D` and `-U` in the order given, since a later `-U` undoes an earlier `-D`.
pub struct CompilerFlags(pub Vec<String>);

const COMPILER_FLAGS: [(&str, char, &str, &str); 3] = [
    ("include", 'I', "DIR", "Look for headers in this folder"),
    ("define", 'D', "NAME[=VALUE]", "Define a macro"),
    ("undefine", 'U', "NAME", "Undefine a macro"),
];

impl Args for CompilerFlags {
    fn augment_args(command: clap::Command) -> clap::Command {
        command.args(COMPILER_FLAGS.map(|(id, letter, value, help)| {
            let hint = if letter == 'I' { ValueHint::DirPath } else { ValueHint::Other };
            let flag = clap::Arg::new(id).short(letter).value_name(value).value_hint(hint);
            flag.help(help).action(clap::ArgAction::Append)
        }))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for CompilerFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Vec::new();
        for (id, letter, ..) in COMPILER_FLAGS {
            let values = matches.get_many::<String>(id).into_iter().flatten();
            let indices = matches.indices_of(id).into_iter().flatten();
            flags.extend(indices.zip(values.map(|value| format!("-{letter}{value}"))));
        }
        flags.sort();
        Ok(Self(flags.into_iter().map(|(_, flag)| flag).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
