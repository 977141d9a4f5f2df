//! All that the client has told the server. It is cheap to copy, so each check keeps its own.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use racelens_ide::{AnalysisHost, Columns, Source};
use serde::Deserialize;
use serde_json::Value;
use tower_lsp::lsp_types::{
    InitializeParams, MarkupKind, PositionEncodingKind, ResourceOperationKind,
    TextDocumentContentChangeEvent, TextDocumentItem, Url,
};

use super::convert;
use crate::arguments::Show;

/// The longest character, or a pair of brackets.
const KEYSTROKE_BYTES: usize = 4;

#[derive(Clone, Default)]
pub struct Session {
    /// Rises with every change.
    pub revision: u64,
    /// Rises when the client hints that the disk has changed.
    pub disk_hints: u64,
    pub roots: Vec<Root>,
    pub documents: BTreeMap<Url, Document>,
    pub settings: Settings,
    pub abilities: Abilities,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Root {
    /// As the client names it, perhaps through a link.
    pub spelled: PathBuf,
    pub canonical: PathBuf,
}

#[derive(Clone)]
pub struct Document {
    pub version: i32,
    /// The session's revision when it was last opened or edited.
    pub touched: u64,
    /// It has no file, and a made-up path.
    pub is_untitled: bool,
    /// Its last edit added or removed a character or two, as a key does.
    pub is_being_typed: bool,
    pub source: Arc<Source>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Settings {
    pub show: Show,
    pub compiler: Option<PathBuf>,
    pub code_lens: bool,
    pub inlay_hints: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Abilities {
    pub columns: Columns,
    pub status: bool,
    pub progress: bool,
    /// It lists formats for hover, and Markdown is not among them.
    pub lacks_markdown: bool,
    pub answers_configuration: bool,
    pub links_rules: bool,
    pub creates_files: bool,
    pub refreshes_lenses: bool,
    pub refreshes_hints: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { show: Show::All, compiler: None, code_lens: true, inlay_hints: false }
    }
}

impl Settings {
    /// Takes each key that is present and well-formed, from under `racelens` or else from the top.
    pub fn update(&mut self, options: &Value) {
        let options = options.get("racelens").unwrap_or(options);
        self.show = Show::deserialize(&options["show"]).unwrap_or(self.show);
        self.code_lens = options["codeLens"].as_bool().unwrap_or(self.code_lens);
        self.inlay_hints = options["inlayHints"].as_bool().unwrap_or(self.inlay_hints);
        if let Some(compiler) = options["compiler"].as_str() {
            self.compiler = (!compiler.is_empty()).then(|| compiler.into());
        }
    }
}

impl Root {
    pub fn of(uri: &Url) -> Option<Self> {
        let spelled = file_path(uri)?;
        Some(Self { canonical: AnalysisHost::canonical(&spelled), spelled })
    }
}

fn file_path(uri: &Url) -> Option<PathBuf> {
    uri.to_file_path().ok().filter(|_| uri.scheme() == "file")
}

impl Session {
    pub fn new(params: &InitializeParams) -> Self {
        let options = params.initialization_options.as_ref().unwrap_or(&Value::Null);
        let mut settings = Settings::default();
        settings.update(options);

        let mut roots: Vec<_> =
            params.workspace_folders.iter().flatten().filter_map(|it| Root::of(&it.uri)).collect();
        if roots.is_empty() {
            roots.extend(params.root_uri.as_ref().and_then(Root::of));
        }

        let client = &params.capabilities;
        let encodings = client.general.as_ref().and_then(|it| it.position_encodings.as_ref());
        let has_utf8 = encodings.is_some_and(|it| it.contains(&PositionEncodingKind::UTF8));
        let workspace = client.workspace.as_ref();
        let formats =
            client.text_document.as_ref().and_then(|it| it.hover.as_ref()?.content_format.as_ref());
        let abilities = Abilities {
            lacks_markdown: formats.is_some_and(|it| !it.contains(&MarkupKind::Markdown)),
            links_rules: (client.text_document.as_ref())
                .and_then(|it| it.publish_diagnostics.as_ref()?.code_description_support)
                == Some(true),
            creates_files: workspace
                .and_then(|it| it.workspace_edit.as_ref()?.resource_operations.as_ref())
                .is_some_and(|it| it.contains(&ResourceOperationKind::Create)),
            answers_configuration: workspace.and_then(|it| it.configuration) == Some(true),
            columns: if has_utf8 { Columns::Bytes } else { Columns::Utf16 },
            status: options["statusNotifications"] == true,
            progress: client.window.as_ref().and_then(|it| it.work_done_progress) == Some(true),
            refreshes_lenses: workspace.and_then(|it| it.code_lens.as_ref()?.refresh_support)
                == Some(true),
            refreshes_hints: workspace.and_then(|it| it.inlay_hint.as_ref()?.refresh_support)
                == Some(true),
        };
        Self { roots, settings, abilities, ..Self::default() }
    }

    pub fn open(&mut self, TextDocumentItem { uri, version, text, .. }: TextDocumentItem) {
        let on_disk = file_path(&uri);
        let is_untitled = on_disk.is_none();
        let path = on_disk.unwrap_or_else(|| {
            let name = uri.path().rsplit('/').next().unwrap_or_default().trim_end_matches(".c");
            // The folder does not exist, and differs for each buffer.
            let folder = format!("racelens-untitled-{}-{}", std::process::id(), self.revision);
            std::env::temp_dir().join(folder).join(format!("{name}.c"))
        });
        let source = Arc::new(Source::new(AnalysisHost::canonical(&path), text.into()));
        self.documents.insert(
            uri,
            Document {
                version,
                touched: self.revision,
                is_untitled,
                is_being_typed: false,
                source,
            },
        );
    }

    pub fn edit(&mut self, uri: &Url, version: i32, changes: Vec<TextDocumentContentChangeEvent>) {
        let Some(document) = self.documents.get_mut(uri) else { return };
        (document.version, document.touched) = (version, self.revision);
        for change in changes {
            let source = &document.source;
            let text = match change.range {
                Some(range) => {
                    let range = convert::offsets(source, range, self.abilities.columns);
                    [&source.text()[..range.start], &change.text, &source.text()[range.end..]]
                        .concat()
                }
                None => change.text,
            };
            document.is_being_typed =
                (1..=KEYSTROKE_BYTES).contains(&text.len().abs_diff(source.text().len()));
            document.source = Arc::new(Source::new(source.path().to_owned(), text.into()));
        }
    }

    /// The open documents, the last one touched first.
    pub fn recent_documents(&self) -> Vec<(&Url, &Document)> {
        let mut documents: Vec<_> = self.documents.iter().collect();
        documents.sort_by_key(|(_, document)| std::cmp::Reverse(document.touched));
        documents
    }

    /// The name under which the client knows the file at a canonical path.
    pub fn uri_of(&self, path: &Path) -> Option<Url> {
        if let Some((uri, _)) = self.documents.iter().find(|(_, it)| it.source.path() == path) {
            return Some(uri.clone());
        }
        let respell =
            |root: &Root| Some(root.spelled.join(path.strip_prefix(&root.canonical).ok()?));
        Url::from_file_path(self.roots.iter().find_map(respell).as_deref().unwrap_or(path)).ok()
    }
}
