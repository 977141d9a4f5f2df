//! Tests of the preprocessor through its public interface, and what they share.

mod directives;
mod encodings;
mod incremental;
mod limits;
mod macros;

use std::sync::Arc;

use racelens_syntax::{
    SearchPath, Span, TestDatabase, Token, Unit, UnitOptions, file_path, file_text, load,
    preprocess,
};

const MAIN: &str = "/src/main.c";

fn options() -> UnitOptions {
    let search = SearchPath {
        quote: vec!["/quote".into()],
        user: vec!["/user".into()],
        system: vec!["/system".into()],
        ..SearchPath::default()
    };
    UnitOptions { search: Arc::new(search), directory: "/src".into(), ..UnitOptions::default() }
}

/// A unit's result, free of ids.
#[derive(Debug, PartialEq, Eq)]
struct Shown {
    /// The tokens, with a space between them.
    text: String,
    /// `token name:line:column` for each, with ` system` after one from a system header.
    places: Vec<String>,
    /// `name:line:column message`
    problems: Vec<String>,
}

impl Shown {
    fn of(db: &TestDatabase, unit: Unit) -> Self {
        load(db, unit);
        let result = preprocess(db, unit);
        let tokens: Vec<_> = result.chunks.iter().flat_map(|chunk| &chunk.tokens).collect();
        let placed = |token: &&Token| {
            let system = if token.in_system_header { " system" } else { "" };
            format!("{} {}{system}", token.text, place(db, token.span))
        };
        let problems = result.problems.iter();
        Self {
            text: tokens.iter().map(|token| token.text.as_str()).collect::<Vec<_>>().join(" "),
            places: tokens.iter().map(placed).collect(),
            problems: problems.map(|it| format!("{} {}", place(db, it.span), it.message)).collect(),
        }
    }

    #[track_caller]
    fn is_clean(&self, text: &str) {
        assert_eq!((self.text.as_str(), &self.problems[..]), (text, &[][..]));
    }
}

fn place(db: &TestDatabase, span: Span) -> String {
    let position = file_text(db, span.file).map(|text| text.line_column(span.start));
    let (line, column) = position.map_or((0, 0), |it| (it.line, it.column));
    format!("{}:{line}:{column}", file_path(db, span.file).file_name().unwrap().display())
}

fn run_with(options: UnitOptions, main: &str, headers: &[(&str, &str)]) -> Shown {
    let db = TestDatabase::in_memory(&[&[(MAIN, main)], headers].concat());
    Shown::of(&db, db.unit(MAIN, options))
}

fn run(main: &str, headers: &[(&str, &str)]) -> Shown {
    run_with(options(), main, headers)
}

#[track_caller]
fn check(source: &str, expected: &str) {
    run(source, &[]).is_clean(expected);
}
