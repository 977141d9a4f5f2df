//! The page that a diagnostic links to. It is written to the user's cache folder, so that the link
//! needs no network and describes this version's rule.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs};

use racelens_ide::{RULES, RuleInfo, SUPPRESSION_MANUAL};
use tower_lsp::lsp_types::Url;

static PAGES: LazyLock<Vec<(&str, Url)>> =
    LazyLock::new(|| RULES.iter().filter_map(|rule| Some((rule.name, write(rule)?))).collect());

/// `None` for a code that is no rule, and where nothing can be written.
pub fn link(code: &str) -> Option<Url> {
    PAGES.iter().find(|(name, _)| *name == code).map(|(_, page)| page.clone())
}

fn write(rule: &RuleInfo) -> Option<Url> {
    let named = ["XDG_CACHE_HOME", "LOCALAPPDATA"].into_iter().filter_map(env::var_os);
    let usual = env::home_dir().map(|home| home.join(".cache"));
    let cache = named.map(PathBuf::from).chain(usual).find(|folder| folder.is_absolute())?;
    let folder = cache.join("racelens").join(env!("CARGO_PKG_VERSION"));
    let path = folder.join(format!("{}.md", rule.name));
    let page =
        format!("# {}\n\n## Suppressing a finding\n\n{SUPPRESSION_MANUAL}\n", rule.section());
    fs::create_dir_all(folder).and_then(|()| fs::write(&path, page)).ok()?;
    Url::from_file_path(path).ok()
}
