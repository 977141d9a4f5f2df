//! Asks the user's compiler for its predefined macros and include folders.
//!
//! This is the only place where racelens runs a program. Nothing in a workspace chooses it: the
//! compiler that a database names is ignored, and so are relative entries of `PATH`.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;
use std::{env, thread};

use racelens_syntax::{FileSystem, Language, RealFileSystem};

use crate::Error;

const VARIABLE: &str = "RACELENS_CC";
const TIMEOUT: Duration = Duration::from_secs(20);
const OUTPUT_BYTES: u64 = 16 << 20;

/// The compiler's answer for one set of flags.
pub(crate) struct Probe {
    pub predefined: Arc<str>,
    pub folders: Vec<PathBuf>,
    pub language: Language,
    /// Flags that it does not know, such as those for another machine. They were left out.
    pub rejected: Vec<String>,
}

pub(crate) struct Compiler {
    pub name: PathBuf,
    probes: Mutex<HashMap<Vec<String>, Arc<Probe>>>,
}

struct Output {
    macros: String,
    log: String,
}

impl Compiler {
    pub fn new(setting: Option<PathBuf>) -> Self {
        let mut names = setting.into_iter().chain(env::var_os(VARIABLE).map(PathBuf::from));
        let name = names.find(|name| !name.as_os_str().is_empty()).unwrap_or_else(|| "cc".into());
        Self { name, probes: Mutex::default() }
    }

    pub fn probe(&self, flags: &[String]) -> Result<Arc<Probe>, Error> {
        let mut probes = self.probes.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(probe) = probes.get(flags) {
            return Ok(probe.clone());
        }
        let probe = Arc::new(self.ask(flags).map_err(|cause| Error::new(&self.name, cause))?);
        probes.insert(flags.to_vec(), probe.clone());
        Ok(probe)
    }

    fn ask(&self, flags: &[String]) -> Result<Probe, String> {
        let program = self.locate()?;
        let mut rejected = Vec::new();
        let output = if let Some(output) = run(&program, flags)? {
            output
        } else {
            let mut output = run(&program, &[])?.ok_or("it does not work as a C compiler")?;
            let mut accepted = Vec::new();
            for flag in flags {
                accepted.push(flag.clone());
                match run(&program, &accepted)? {
                    Some(better) => output = better,
                    None => rejected.extend(accepted.pop()),
                }
            }
            output
        };
        let language = language(&output.macros);
        let folders = include_folders(&output.log);
        Ok(Probe { predefined: output.macros.into(), folders, language, rejected })
    }

    fn locate(&self) -> Result<PathBuf, String> {
        if self.name.is_absolute() {
            return Ok(self.name.clone());
        }
        if self.name.components().count() > 1 {
            return Err("name the compiler by an absolute path, or by a name on PATH".to_owned());
        }
        let mut file = OsString::from(&self.name);
        file.push(env::consts::EXE_SUFFIX);
        let found = search_path().into_iter().map(|it| it.join(&file)).find(|it| it.is_file());
        found.ok_or_else(|| {
            format!("no such compiler on PATH; install GCC or Clang, or set {VARIABLE} to one")
        })
    }
}

fn search_path() -> Vec<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path).filter(|folder| folder.is_absolute()).collect()
}

/// None if the compiler ran and refused.
fn run(program: &Path, flags: &[String]) -> Result<Option<Output>, String> {
    let mut child = Command::new(program)
        .args(flags)
        .args(["-E", "-dM", "-v", "-x", "c", "-"])
        // Outside the workspace, no relative path in the environment can lead into it.
        .current_dir(program.ancestors().last().unwrap_or(program))
        .env("PATH", env::join_paths(search_path()).unwrap_or_default())
        .env("LC_ALL", "C")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(|error| format!("cannot run the compiler: {}", error.kind()))?;
    let (macros, log) = (collect(child.stdout.take())?, collect(child.stderr.take())?);
    let texts = macros.recv_timeout(TIMEOUT).and_then(|it| Ok((it, log.recv_timeout(TIMEOUT)?)));
    let Ok((macros, log)) = texts else {
        let _ = child.kill().and_then(|()| child.wait());
        return Err(format!("the compiler gave no answer in {} seconds", TIMEOUT.as_secs()));
    };
    let succeeded = child.wait().is_ok_and(|status| status.success());
    Ok((succeeded && macros.contains("#define ")).then_some(Output { macros, log }))
}

fn collect(pipe: Option<impl Read + Send + 'static>) -> Result<mpsc::Receiver<String>, String> {
    let (sender, receiver) = mpsc::channel();
    let reader = thread::Builder::new().spawn(move || {
        let mut bytes = Vec::new();
        pipe?.take(OUTPUT_BYTES).read_to_end(&mut bytes).ok()?;
        sender.send(String::from_utf8_lossy(&bytes).into_owned()).ok()
    });
    reader.map_err(|error| format!("cannot start a thread to read its answer: {error}"))?;
    Ok(receiver)
}

fn include_folders(log: &str) -> Vec<PathBuf> {
    log.lines()
        .skip_while(|line| !line.starts_with("#include <...>"))
        .skip(1)
        .take_while(|line| line.starts_with(' '))
        .filter(|line| !line.ends_with("(framework directory)"))
        .map(|line| RealFileSystem.canonical(&Path::new("/").join(line.trim())))
        .collect()
}

fn language(macros: &str) -> Language {
    let definitions = macros.lines().filter_map(|it| it.strip_prefix("#define ")?.split_once(' '));
    let values: HashMap<&str, &str> = definitions.collect();
    let number = |name| values.get(name)?.trim_end_matches('L').parse::<u32>().ok();
    let size = |name, usual| number(name).map_or(usual, |size| size as u8);
    let standard = match number("__STDC_VERSION__").map(|date| date / 100) {
        None => 1989,
        Some(year @ ..=2017) => year as u16,
        Some(_) => 2023,
    };
    let gnu = !values.contains_key("__STRICT_ANSI__");
    let usual = Language::default();
    Language {
        standard,
        gnu,
        trigraphs: !gnu,
        gnu89_inline: values.contains_key("__GNUC_GNU_INLINE__"),
        unsigned_char: values.contains_key("__CHAR_UNSIGNED__"),
        openmp: values.contains_key("_OPENMP"),
        exceptions: values.contains_key("__EXCEPTIONS"),
        pointer_size: size("__SIZEOF_POINTER__", usual.pointer_size),
        long_size: size("__SIZEOF_LONG__", usual.long_size),
        long_double_size: size("__SIZEOF_LONG_DOUBLE__", usual.long_double_size),
        wchar_size: size("__SIZEOF_WCHAR_T__", usual.wchar_size),
        ..usual
    }
}
