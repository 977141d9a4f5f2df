//! Splits the arguments of a compiler or a linker as GCC's driver does.

use std::path::Path;

use crate::Error;
use crate::disk::Disk;

/// Response files read for one command. It also ends one that names itself.
const RESPONSE_FILES: usize = 64;

/// Options whose value is joined to them or is the next argument. Longer names come first.
const JOINED_OR_SEPARATE: &str = "-include-pch -include -imacros -idirafter -iprefix -iquote \
    -isysroot -isystem-after -isystem -iwithprefixbefore -iwithprefix -imultiarch -imultilib \
    -iframework -MF -MJ -MQ -MT -A -B -D -I -L -U -l -o -x";

/// Options whose value is the next argument.
const SEPARATE: &str = "-Xanalyzer -Xassembler -Xclang -Xlinker -Xpreprocessor -T -arch -aux-info \
    -cxx-isystem -dumpbase -dumpbase-ext -dumpdir -e -framework -mllvm -soname -specs -target -u \
    -wrapper -z --param";

/// Options whose value follows a `=` or is the next argument, each with its usual name.
const LONG: &[(&str, &str)] = &[
    ("--define-macro", "-D"),
    ("--for-assembler", "-Xassembler"),
    ("--for-linker", "-Xlinker"),
    ("--imacros", "-imacros"),
    ("--include", "-include"),
    ("--include-directory", "-I"),
    ("--include-directory-after", "-idirafter"),
    ("--include-prefix", "-iprefix"),
    ("--include-with-prefix", "-iwithprefix"),
    ("--include-with-prefix-after", "-iwithprefix"),
    ("--include-with-prefix-before", "-iwithprefixbefore"),
    ("--language", "-x"),
    ("--output", "-o"),
    ("--std", "-std"),
    ("--sysroot", "--sysroot"),
    ("--target", "-target"),
    ("--undefine-macro", "-U"),
    ("--version-script", VERSION_SCRIPT),
    ("-version-script", VERSION_SCRIPT),
];

const LONG_SWITCHES: &[(&str, &str)] = &[
    ("--ansi", "-ansi"),
    ("--compile", "-c"),
    ("--include-barrier", "-I-"),
    ("--no-standard-includes", "-nostdinc"),
    ("--shared", "-shared"),
    ("--trigraphs", "-trigraphs"),
];

pub(crate) const VERSION_SCRIPT: &str = "--version-script";

#[derive(Clone, Debug)]
pub(crate) enum Argument {
    /// A file, or the name of the compiler or of a launcher such as `ccache`.
    Word(String),
    Switch(String),
    Valued(&'static str, String),
}

/// The arguments of one command, by the program that they are addressed to.
#[derive(Clone, Debug, Default)]
pub(crate) struct CommandLine {
    pub driver: Vec<Argument>,
    /// The preprocessor gets these after all of the driver's.
    pub preprocessor: Vec<Argument>,
    pub linker: Vec<Argument>,
}

impl CommandLine {
    /// Response files are relative to `base`.
    pub fn parse(words: &[String], base: &Path, disk: &mut Disk) -> Result<Self, Error> {
        let mut reader = Reader { base, disk, opened: 0 };
        let (mut driver, mut preprocessor, mut linker) = (Vec::new(), Vec::new(), Vec::new());
        let list = |text: &str| text.split(',').map(str::to_owned).collect::<Vec<_>>();
        for argument in reader.split(words, true)? {
            match argument {
                Argument::Valued("-Xpreprocessor" | "-Xclang", word) => preprocessor.push(word),
                Argument::Valued("-Xlinker", word) => linker.push(word),
                Argument::Switch(flag) if flag.starts_with("-Wp,") => {
                    preprocessor.extend(list(&flag[4..]));
                }
                Argument::Switch(flag) if flag.starts_with("-Wl,") => {
                    linker.extend(list(&flag[4..]));
                }
                _ => driver.push(argument),
            }
        }
        let preprocessor = reader.split(&preprocessor, true)?;
        Ok(Self { driver, preprocessor, linker: reader.split(&linker, false)? })
    }

    pub fn has(&self, switch: &str) -> bool {
        let mut all = self.driver.iter().chain(&self.linker);
        all.any(|argument| matches!(argument, Argument::Switch(it) if it == switch))
    }

