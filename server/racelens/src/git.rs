//! Asks git how the working tree differs from a revision. It changes nothing in the repository.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use racelens_ide::AnalysisHost;

const SUBMODULE: &[u8] = b"160000";
const REGULAR_FILE: &[u8] = b"100";

/// All paths are absolute.
#[derive(Default)]
pub struct Changes {
    /// Files and folders that the revision lacks.
    pub added: Vec<PathBuf>,
    /// The revision's files that have since been edited, moved or deleted.
    pub earlier: Vec<Earlier>,
}

pub struct Earlier {
    pub path: PathBuf,
    /// Where it is today, unless it was deleted.
    pub now: Option<PathBuf>,
    repository: PathBuf,
    blob: String,
}

impl Earlier {
    pub fn read(&self) -> Result<Vec<u8>> {
        git(&self.repository, &["cat-file", "blob", &self.blob])
    }
}

impl Changes {
    /// Those of the repository that holds `folder`.
    pub fn since(revision: &str, folder: &Path) -> Result<Self> {
        let top = git(folder, &["rev-parse", "--show-toplevel"])?;
        let top = AnalysisHost::canonical(&path_of(top.strip_suffix(b"\n").unwrap_or(&top)));
        let mut changes = Self::default();
        changes.add(&top, &commit(&top, revision)?)?;
        Ok(changes)
    }

    fn add(&mut self, top: &Path, commit: &str) -> Result<()> {
        let untracked = git(top, &["ls-files", "-z", "--others", "--exclude-standard"])?;
        self.added.extend(fields(&untracked).map(|it| top.join(path_of(it))));

        let options = ["--raw", "-z", "--no-abbrev", "--find-renames", "--ignore-submodules=none"];
        let listing = git(top, &[&["diff"], &options[..], &[commit, "--"]].concat())?;
        let mut fields = fields(&listing);
        while let Some(header) = fields.next() {
            let header: Vec<_> = header[1..].split(|&byte| byte == b' ').collect();
            let [old_mode, new_mode, blob, _, [status, ..]] = header[..] else {
                bail!("git's list of changes is malformed")
            };
            let mut next_path = || {
                let field = fields.next().context("git's list of changes is cut short");
                field.map(|it| top.join(path_of(it)))
            };
            let (path, blob) = (next_path()?, String::from_utf8_lossy(blob).into_owned());
            let now = match status {
                b'D' => None,
                b'R' => Some(next_path()?),
                _ => Some(path.clone()),
            };
            if old_mode.starts_with(REGULAR_FILE) {
                self.earlier.push(Earlier { path, now, repository: top.to_owned(), blob });
            } else if old_mode != SUBMODULE || new_mode != SUBMODULE || now.as_ref() != Some(&path)
            {
                self.added.extend(now);
            } else if path.join(".git").exists() {
                self.add(&path, &blob).with_context(|| path.display().to_string())?;
            }
        }
        Ok(())
    }
}

/// The commit's hash, which is all that later commands see of the user's text.
fn commit(top: &Path, revision: &str) -> Result<String> {
    let resolve = |name: &str| {
        let hash =
            git(top, &["rev-parse", "--verify", "--quiet", "--end-of-options", name]).ok()?;
        let hash = String::from_utf8(hash).ok()?.trim().to_owned();
        // `^main` is answered with a `^` before the hash.
        hash.bytes().all(|byte| byte.is_ascii_hexdigit()).then_some(hash)
    };
    let object = (!revision.starts_with('-')).then(|| resolve(revision)).flatten();
    object.and_then(|hash| resolve(&format!("{hash}^{{commit}}"))).with_context(|| {
        format!("git knows no commit `{revision}`; in a shallow clone, fetch it first")
    })
}

fn git(folder: &Path, arguments: &[&str]) -> Result<Vec<u8>> {
    let mut command = Command::new("git");
    command.arg("-C").arg(folder).args(["--no-optional-locks", "-c", "core.fsmonitor=false"]);
    // A hook inherits these, and they would misdirect git in another folder or a submodule.
    for name in ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE"] {
        command.env_remove(name);
    }
    // A relative entry could lead to a program in the project.
    if let Some(folders) = std::env::var_os("PATH") {
        let absolute = std::env::split_paths(&folders).filter(|it| it.is_absolute());
        command.env("PATH", std::env::join_paths(absolute)?);
    }
    let run = command.args(arguments).stdin(Stdio::null()).output().context("cannot run git")?;
    let complaint = String::from_utf8_lossy(&run.stderr);
    let cause = complaint.lines().next().unwrap_or("it failed").trim_start_matches("fatal: ");
    ensure!(run.status.success(), "git: {cause}");
    Ok(run.stdout)
}

fn fields(listing: &[u8]) -> impl Iterator<Item = &[u8]> {
    listing.split(|&byte| byte == 0).filter(|field| !field.is_empty())
}

fn path_of(bytes: &[u8]) -> PathBuf {
    #[cfg(unix)]
    return <OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(not(unix))]
    return OsStr::new(&*String::from_utf8_lossy(bytes)).into();
}
