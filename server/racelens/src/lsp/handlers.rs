//! The protocol's methods.
//!
//! tower-lsp starts handlers in order but runs them concurrently, so a notification must take
//! effect before its first `await`.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use racelens_ide::{Columns, Interrupted};
use tokio::sync::watch;
use tower_lsp::jsonrpc::{Error, Result};
use tower_lsp::lsp_types::*;
use tower_lsp::{Client, LanguageServer};

use super::driver::{Request, Trials};
use super::publisher::Publisher;
use super::results::{Results, Unproved};
use super::session::{Document, Root, Session};
use super::{client_process, driver};

pub struct Handlers {
    client: Client,
    session: Mutex<Session>,
    driver: Sender<Request>,
    results: watch::Receiver<Arc<Results>>,
}

impl Handlers {
    pub fn start(client: Client) -> Self {
        let (driver, requests) = mpsc::channel();
        let (events, inbox) = mpsc::channel();
        let (latest, results) = watch::channel(Arc::default());
        let publisher = Publisher::new(client.clone(), inbox, latest);
        super::spawn("publisher", move || publisher.run());
        super::spawn("driver", move || driver::run(&requests, events));
        Self { client, session: Mutex::default(), driver, results }
    }

    fn session(&self) -> MutexGuard<'_, Session> {
        self.session.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut Session)) {
        let mut session = self.session();
        session.revision += 1;
        change(&mut session);
        let _ = self.driver.send(Request::Follow(session.clone()));
    }

    /// Asks a client that can answer for its settings. The compiler is never taken from the answer,
    /// which may quote the workspace's own files. No notification is counted for it.
    async fn pull_settings(&self) {
        if !self.session().abilities.answers_configuration {
            return;
        }
        let item = ConfigurationItem { scope_uri: None, section: Some("racelens".to_owned()) };
        let Ok(answers) = self.client.configuration(vec![item]).await else { return };
        let mut session = self.session();
        let mut settings = session.settings.clone();
        answers.iter().for_each(|answer| settings.update(answer));
        settings.compiler.clone_from(&session.settings.compiler);
        if settings != session.settings {
            session.settings = settings;
            let _ = self.driver.send(Request::Follow(session.clone()));
        }
    }

    /// The request `racelens/unproved`.
    pub async fn unproved(&self, _: serde_json::Value) -> Result<Vec<Unproved>> {
        let (revision, mut results) = (self.session().revision, self.results.clone());
        let current =
            results.wait_for(|it| it.session.revision >= revision).await.map(|it| it.clone());
        let results = current.map_err(|_| Error::internal_error())?;
        let answer = tokio::task::spawn_blocking(move || results.unproved());
        answer.await.map_err(|_| Error::internal_error())
    }

    /// Waits for results that include every edit so far, and asks them about an open document.
    async fn ask<T: Send + 'static>(
        &self,
        uri: Url,
        question: impl FnOnce(&Results, &Document) -> Option<T> + Send + 'static,
    ) -> Result<Option<T>> {
        let (revision, touched) = {
            let session = self.session();
            let Some(document) = session.documents.get(&uri) else { return Ok(None) };
            (session.revision, document.touched)
        };
        let mut results = self.results.clone();
        let current =
            results.wait_for(|it| it.session.revision >= revision).await.map(|it| it.clone());
        let results = current.map_err(|_| Error::internal_error())?;
        let document = results.session.documents.get(&uri).filter(|it| it.touched == touched);
        let document = document.cloned().ok_or_else(Error::content_modified)?;
        let answer = tokio::task::spawn_blocking(move || {
            Interrupted::catch(|| question(&results, &document))
        });
        let answer = answer.await.map_err(|_| Error::internal_error())?;
        answer
            .map_err(|fault| Error { message: fault.to_string().into(), ..Error::internal_error() })
    }
}

