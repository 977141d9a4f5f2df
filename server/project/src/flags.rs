//! Picks from a compiler's arguments those that change what the source means.

use std::path::{Path, PathBuf};

use racelens_syntax::MacroFlag;

use crate::Error;
use crate::disk::Disk;

/// Response files read for one command. It also ends one that names itself.
const RESPONSE_FILES: usize = 64;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Flags {
    pub directory: PathBuf,
    pub quote: Vec<PathBuf>,
    pub user: Vec<PathBuf>,
    pub system: Vec<PathBuf>,
    pub after: Vec<PathBuf>,
    pub macros: Vec<MacroFlag>,
    pub macro_files: Vec<String>,
    pub forced_includes: Vec<String>,
    /// The only flags that ever reach a compiler.
    pub forwarded: Vec<String>,
    /// What `-x` said.
    pub language: Option<String>,
    pub short_enums: bool,
    pub ms_extensions: bool,
    pub trigraphs: bool,
    pub hides_symbols: bool,
}

/// Flags whose value is joined to them or is the next argument. Longer names come first.
const WITH_VALUE: &[&str] = &[
    "--include-directory",
    "--define-macro",
    "--undefine-macro",
    "--include",
    "--imacros",
    "--sysroot",
    "--target",
    "--std",
    "-include-pch",
    "-include",
    "-imacros",
    "-idirafter",
    "-iquote",
    "-isysroot",
    "-isystem",
    "-target",
    "-mllvm",
    "-Xlinker",
    "-Xassembler",
    "-MF",
    "-MT",
    "-MQ",
    "-I",
    "-D",
    "-U",
    "-x",
    "-o",
];

/// These change predefined macros or include folders. None names a file or a program.
const FORWARDED: &[&str] = &["-ansi", "-nostdinc", "-pthread", "-undef"];

/// The same, as `-fNAME`, `-fno-NAME` or `-fNAME=VALUE`.
const FORWARDED_FEATURES: &[&str] = &[
    "PIC",
    "PIE",
    "cf-protection",
    "exceptions",
    "fast-math",
    "finite-math-only",
    "freestanding",
    "gnu89-inline",
    "hosted",
    "inline",
    "math-errno",
    "non-call-exceptions",
    "openmp",
    "pic",
    "pie",
    "sanitize",
    "short-wchar",
    "signed-char",
    "stack-protector",
    "stack-protector-all",
    "stack-protector-strong",
    "unsigned-char",
];

/// They start with `-m` but do not describe a machine.
const NOT_MACHINE_FLAGS: &[&str] = &["-mllvm", "-mmlir", "-module", "-multi", "-migrate"];

impl Flags {
    pub fn new(directory: &Path) -> Self {
        Self { directory: directory.to_owned(), ..Self::default() }
    }

    /// Adds arguments whose paths are relative to `base`. The compiler's name, a launcher such as
    /// `ccache` and the input files are no flags, so they are passed over.
    pub fn add(&mut self, arguments: &[String], base: &Path, disk: &mut Disk) -> Result<(), Error> {
        let mut rest = flatten(arguments, base, disk)?.into_iter();
        while let Some(argument) = rest.next() {
            let Some(name) = WITH_VALUE.iter().find(|name| argument.starts_with(**name)) else {
                self.add_switch(argument);
                continue;
            };
            let value = match &argument[name.len()..] {
                "" => rest.next().unwrap_or_default(),
                joined if name.starts_with("--") => joined.trim_start_matches('=').to_owned(),
                // `compile_flags.txt` often has `-I include` on one line.
                joined => joined.trim_start().to_owned(),
            };
            if !value.is_empty() {
                self.add_valued(name, value, base, disk);
            }
        }
        Ok(())
    }

