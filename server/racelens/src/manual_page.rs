//! `racelens manual`: one page in roff for all commands, made from their help.

use std::io::Write;

use anyhow::Result;
use clap::CommandFactory;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use crate::arguments::Arguments;

const ENVIRONMENT: &[(&str, &str)] = &[
    ("RACELENS_CC", "The GCC or Clang to ask for its macros and include folders, instead of cc."),
    ("NO_COLOR", "Turns colour off, unless --color says always."),
];

const FILES: &[(&str, &str)] = &[
    ("compile_commands.json", "The files and their flags. It is also looked for under build/."),
    ("compile_flags.txt", "Flags for every file below its folder, one on each line."),
    ("racelens.toml", "The project's settings, such as exclude, baseline and models."),
];

pub fn render() -> Result<String> {
    let mut command = Arguments::command().disable_help_subcommand(true);
    command.build();
    let (top, mut page) = (Man::new(command.clone()), Vec::new());
    top.render_title(&mut page)?;
    top.render_name_section(&mut page)?;
    top.render_synopsis_section(&mut page)?;
    examples(&command).to_writer(&mut page)?;
    for subcommand in command.get_subcommands() {
        let name = format!("RACELENS {}", subcommand.get_name().to_uppercase());
        Roff::new().control("SH", [&*name]).to_writer(&mut page)?;
        let (man, mut part) = (Man::new(subcommand.clone()), Vec::new());
        man.render_synopsis_section(&mut part)?;
        man.render_description_section(&mut part)?;
        man.render_options_section(&mut part)?;
        page.write_all(String::from_utf8(part)?.replace("\n.SH ", "\n.SS ").as_bytes())?;
        examples(subcommand).to_writer(&mut page)?;
    }
    for (heading, entries) in [("ENVIRONMENT", ENVIRONMENT), ("FILES", FILES)] {
        let mut roff = Roff::new();
        roff.control("SH", [heading]);
        for &(name, meaning) in entries {
            roff.control("TP", []).text([bold(name)]).text([roman(meaning)]);
        }
        roff.to_writer(&mut page)?;
    }
    Ok(String::from_utf8(page)?)
}

/// What follows the options in `--help`, with its columns kept.
fn examples(command: &clap::Command) -> Roff {
    let mut roff = Roff::new();
    if let Some(text) = command.get_after_help() {
        roff.control("PP", []).control("nf", []).text([roman(text.to_string())]).control("fi", []);
    }
    roff
}
