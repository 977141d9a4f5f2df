//! The server keeps to the protocol, and bears with clients that do not.

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn positions_are_in_the_agreed_encoding() {
    let program = RACY.replace("    hits++;", "    /* é😀 */ hits++;");
    for (offered, agreed, column) in [
        (json!(null), "utf-16", 14),
        (json!(["utf-16"]), "utf-16", 14),
        (json!(["utf-8", "utf-16", "utf-32"]), "utf-8", 17),
    ] {
        let folder = Folder::with(&[("a.c", &program)]);
        let params = json!({"capabilities": {"general": {"positionEncodings": offered}}});
        let mut editor = Editor::start_with(&folder, params);
        assert_eq!(editor.capabilities["positionEncoding"], agreed);
        editor.open("a.c", &program);
        editor.settle();
        let start = &editor.diagnostics("a.c")[0]["range"]["start"];
        assert_eq!(*start, json!({"line": 5, "character": column}));
        assert_has(&editor.hover("a.c", "hits++"), "Data race on `hits`");

        editor.replace("a.c", "hits++", "arg = 0");
        assert_eq!(editor.settle(), "race-free");
    }
}

#[test]
fn a_buffer_with_crlf_and_a_byte_order_mark_keeps_its_positions() {
    let folder = two_files();
    let mut editor = Editor::start(&folder);
    editor.open("counter.c", &format!("\u{FEFF}{}", COUNTER.replace('\n', "\r\n")));
    editor.settle();
    let start = &editor.diagnostics("counter.c")[0]["range"]["start"];
    assert_eq!(*start, json!({"line": 6, "character": 4}));
    editor.replace("counter.c", "hits++;", LOCKED);
    assert_eq!(editor.settle(), "race-free");
}

#[cfg(unix)]
#[test]
fn a_cancelled_request_is_answered_and_the_server_goes_on() {
    let folder = two_files();
    // A compiler that waits for the test holds up the analysis, and with it the request.
    let wait = format!("until [ -e '{}' ]; do sleep 0.1; done", folder.path("go").display());
    folder.write_script("slow-cc", &format!("{wait}\nexec cc \"$@\""));
    let options = json!({"initializationOptions": {"compiler": folder.path("slow-cc")}});
    let mut editor = Editor::start_with(&folder, options);
    editor.open("counter.c", COUNTER);
    let id = editor.ask("textDocument/hover", editor.at("counter.c", "hits++"));
    editor.send(json!({"method": "$/cancelRequest", "params": {"id": id}}));
    assert_eq!(editor.response(id)["error"]["code"], -32800);

    folder.write("go", "");
    editor.replace("counter.c", "hits++;", LOCKED);
    assert_has(&editor.hover("counter.c", "hits++"), "No race");
}

#[test]
fn a_request_is_never_answered_from_other_text() {
    let folder = two_files();
    let mut editor = Editor::start(&folder);
    editor.open("counter.c", COUNTER);
    let id = editor.ask("textDocument/hover", editor.at("counter.c", "hits++"));
    editor.replace("counter.c", "hits++;", LOCKED);
    let response = editor.response(id);
    match response["result"]["contents"]["value"].as_str() {
        Some(hover) => assert_has(hover, "Data race"),
        None => assert_eq!(response["error"]["code"], -32801),
    }
}

#[test]
fn exit_ends_the_server_while_its_input_is_open() {
    let folder = two_files();
    for (shuts_down, status) in [(true, 0), (false, 1)] {
        let mut editor = Editor::start(&folder);
        if shuts_down {
            assert_eq!(editor.request("shutdown", Value::Null), Value::Null);
        }
        editor.send(json!({"method": "exit"}));
        assert_eq!(editor.exit_status(), Some(status));
    }
}

#[test]
fn the_server_ends_when_its_client_has_gone() {
    let folder = two_files();
    let mut editor = Editor::start(&folder);
    editor.close_input();
    assert_eq!(editor.exit_status(), Some(1));
}

#[test]
fn malformed_messages_do_not_stop_the_server() {
    let folder = two_files();
    let mut editor = Editor::start(&folder);
    editor.open("counter.c", COUNTER);
    for body in [&b"{not json"[..], b"[]", b"\xff\xfe", b""] {
        editor.send_bytes(body);
    }
    editor.send(json!({"method": "textDocument/didChange", "params": {"textDocument": 7}}));
    for (method, code) in [("textDocument/hover", -32602), ("no/suchMethod", -32601)] {
        let id = editor.ask(method, json!({}));
        assert_eq!(editor.response(id)["error"]["code"], code);
    }

    let mut nowhere = editor.at("counter.c", "hits++");
    nowhere["position"] = json!({"line": 9999, "character": u32::MAX});
    assert_eq!(editor.request("textDocument/hover", nowhere.clone()), Value::Null);
    nowhere["textDocument"]["uri"] = json!(folder.uri("never-opened.c"));
    assert_eq!(editor.request("textDocument/hover", nowhere), Value::Null);

    editor.replace("counter.c", "hits++;", LOCKED);
    assert_eq!(editor.settle(), "race-free");
}

