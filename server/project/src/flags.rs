//! Picks from a compiler's arguments those that change what the source means.

use std::path::{Path, PathBuf};

use racelens_syntax::MacroFlag;

use crate::Error;
use crate::command_line::{Argument, CommandLine, VERSION_SCRIPT};
use crate::disk::Disk;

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
    pub linking: Linking,
    /// What `-iprefix` said.
    pub prefix: Option<String>,
}

/// What the flags say about the linking of a file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Linking {
    pub is_pic: bool,
    pub is_shared: bool,
    pub version_scripts: Vec<PathBuf>,
}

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

    /// Adds arguments whose paths are relative to `base`.
    pub fn add(&mut self, arguments: &[String], base: &Path, disk: &mut Disk) -> Result<(), Error> {
        let line = CommandLine::parse(arguments, base, disk)?;
        self.add_line(&line, None, base, disk);
        Ok(())
    }

    /// `file` is the one that the line compiles, if it names any.
    pub fn add_line(
        &mut self,
        line: &CommandLine,
        file: Option<&Path>,
        base: &Path,
        disk: &mut Disk,
    ) {
        // The driver gives the preprocessor the system root first, and `-I` before any `-i…`.
        let rank = |argument: &&Argument| match argument {
            Argument::Valued("--sysroot" | "-isysroot", _) => 0,
            Argument::Valued(name, _) if name.starts_with("-i") => 2,
            _ => 1,
        };
        let mut own: Vec<_> = line.driver.iter().collect();
        own.sort_by_key(rank);
        for argument in own.into_iter().chain(&line.preprocessor) {
            match argument {
                Argument::Valued(name, value) => self.add_valued(name, value.clone(), base, disk),
                Argument::Switch(flag) => self.add_switch(flag.clone()),
                Argument::Word(_) => {}
            }
        }
        self.language = line.language_of(file).map(str::to_owned).or(self.language.take());
        self.linking.is_shared |= line.has("-shared");
        self.linking.version_scripts.extend(line.values(VERSION_SCRIPT).map(|it| base.join(it)));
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
        let prefixed = self.prefix.as_ref().map(|prefix| base.join(format!("{prefix}{value}")));
        match name {
            "-I" => self.user.push(disk.canonical_folder(&path)),
            "-iquote" => self.quote.push(disk.canonical_folder(&path)),
            "-isystem" => self.system.push(disk.canonical_folder(&path)),
            "-idirafter" | "-isystem-after" => self.after.push(disk.canonical_folder(&path)),
            "-iprefix" => self.prefix = Some(value),
            "-iwithprefix" => self.system.extend(prefixed.map(|it| disk.canonical_folder(&it))),
            "-iwithprefixbefore" => self.user.extend(prefixed.map(|it| disk.canonical_folder(&it))),
            "-D" => self.macros.push(MacroFlag::Define(value)),
            "-U" => self.macros.push(MacroFlag::Undefine(value)),
            "-include" => self.forced_includes.push(file(disk)),
            "-imacros" => self.macro_files.push(file(disk)),
            "--sysroot" | "-isysroot" => {
                self.forwarded.push(format!("--sysroot={}", path.display()));
            }
            "-target" if is_plain(&value) => self.forwarded.push(format!("--target={value}")),
            "-std" => self.add_switch(format!("-std={value}")),
            _ => {}
        }
    }

    fn add_switch(&mut self, flag: String) {
        self.linking.is_pic |= flag.eq_ignore_ascii_case("-fpic");
        match flag.as_str() {
            "-I-" => self.quote = std::mem::take(&mut self.user),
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