fn capabilities(columns: Columns) -> ServerCapabilities {
    let sync = TextDocumentSyncOptions {
        open_close: Some(true),
        change: Some(TextDocumentSyncKind::INCREMENTAL),
        save: Some(true.into()),
        ..TextDocumentSyncOptions::default()
    };
    let actions = CodeActionOptions {
        code_action_kinds: Some(vec![CodeActionKind::QUICKFIX]),
        ..CodeActionOptions::default()
    };
    let folders = WorkspaceFoldersServerCapabilities {
        supported: Some(true),
        change_notifications: Some(OneOf::Left(true)),
    };
    ServerCapabilities {
        position_encoding: Some(match columns {
            Columns::Bytes => PositionEncodingKind::UTF8,
            Columns::Utf16 => PositionEncodingKind::UTF16,
            Columns::Characters => PositionEncodingKind::UTF32,
        }),
        text_document_sync: Some(sync.into()),
        hover_provider: Some(true.into()),
        code_action_provider: Some(actions.into()),
        code_lens_provider: Some(CodeLensOptions { resolve_provider: Some(false) }),
        inlay_hint_provider: Some(OneOf::Left(true)),
        workspace: Some(WorkspaceServerCapabilities {
            workspace_folders: Some(folders),
            file_operations: None,
        }),
        ..ServerCapabilities::default()
    }
}

#[tower_lsp::async_trait]
impl LanguageServer for Handlers {
    async fn initialize(&self, params: InitializeParams) -> Result<InitializeResult> {
        let session = Session::new(&params);
        params.process_id.into_iter().for_each(client_process::watch);
        let capabilities = capabilities(session.abilities.columns);
        *self.session() = session;
        let version = Some(env!("CARGO_PKG_VERSION").to_owned());
        Ok(InitializeResult {
            capabilities,
            server_info: Some(ServerInfo { name: "racelens".to_owned(), version }),
        })
    }

    async fn initialized(&self, _: InitializedParams) {
        self.change(|_| {});
        self.pull_settings().await;
    }

    async fn shutdown(&self) -> Result<()> {
        Ok(())
    }

    async fn did_open(&self, params: DidOpenTextDocumentParams) {
        self.change(|session| session.open(params.text_document));
    }

    async fn did_change(&self, params: DidChangeTextDocumentParams) {
        let VersionedTextDocumentIdentifier { uri, version } = params.text_document;
        self.change(|session| session.edit(&uri, version, params.content_changes));
    }

    async fn did_save(&self, _: DidSaveTextDocumentParams) {
        self.change(|session| session.disk_hints += 1);
    }

    async fn did_close(&self, params: DidCloseTextDocumentParams) {
        self.change(|session| _ = session.documents.remove(&params.text_document.uri));
    }

    async fn did_change_watched_files(&self, _: DidChangeWatchedFilesParams) {
        self.change(|session| session.disk_hints += 1);
    }

    async fn did_change_configuration(&self, params: DidChangeConfigurationParams) {
        match params.settings.get("racelens") {
            Some(settings) => self.change(|session| session.settings.update(settings)),
            None => self.pull_settings().await,
        }
    }

    async fn did_change_workspace_folders(&self, params: DidChangeWorkspaceFoldersParams) {
        let roots = |folders: &[WorkspaceFolder]| -> Vec<_> {
            folders.iter().filter_map(|folder| Root::of(&folder.uri)).collect()
        };
        let (removed, added) = (roots(&params.event.removed), roots(&params.event.added));
        self.change(|session| {
            session
                .roots
                .retain(|root| removed.iter().chain(&added).all(|it| it.spelled != root.spelled));
            session.roots.extend(added);
        });
    }

    async fn hover(&self, params: HoverParams) -> Result<Option<Hover>> {
        let TextDocumentPositionParams { text_document, position } =
            params.text_document_position_params;
        self.ask(text_document.uri, move |results, document| results.hover(document, position))
            .await
    }

    async fn code_lens(&self, params: CodeLensParams) -> Result<Option<Vec<CodeLens>>> {
        self.ask(params.text_document.uri, Results::lenses).await
    }

    async fn inlay_hint(&self, params: InlayHintParams) -> Result<Option<Vec<InlayHint>>> {
        let range = params.range;
        self.ask(params.text_document.uri, move |results, document| results.hints(document, range))
            .await
    }

    async fn code_action(&self, params: CodeActionParams) -> Result<Option<CodeActionResponse>> {
        let is_wanted = |kind: &CodeActionKind| matches!(kind.as_str(), "" | "quickfix");
        if params.context.only.as_ref().is_some_and(|only| !only.iter().any(is_wanted)) {
            return Ok(Some(Vec::new()));
        }
        let (uri, trials) = (params.text_document.uri.clone(), Trials(self.driver.clone()));
        self.ask(uri, move |results, document| results.actions(document, &params, &trials)).await
    }
}
