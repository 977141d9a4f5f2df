//! The shapes that a workspace takes, and changes to it on disk.

use std::fs;

use serde_json::json;

use crate::support::*;

fn race_in(name: &str) -> [String; 2] {
    [6, 14].map(|line| format!("{name}:{line} data-race"))
}

fn is(state: &'static str) -> impl Fn(&Editor) -> bool {
    move |editor| editor.status["state"] == state
}

#[test]
fn files_that_are_not_open_get_diagnostics() {
    let folder = Folder::with(&[("racy.c", RACY), ("clean.c", "int main(void) { return 0; }\n")]);
    let mut editor = Editor::start(&folder);
    assert_eq!(editor.settled_marks(), race_in("racy.c"));
    assert!(editor.diagnostics("clean.c").is_empty());
}

#[test]
fn with_a_null_root_the_project_is_found_from_the_open_file() {
    let folder = two_files();
    let mut editor = Editor::start_with(&folder, json!({"rootUri": null}));
    assert_ne!(editor.settle(), "race-free");
    editor.open("counter.c", COUNTER);
    assert_eq!(editor.settled_marks(), ["counter.c:7 data-race", "main.c:12 data-race"]);
}

#[test]
fn each_root_is_a_project_of_its_own() {
    let folder = Folder::with(&[("a/x.c", RACY), ("b/x.c", &joined()), ("c/x.c", RACY)]);
    let root = |name| json!({"uri": folder.uri(name), "name": name});
    let mut editor =
        Editor::start_with(&folder, json!({"workspaceFolders": [root("a"), root("b")]}));
    assert_eq!(editor.settled_marks(), race_in("a/x.c"));
    assert!(editor.diagnostics("b/x.c").is_empty());

    let event = json!({"event": {"added": [root("c")], "removed": [root("a")]}});
    editor.change("workspace/didChangeWorkspaceFolders", event);
    assert_eq!(editor.settled_marks(), race_in("c/x.c"));
}

#[test]
fn an_untitled_buffer_is_checked() {
    let folder = Folder::with(&[]);
    let mut editor = Editor::start(&folder);
    let name = "untitled:Untitled-1";
    editor.open(name, RACY);
    assert_eq!(editor.settled_marks(), race_in(name));
    assert_eq!(editor.diagnostics(name)[0]["relatedInformation"][0]["location"]["uri"], name);
    editor.close(name);
    assert_eq!(editor.settled_marks(), [""; 0]);
}

#[test]
fn a_new_file_is_linked_in_before_it_is_saved() {
    let folder = Folder::with(&[("main.c", MAIN), ("counter.h", HEADER)]);
    let mut editor = Editor::start(&folder);
    editor.open("counter.c", COUNTER);
    assert_eq!(editor.settled_marks(), ["counter.c:7 data-race", "main.c:12 data-race"]);
}

#[test]
fn uris_may_hold_spaces_and_accents_escaped_or_raw() {
    let escaped = "mon%20d%C3%A9p%C3%B4t/%C3%A9t%C3%A9.c";
    for spelling in [escaped, "mon dépôt/été.c"] {
        let folder = Folder::with(&[("mon dépôt/été.c", &joined())]);
        let mut editor = Editor::start(&folder);
        editor.open(spelling, RACY);
        assert_eq!(editor.settled_marks(), race_in(escaped));
        assert_has(&editor.hover(spelling, "hits++"), "été.c:14");
    }
}

#[cfg(unix)]
#[test]
fn a_root_behind_a_link_keeps_the_clients_names() {
    let folder = Folder::with(&[("real/a.c", RACY)]);
    std::os::unix::fs::symlink("real", folder.path("link")).unwrap();
    std::os::unix::fs::symlink(".", folder.path("real/loop")).unwrap();
    let mut editor = Editor::start_with(&folder, json!({"rootUri": folder.uri("link")}));
    assert_eq!(editor.settled_marks(), race_in("link/a.c"));
    editor.open("link/a.c", &joined());
    assert_eq!(editor.settle(), "race-free");
    assert_eq!(editor.marks(), [""; 0]);
}

#[cfg(unix)]
#[test]
fn a_buffer_opened_through_a_link_stands_for_its_file() {
    let folder = two_files();
    fs::create_dir(folder.path("links")).unwrap();
    std::os::unix::fs::symlink("../counter.c", folder.path("links/alias.c")).unwrap();
    let mut editor = Editor::start(&folder);
    editor.open("links/alias.c", COUNTER);
    assert_eq!(editor.settled_marks(), ["links/alias.c:7 data-race", "main.c:12 data-race"]);
    editor.replace("links/alias.c", "hits++;", LOCKED);
    assert_eq!(editor.settle(), "race-free");
}