#[test]
fn the_first_load_shows_progress() {
    let folder = two_files();
    let params = json!({"capabilities": {"window": {"workDoneProgress": true}}});
    let mut editor = Editor::start_with(&folder, params);
    editor.settle();
    editor.open("counter.c", COUNTER);
    editor.settle();
    let mut kinds: Vec<_> =
        editor.heard("$/progress").iter().map(|it| text(&it["value"]["kind"])).collect();
    kinds.dedup();
    assert_eq!(kinds, ["begin", "report", "end"]);
    let states: Vec<_> =
        editor.heard("racelens/status").iter().map(|it| text(&it["state"])).collect();
    assert_eq!(states, ["analysing", "may-race", "analysing", "may-race"]);

    let mut plain = Editor::start(&folder);
    plain.settle();
    assert!(plain.heard("$/progress").is_empty());
    assert!(plain.heard("window/workDoneProgress/create").is_empty());
}

#[test]
fn values_of_a_later_protocol_are_accepted_and_hover_is_in_a_format_of_the_client() {
    let folder = two_files();
    for (formats, kind) in [
        (json!(["asciidoc", "plaintext"]), "plaintext"),
        (json!(["asciidoc", "markdown"]), "markdown"),
    ] {
        let capabilities = json!({
            "textDocument": {"hover": {"contentFormat": formats}},
            "workspace": {"workspaceEdit": {"resourceOperations": ["copy"]}},
        });
        let params = json!({"trace": "compact", "capabilities": capabilities});
        let mut editor = Editor::start_with(&folder, params);
        editor.open("counter.c", COUNTER);
        let hover = editor.request("textDocument/hover", editor.at("counter.c", "hits++"));
        assert_eq!(hover["contents"]["kind"], kind);
        assert_eq!(text(&hover["contents"]["value"]).contains("**"), kind == "markdown");
    }
}

#[test]
fn what_cannot_be_served_is_answered_with_its_error() {
    let folder = two_files();
    let mut editor = Editor::start(&folder);
    for (body, code) in [("{not json", -32700), ("", -32700), ("[]", -32600)] {
        editor.send_bytes(body.as_bytes());
        assert_eq!(editor.response(Value::Null)["error"]["code"], code);
    }
    let id = editor.ask("$/unheardOf", json!({}));
    assert_eq!(editor.response(id)["error"]["code"], -32601);
    assert_eq!(editor.settle(), "may-race");
}

#[test]
fn only_the_kinds_of_action_that_were_asked_for_are_given() {
    let folder = two_files();
    let mut editor = Editor::start(&folder);
    editor.open("counter.c", COUNTER);
    for (only, has_any) in [(json!(["refactor", "quickfix"]), true), (json!(["source"]), false)] {
        let params = json!({
            "textDocument": {"uri": editor.uri("counter.c")},
            "range": editor.range_of("counter.c", "hits++"),
            "context": {"diagnostics": [], "only": only},
        });
        assert_eq!(items(&editor.request("textDocument/codeAction", params)).is_empty(), !has_any);
    }
}

#[test]
fn settings_are_asked_for_but_not_the_compiler() {
    let folder = Folder::with(&[("a.c", POSSIBLE)]);
    let params = json!({"capabilities": {"workspace": {"configuration": true}}});
    let mut editor = Editor::start_with(&folder, params);
    editor.wait_until(|it| !it.heard("workspace/configuration").is_empty());
    assert!(!editor.diagnostics("a.c").is_empty());

    editor.configuration = json!([{"show": "likely", "compiler": "no-such-cc"}]);
    let params = json!({"settings": null});
    editor.send(json!({"method": "workspace/didChangeConfiguration", "params": params}));
    editor.wait_until(|it| it.diagnostics("a.c").is_empty());
    assert_eq!(editor.settle(), "may-race");
}

#[cfg(unix)]
#[test]
fn the_server_ends_when_the_clients_process_has_gone() {
    use std::process::{Command, Stdio};
    let folder = two_files();
    for is_argument in [true, false] {
        let mut client = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
        let (arguments, params) = match is_argument {
            true => (format!("lsp --clientProcessId={}", client.id()), json!({})),
            false => ("lsp".to_owned(), json!({"processId": client.id()})),
        };
        let mut editor = Editor::launch(&folder, folder.command(&arguments), params);
        assert_eq!(editor.settle(), "may-race");
        client.wait().unwrap();
        assert_eq!(editor.exit_status(), Some(1));
    }
}

#[test]
fn a_diagnostic_links_to_its_rule() {
    let folder = two_files();
    let mut command = folder.command("lsp");
    command.env("XDG_CACHE_HOME", folder.path("cache"));
    let support = json!({"publishDiagnostics": {"codeDescriptionSupport": true}});
    let params = json!({"capabilities": {"textDocument": support}});
    let mut editor = Editor::launch(&folder, command, params);
    editor.settle();
    let link = text(&editor.diagnostics("counter.c")[0]["codeDescription"]["href"]);
    let page = folder.read(link.strip_prefix(&editor.uri("")).unwrap());
    assert!(page.starts_with("# data-race\n"), "{page}");
}
