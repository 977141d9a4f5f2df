//! `racelens debug`: what the pointers of a program point to, and why.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand, ValueEnum};
use racelens_ide::{AnalysisHost, Overrides, Question};

use crate::arguments::Inputs;
use crate::explain::split_place;
use crate::{output, print};

pub const EXAMPLES: &str = "\
Examples:
  racelens debug pointers                                 Sizes, threads and the widest calls
  racelens debug targets src/queue.c:40                   What the pointers on a line point to
  racelens debug targets src/queue.c:40 --object stats    How one of them gets there
  racelens debug threads flush_log                        How each thread reaches a function
  racelens debug escape 'function on_timer'               How outside code gets hold of it";

#[derive(Args)]
pub struct Debug {
    #[command(subcommand)]
    topic: Topic,
}

#[derive(Subcommand)]
enum Topic {
    /// Print statistics, or as JSON the objects and callees of every line
    Pointers {
        /// How to print them
        #[arg(long, value_enum, default_value_t)]
        format: Format,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// List what the pointers on a line point to
    Targets {
        /// The line, counted from 1
        #[arg(value_name = "FILE:LINE")]
        place: String,
        /// Say instead how a target whose description has these words gets there
        #[arg(long, value_name = "WORDS")]
        object: Option<String>,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Say how each thread reaches a function
    Threads {
        /// The function's name
        function: String,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Say how code with no body gets hold of an object or a function
    Escape {
        /// Words of its description
        #[arg(value_name = "WORDS")]
        object: String,
        #[command(flatten)]
        inputs: Inputs,
    },
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Format {
    #[default]
    Human,
    Json,
}

pub fn run(arguments: &Debug) -> Result<u8> {
    let (question, inputs) = match &arguments.topic {
        Topic::Pointers { format: Format::Human, inputs } => (Question::Statistics, inputs),
        Topic::Pointers { format: Format::Json, inputs } => {
            (Question::Pointers { base: AnalysisHost::canonical(Path::new(".")) }, inputs)
        }
        Topic::Targets { place, object, inputs } => {
            let (file, line, _) = split_place(place)
                .with_context(|| format!("{place}: expected FILE:LINE, counted from 1"))?;
            let path = AnalysisHost::canonical(Path::new(file));
            ensure!(path.is_file(), "{file}: no such file");
            (Question::Targets { path, line: line + 1, object: object.clone() }, inputs)
        }
        Topic::Threads { function, inputs } => {
            (Question::Threads { function: function.clone() }, inputs)
        }
        Topic::Escape { object, inputs } => (Question::Escape { object: object.clone() }, inputs),
    };
    let project = inputs.loader().load(&inputs.paths)?;
    ensure!(!project.units.is_empty(), "there is no C file to read");
    racelens_ide::start_threads(inputs.jobs).map_err(anyhow::Error::msg)?;
    let host = Box::leak(Box::<AnalysisHost>::default());
    host.set_project(&project, &[], &Overrides { library: inputs.library, ..Overrides::default() });
    let answer = host.snapshot().answer(&question)?;
    print(&match question {
        Question::Pointers { .. } => answer,
        _ if answer.is_empty() => "Nothing that the program reaches fits.\n".to_owned(),
        _ => answer.lines().map(|line| output::printable(line) + "\n").collect(),
    })?;
    Ok(0)
}