    pub fn values(&self, option: &str) -> impl Iterator<Item = &str> {
        self.driver.iter().chain(&self.linker).filter_map(move |argument| match argument {
            Argument::Valued(name, value) if *name == option => Some(value.as_str()),
            _ => None,
        })
    }

    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.driver.iter().chain(&self.linker).filter_map(|argument| match argument {
            Argument::Word(word) => Some(word.as_str()),
            _ => None,
        })
    }

    /// What `-x` says of a file. It covers the files after it, or any file if none is named.
    pub fn language_of(&self, file: Option<&Path>) -> Option<&str> {
        let mut language = None;
        for argument in &self.driver {
            match argument {
                Argument::Valued("-x", value) => language = Some(value.as_str()),
                Argument::Word(word)
                    if file.is_some_and(|it| it.file_name() == Path::new(word).file_name()) =>
                {
                    break;
                }
                _ => {}
            }
        }
        language.filter(|&language| language != "none")
    }
}

struct Reader<'a> {
    base: &'a Path,
    disk: &'a mut Disk,
    opened: usize,
}

impl Reader<'_> {
    /// With `needs_files`, a response file that stands for options must exist.
    fn split(&mut self, words: &[String], needs_files: bool) -> Result<Vec<Argument>, Error> {
        let mut rest: Vec<String> = words.iter().rev().cloned().collect();
        let mut arguments = Vec::with_capacity(words.len());
        while let Some(word) = self.next(&mut rest, needs_files)? {
            if !word.starts_with('-') {
                arguments.push(Argument::Word(word));
            } else if let Some((name, joined)) = valued(&word) {
                let value = match joined {
                    "" => self.next(&mut rest, false)?.unwrap_or_default(),
                    joined => joined.to_owned(),
                };
                arguments.extend((!value.is_empty()).then_some(Argument::Valued(name, value)));
            } else {
                let short = LONG_SWITCHES.iter().find(|(long, _)| *long == word);
                arguments.push(Argument::Switch(short.map_or(word, |it| it.1.to_owned())));
            }
        }
        Ok(arguments)
    }

    fn next(&mut self, rest: &mut Vec<String>, needs_file: bool) -> Result<Option<String>, Error> {
        while let Some(word) = rest.pop() {
            let path = word.strip_prefix('@').map(|name| self.base.join(name));
            let Some(path) = path.filter(|it| needs_file || self.disk.exists(it) && it.is_file())
            else {
                return Ok(Some(word));
            };
            self.opened += 1;
            if self.opened > RESPONSE_FILES {
                let cause = format!("a command reads more than {RESPONSE_FILES} response files");
                return Err(Error::new(&path, cause));
            }
            let words = shlex::split(&self.disk.read(&path)?);
            let words = words.ok_or_else(|| Error::new(&path, "a quote is never closed"))?;
            rest.extend(words.into_iter().rev());
        }
        Ok(None)
    }
}

/// The usual name of an option that takes a value, and the value if it is in this word.
/// People also write `-I include` as one word.
fn valued(word: &str) -> Option<(&'static str, &str)> {
    let (head, tail) = word.split_once(['=', ' ']).unwrap_or((word, ""));
    let long = LONG.iter().find(|(long, _)| *long == head).map(|it| it.1);
    if let Some(name) = long.or_else(|| SEPARATE.split(' ').find(|&name| name == head)) {
        return Some((name, tail.trim_start()));
    }
    let mut names = JOINED_OR_SEPARATE.split(' ').filter(|_| word != "-I-");
    names.find_map(|name| Some((name, word.strip_prefix(name)?.trim_start())))
}

/// One flag as people write it in a file: it may hold spaces, or be several flags.
pub(crate) fn flags_in(text: &str) -> Vec<String> {
    let is_flag = |word: &String| {
        let name = word.strip_prefix('-').unwrap_or_default();
        name.starts_with(|it: char| it.is_ascii_alphabetic() || it == '-')
    };
    let words = shlex::split(text).filter(|words| words.iter().skip(1).any(is_flag));
    words.unwrap_or_else(|| vec![text.to_owned()])
}