    fn add_valued(&mut self, name: &str, value: String, base: &Path, disk: &mut Disk) {
        let sysroot = self.forwarded.iter().rev().find_map(|flag| flag.strip_prefix("--sysroot="));
        let path = match value.strip_prefix('=').or(value.strip_prefix("$SYSROOT")) {
            Some(inside) => base.join(format!("{}{inside}", sysroot.unwrap_or_default())),
            None => base.join(&value),
        };
        let file = |disk: &mut Disk| {
            let is_elsewhere = base != self.directory && disk.exists(&path);
            if is_elsewhere { path.to_string_lossy().into_owned() } else { value.clone() }
        };
        match name {
            "-I" | "--include-directory" => self.user.push(disk.canonical_folder(&path)),
            "-iquote" => self.quote.push(disk.canonical_folder(&path)),
            "-isystem" => self.system.push(disk.canonical_folder(&path)),
            "-idirafter" => self.after.push(disk.canonical_folder(&path)),
            "-D" | "--define-macro" => self.macros.push(MacroFlag::Define(value)),
            "-U" | "--undefine-macro" => self.macros.push(MacroFlag::Undefine(value)),
            "-include" | "--include" => self.forced_includes.push(file(disk)),
            "-imacros" | "--imacros" => self.macro_files.push(file(disk)),
            "--sysroot" | "-isysroot" => {
                self.forwarded.push(format!("--sysroot={}", path.display()));
            }
            "--target" | "-target" if is_plain(&value) => {
                self.forwarded.push(format!("--target={value}"));
            }
            "--std" => self.add_switch(format!("-std={value}")),
            "-x" => self.language = Some(value).filter(|language| language != "none"),
            _ => {}
        }
    }

    fn add_switch(&mut self, flag: String) {
        match flag.as_str() {
            "-fshort-enums" | "-fno-short-enums" => self.short_enums = flag == "-fshort-enums",
            "-fms-extensions" | "-fplan9-extensions" => self.ms_extensions = true,
            "-fvisibility=hidden" | "-fvisibility=internal" => self.hides_symbols = true,
            "-fvisibility=default" | "-fvisibility=protected" => self.hides_symbols = false,
            "-trigraphs" | "-ftrigraphs" => self.trigraphs = true,
            // Every compiler that knows C23 still takes its earlier name.
            "-std=c23" | "-std=gnu23" => self.forwarded.push(flag.replace("23", "2x")),
            _ if flag.starts_with("-fopenmp=") => self.forwarded.push("-fopenmp".to_owned()),
            _ if is_forwarded(&flag) => self.forwarded.push(flag),
            _ => {}
        }
    }
}

/// It cannot be a path or a response file.
fn is_plain(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_=+.,:".contains(&byte))
}

fn is_forwarded(flag: &str) -> bool {
    let feature = flag.strip_prefix("-fno-").or(flag.strip_prefix("-f"));
    let feature = feature.and_then(|feature| feature.split('=').next());
    is_plain(flag)
        && (FORWARDED.contains(&flag)
            || feature.is_some_and(|feature| FORWARDED_FEATURES.contains(&feature))
            || (flag.starts_with("-std=") && !flag.contains("++"))
            || (flag.starts_with("-O") && !flag.starts_with("-Obj"))
            || (flag.starts_with("-m") && !NOT_MACHINE_FLAGS.iter().any(|it| flag.starts_with(it))))
}

/// Opens response files, and unwraps the flags that are addressed to the preprocessor.
fn flatten(arguments: &[String], base: &Path, disk: &mut Disk) -> Result<Vec<String>, Error> {
    let mut flat = Vec::with_capacity(arguments.len());
    let mut rest: Vec<String> = arguments.iter().rev().cloned().collect();
    let mut opened = 0;
    while let Some(argument) = rest.pop() {
        if let Some(name) = argument.strip_prefix('@') {
            let path = base.join(name);
            opened += 1;
            if opened > RESPONSE_FILES {
                let cause = format!("a command reads more than {RESPONSE_FILES} response files");
                return Err(Error::new(&path, cause));
            }
            let words = shlex::split(&disk.read(&path)?);
            let words = words.ok_or_else(|| Error::new(&path, "a quote is never closed"))?;
            rest.extend(words.into_iter().rev());
        } else if let Some(list) = argument.strip_prefix("-Wp,") {
            flat.extend(list.split(',').map(str::to_owned));
        } else if !matches!(argument.as_str(), "-Xpreprocessor" | "-Xclang") {
            flat.push(argument);
        }
    }
    Ok(flat)
}
