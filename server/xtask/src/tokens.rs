//! Checks that the preprocessor gives the same tokens as `cc -E`.
//!
//! The compiler gets each file's original arguments and its output is split here, so neither the
//! reading of flags nor the lexer is shared with what is checked.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use racelens_project::{CompileCommand, Loader, compile_commands};
use racelens_syntax::{
    Files, Language, Span, TestDatabase, Token, TokenKind, Unit, UnitOptions, file_path, file_text,
    load, preprocess, set_units,
};

#[derive(clap::Args)]
pub struct Options {
    /// Folders that hold a compile_commands.json.
    #[arg(required = true)]
    projects: Vec<PathBuf>,
    /// The compiler to agree with.
    #[arg(long, default_value = "cc")]
    compiler: PathBuf,
}

pub fn run(options: Options) -> Result<()> {
    let mut differing = 0;
    for folder in &options.projects {
        differing += check_project(folder, &options.compiler)?;
    }
    ensure!(differing == 0, "{differing} files differ");
    Ok(())
}

/// The number of files that differ.
fn check_project(folder: &Path, compiler: &Path) -> Result<usize> {
    let database = folder.join("compile_commands.json");
    let commands = compile_commands(&database)?;
    let project = Loader::new(Some(compiler.to_owned()), &[]).load(&[database])?;
    let mut db = TestDatabase::new(Files::default());
    let units = set_units(&mut db, &project.units);

    let started = Instant::now();
    units.iter().for_each(|&unit| load(&db, unit));
    let our_time = started.elapsed();

    let (mut differing, mut total, mut their_time) = (0, 0, Duration::ZERO);
    for &unit in &units {
        let command = commands.iter().find(|command| command.file == unit.path(&db));
        let command = command.context("a unit has no command")?;
        let started = Instant::now();
        let output = compiler_output(compiler, command)?;
        their_time += started.elapsed();

        let checked = tokens(&db, unit).and_then(|ours| {
            total += ours.len();
            compare(&db, &ours, &output, command)?;
            compare_as_preprocessed(&ours, &output, unit.options(&db).language, command)
        });
        if let Err(fault) = checked {
            println!("{}: {fault}", command.file.display());
            differing += 1;
        }
    }
    println!(
        "{}: {} of {} files agree, {total} tokens, in {:.2} of the compiler's time ({} ms)",
        folder.display(),
        units.len() - differing,
        units.len(),
        our_time.as_secs_f64() / their_time.as_secs_f64(),
        our_time.as_millis(),
    );
    Ok(differing)
}

/// A command's arguments without the compiler, and without those that write files.
pub fn arguments_without_output(command: &CompileCommand) -> Vec<&str> {
    let mut kept = Vec::new();
    let mut arguments = command.arguments.iter().skip(1).map(String::as_str);
    while let Some(argument) = arguments.next() {
        match argument {
            "-o" | "-MF" | "-MT" | "-MQ" => drop(arguments.next()),
            "-c" | "-MD" | "-MMD" | "-MP" => {}
            _ if argument.starts_with("-Wp,-M") => {}
            _ => kept.push(argument),
        }
    }
    kept
}

fn compiler_output(compiler: &Path, command: &CompileCommand) -> Result<String> {
    let output = Command::new(compiler)
        .args(arguments_without_output(command))
        .args(["-E", "-w"])
        .current_dir(&command.directory)
        // With this, GCC's `__DATE__` and `__TIME__` are the fixed ones of racelens.
        .env("SOURCE_DATE_EPOCH", "0")
        .output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn tokens(db: &TestDatabase, unit: Unit) -> Result<Vec<Token>> {
    let result = preprocess(db, unit);
    if let Some(problem) = result.problems.first() {
        bail!("at {}, {}", place(db, problem.span), problem.message);
    }
    let tokens = result.chunks.iter().flat_map(|chunk| &chunk.tokens);
    Ok(tokens.filter(|token| token.kind != TokenKind::Pragma).copied().collect())
}

fn place(db: &TestDatabase, span: Span) -> String {
    let line = file_text(db, span.file).map_or(0, |text| text.line(span.start));
    format!("{}:{line}", file_path(db, span.file).display())
}

/// The compiler's output, read as a `.i` file, has the same tokens and the same system headers.
fn compare_as_preprocessed(
    original: &[Token],
    output: &str,
    language: Language,
    command: &CompileCommand,
) -> Result<()> {
    let db = TestDatabase::in_memory(&[("/output.i", output)]);
    let options = UnitOptions { language, is_preprocessed: true, ..UnitOptions::default() };
    let ours = tokens(&db, db.unit("/output.i", options))?;
    compare(&db, &ours, output, command)?;
    match ours.iter().zip(original).find(|(a, b)| a.in_system_header != b.in_system_header) {
        Some((token, _)) => bail!("{} is wrong about system headers", place(&db, token.span)),
        None => Ok(()),
    }
}

fn compare(
    db: &TestDatabase,
    ours: &[Token],
    output: &str,
    command: &CompileCommand,
) -> Result<()> {
    let theirs: Vec<_> = output.lines().filter(|it| !it.starts_with('#')).flat_map(split).collect();
    // `__FILE__` is absolute in racelens.
    let file = |text: &str| {
        let name = text.strip_prefix('"')?.strip_suffix('"')?;
        command.directory.join(name).canonicalize().ok().filter(|path| path.is_file())
    };
    let agree = |a: &str, b: &str| a == b || file(a).is_some_and(|path| Some(path) == file(b));
    if let Some((token, theirs)) = ours.iter().zip(&theirs).find(|(a, b)| !agree(&a.text, b)) {
        bail!("at {}, `{}`, and the compiler has `{theirs}`", place(db, token.span), token.text);
    }
    let (ours, theirs) = (ours.len(), theirs.len());
    ensure!(ours == theirs, "{ours} tokens, and the compiler has {theirs}");
    Ok(())
}

fn split(mut line: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    loop {
        line = line.trim_start();
        let Some((token, rest)) = line.split_at_checked(token_length(line)) else { return tokens };
        tokens.push(token);
        line = rest;
    }
}

fn token_length(text: &str) -> usize {
    const OPERATORS: &str =
        "... <<= >>= -> ++ -- << >> <= >= == != && || += -= *= /= %= &= |= ^= ##";
    let bytes = text.as_bytes();
    let is_word = |byte: u8| byte.is_ascii_alphanumeric() || b"_$".contains(&byte) || byte > 127;
    let word = bytes.iter().take_while(|&&byte| is_word(byte)).count();
    match (bytes, bytes.get(word)) {
        ([b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..], _) => {
            let is_sign = |pair: &[u8]| b"eEpP".contains(&pair[0]) && b"+-".contains(&pair[1]);
            let continues = |pair: &&[u8]| is_word(pair[1]) || pair[1] == b'.' || is_sign(pair);
            1 + bytes.windows(2).take_while(continues).count()
        }
        (_, Some(&quote @ (b'"' | b'\'')))
            if ["", "L", "u", "U", "u8"].contains(&&text[..word]) =>
        {
            let mut end = word + 1;
            while bytes.get(end).is_some_and(|&byte| byte != quote) {
                end += if bytes[end] == b'\\' { 2 } else { 1 };
            }
            bytes.len().min(end + 1)
        }
        _ if word > 0 => word,
        _ => OPERATORS.split(' ').find(|operator| text.starts_with(operator)).map_or(1, str::len),
    }
}
