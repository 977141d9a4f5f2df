//! The manual's page on `racelens.toml`. Tests tie it to the parser and to the committed copy.

mod models;

use self::models::{ACTIONS, CALLBACK, DETAILS, TERMS};
use super::RULES;

/// An example, which starts with the key, and its meaning.
type Row = (&'static str, &'static str);

const SETTINGS: &[Row] = &[
    ("version = 1", "The version of this format. A file for a newer racelens is refused."),
    (
        r#"compile-commands = "out/compile_commands.json""#,
        "The compile database, or its folder, where it is not in a [usual place](projects.md).",
    ),
    (
        r#"flags = ["-DTHREADS=4", "-Ivendor/include"]"#,
        "Compiler flags for every file, after its own and before those of the command line.",
    ),
    (
        r#"exclude = ["*_win32.c", "tests/"]"#,
        "Sources that are no part of the program, written as in `.gitignore`. They are not read, \
         unless the command line names them.",
    ),
    (
        r#"hide = ["vendor/", "*_test.c"]"#,
        "Paths whose findings are hidden, written as in `.gitignore`. They are still analysed.",
    ),
    (
        r#"baseline = "racelens-baseline.json""#,
        "Known findings, which `check` and the editor leave out. See [baselines](ci.md#baselines).",
    ),
    (
        r#"entry-points = ["on_request"]"#,
        "Functions that outside code may call at any time, in several threads at once.",
    ),
    ("library = true", "Treats all files as one library, as `--library` does."),
    (r#"rules.data-race = "error""#, "The [level](#rules) of a rule."),
    ("models.take_lock = { locks = 1 }", "The [model](#models) of a function with no body."),
];

const EXAMPLE: &str = r#"version = 1
hide = ["vendor/"]

[rules]
deadlock = "error"

[models]
os_lock = { locks = 1 }
os_unlock = { unlocks = 1 }
os_spawn = { starts-thread = { routine = 1, argument = 2 } }
"#;

fn key(example: &str) -> &str {
    example.split([' ', '.']).next().unwrap_or(example)
}

fn table(rows: &[Row]) -> String {
    let row =
        |(example, meaning): &Row| format!("| `{}` | `{example}` | {meaning} |\n", key(example));
    format!(
        "| Key | Example | Meaning |\n| --- | --- | --- |\n{}",
        String::from_iter(rows.iter().map(row))
    )
}

/// The reference of all options, in Markdown.
pub fn option_reference() -> String {
    format!(
        "<!-- Generated from server/project/src/config/reference.rs. \
         To refresh it: UPDATE_DOCS=1 cargo test -p racelens-project -->

# Configuration

racelens needs no configuration. To change what it does, put a `racelens.toml` at the top of the
project. It is looked for in the first path that is checked, and then in the folders above, as far
as the root of the repository. Paths in it are relative to its folder. A wrong key or value is an
error that gives its line.

```toml
{EXAMPLE}```

## Keys

All are optional.

{}
## Rules

The rules are `{}`. A level is `off`, `hint`, `warning` or `error`.

## Models

A model says what a function does whose body racelens cannot see. It comes before the built-in
[libraries](libraries.md), which are written in the same format, and it is trusted: the function
does nothing else. Arguments count from 1. Where a key takes a list, one item needs no brackets.

### Actions

A model has at most one of these.

{}
### Accesses, pointers and callbacks

{}
### Callbacks

These are the keys of `calls-back`. Only `routine` is required. With none of `when`, `group`, `loop`
and `event`, the routine runs before the call returns; with several, it runs at each such time.

{}
{TERMS}",
        table(SETTINGS),
        RULES.join("`, `"),
        table(ACTIONS),
        table(DETAILS),
        table(CALLBACK),
    )
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::{Config, Error};

    fn parse(text: &str) -> Result<Config, Error> {
        Config::parse(text, Path::new("/racelens.toml"), &mut Default::default())
    }

    #[test]
    fn every_key_is_documented_with_an_example_that_works() {
        parse(EXAMPLE).unwrap();
        let model = [ACTIONS, DETAILS].concat();
        let callback = "[models.f.calls-back]\n";
        for (prefix, rows) in [("", SETTINGS), ("[models.f]\n", &model), (callback, CALLBACK)] {
            let keys: Vec<_> = rows.iter().map(|(example, _)| key(example)).collect();
            let expected = format!("unknown key `x`, expected one of `{}`", keys.join("`, `"));
            assert_eq!(parse(&format!("{prefix}x = 1")).unwrap_err().cause, expected);
            for (example, _) in rows {
                // Some keys say nothing alone.
                let rest = match key(example) {
                    "also" => "\nreads = 1",
                    key if prefix == callback && key != "routine" => "\nroutine = 1",
                    _ => "",
                };
                parse(&format!("{prefix}{example}{rest}")).unwrap();
            }
        }
    }

    #[test]
    fn the_manual_is_current() {
        let page = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/configuration.md");
        if std::env::var_os("UPDATE_DOCS").is_some() {
            std::fs::write(&page, option_reference()).unwrap();
        }
        let committed = std::fs::read_to_string(page).unwrap();
        assert!(committed == option_reference(), "run this test with UPDATE_DOCS=1");
    }
}