#[test]
fn a_branch_switch_is_noticed_though_the_client_watches_nothing() {
    let folder = two_files();
    let mut editor = Editor::start(&folder);
    assert_eq!(editor.settle(), "may-race");

    fs::remove_file(folder.path("counter.c")).unwrap();
    folder.write("lib/locked.c", COUNTER.replace("hits++;", LOCKED).replace("\"c", "\"../c"));
    editor.wait_until(is("race-free"));
    assert_eq!(editor.marks(), [""; 0]);

    folder.replace("lib/locked.c", LOCKED, "hits++;");
    editor.wait_until(|it| it.marks() == ["lib/locked.c:7 data-race", "main.c:12 data-race"]);
}

#[test]
fn a_new_compile_database_is_noticed() {
    let program = RACY.replace("/* join */", "\n#ifdef JOIN\npthread_join(thread, NULL);\n#endif");
    let folder = Folder::with(&[("a.c", &program)]);
    let mut editor = Editor::start(&folder);
    assert_eq!(editor.settle(), "may-race");
    let entry = json!({"directory": folder.root, "file": "a.c", "command": "cc -DJOIN -c a.c"});
    folder.write("build/compile_commands.json", json!([entry]).to_string());
    editor.wait_until(is("race-free"));
}

#[test]
fn a_missing_header_is_reported_until_it_appears() {
    let folder = two_files();
    folder.replace("main.c", "\n", "\n#include \"generated.h\"");
    let mut editor = Editor::start(&folder);
    assert_eq!(editor.settle(), "incomplete");
    let marks = ["counter.c:7 data-race", "main.c:2 incomplete", "main.c:12 data-race"];
    assert_eq!(editor.marks(), marks);
    folder.write("generated.h", "");
    editor.wait_until(is("may-race"));
}

#[test]
fn wrong_settings_are_shown_at_their_line_until_they_are_mended() {
    let folder = Folder::with(&[("a.c", RACY), ("racelens.toml", "version = 1\nhied = []\n")]);
    let mut editor = Editor::start(&folder);
    editor.open("a.c", RACY);
    assert_eq!(editor.settle(), "error");
    assert_eq!(editor.marks(), ["a.c:1 incomplete", "racelens.toml:2 project"]);
    folder.replace("racelens.toml", "hied", "hide");
    editor.wait_until(is("may-race"));
    assert_eq!(editor.marks(), race_in("a.c"));
}

#[test]
fn a_missing_compiler_is_named_and_the_setting_mends_it() {
    let folder = Folder::with(&[("a.c", RACY)]);
    let options = json!({"initializationOptions": {"racelens": {"compiler": "no-such-cc"}}});
    let mut editor = Editor::start_with(&folder, options);
    assert_eq!(editor.settle(), "error");
    assert_has(text(&editor.status["message"]), "no-such-cc");
    editor.configure(json!({"compiler": "cc"}));
    assert_eq!(editor.settled_marks(), race_in("a.c"));
}

#[cfg(unix)]
#[test]
fn no_file_in_the_workspace_gets_a_program_run() {
    let folder = Folder::with(&[("a.c", RACY)]);
    let (trace, tool) = (folder.path("ran"), folder.path("tool"));
    for name in ["tool", "cc", "cc1"] {
        folder.write_script(name, &format!(": > '{}'", trace.display()));
    }
    let (root, tool) = (folder.root.display(), tool.display());
    let flags = format!("-B{root} -wrapper {tool} -fplugin={tool} -specs={tool}");
    folder.write("more.rsp", &flags);
    folder.write("racelens.toml", format!("flags = {:?}", Vec::from_iter(flags.split(' '))));
    let command = format!("{tool} {flags} @more.rsp -D'A=$({tool})' -c a.c");
    let entry = json!({"directory": folder.root, "file": "a.c", "command": command});
    folder.write("compile_commands.json", json!([entry]).to_string());

    let with_dot_in_path = |arguments| {
        let mut command = folder.command(arguments);
        command.env("PATH", format!(".::{}", std::env::var("PATH").unwrap()));
        command
    };
    Run::of(&mut with_dot_in_path("check")).expect(1);
    let mut editor = Editor::launch(&folder, with_dot_in_path("lsp"), json!({}));
    assert_eq!(editor.settled_marks(), race_in("a.c"));
    assert!(!trace.exists());

    // The user's own setting is obeyed, which shows that a run would have left its trace.
    editor.configure(json!({"compiler": folder.path("tool")}));
    editor.settle();
    assert!(trace.exists());
}
