//! What a pipeline uses: levels that fail, revisions, baselines in the settings, and annotations.

use std::process::Command;

use crate::support::*;

fn git(folder: &Folder, arguments: &str) {
    let mut command = Command::new("git");
    command.args(["-c", "user.name=test", "-c", "user.email=test@example.invalid"]);
    Run::of(command.args(arguments.split(' ')).current_dir(&folder.root)).expect(0);
}

fn committed(folder: Folder) -> Folder {
    ["init --quiet", "add --all", "commit --quiet --message first"]
        .iter()
        .for_each(|it| git(&folder, it));
    folder
}

#[test]
fn fail_on_chooses_the_level_that_fails() {
    let folder = Folder::with(&[("a.c", RACY), ("racelens.toml", "rules.data-race = 'hint'")]);
    folder.run("check").expect(1);
    assert_has(&folder.run("check --fail-on warning").expect(0), "data race on `hits`");
    folder.write("racelens.toml", "");
    folder.run("check --fail-on warning").expect(1);
    folder.run("check --fail-on error").expect(0);
}

#[test]
fn diff_shows_only_what_is_new() {
    let folder = committed(Folder::with(&[("a.c", RACY)]));
    folder.write("a.c", format!("\n\n{RACY}"));
    assert_has(&folder.run("check --diff HEAD").expect(0), "leaves out 1 finding");
    git(&folder, "mv a.c b.c");
    folder.run("check --diff HEAD").expect(0);
    folder.replace("b.c", "int hits;", "int hits, misses;");
    folder.replace("b.c", "hits++;", "hits++; misses++;");
    folder.replace("b.c", "/* join */", "misses = 0;");
    assert_eq!(folder.races("--diff HEAD"), ["b.c:15:5", "b.c:8:13"]);
}

#[test]
fn diff_finds_a_race_whose_lines_did_not_change() {
    let folder = committed(Folder::with(&[("a.c", &joined())]));
    folder.write("a.c", RACY);
    assert_eq!(folder.races("--diff HEAD"), ["a.c:14:12", "a.c:6:5"]);
}

#[test]
fn a_revision_is_never_an_option_of_git() {
    let folder = committed(Folder::with(&[("a.c", RACY)]));
    let run = folder.run("check --diff=--output=written");
    assert_has(&run.stderr, "git knows no commit `--output=written`");
    assert_eq!(run.status, Some(2));
    assert!(!folder.path("written").exists());
}

#[test]
fn the_baseline_of_the_settings_holds_in_any_folder_and_in_the_editor() {
    let folder = Folder::with(&[("src/a.c", RACY), ("racelens.toml", "baseline = 'known.json'")]);
    assert_has(&folder.run("check").stderr, "known.json");
    folder.run("check --write-baseline known.json").expect(0);
    Run::of(folder.command("check").current_dir(folder.path("src"))).expect(0);
    folder.run("check --no-baseline").expect(1);

    let mut editor = Editor::start(&folder);
    editor.open("src/a.c", RACY);
    assert!(editor.settled_marks().is_empty());
    editor.replace("src/a.c", "/* join */", "hits = 2;");
    assert!(!editor.settled_marks().is_empty());

    folder.write("src/a.c", joined());
    assert_has(&folder.run("check").expect(0), "2 sites that nothing matches: `hits` in `main`");
}

#[test]
fn no_name_becomes_a_workflow_command() {
    let folder = Folder::with(&[("a,b\n::error::x%0A.c", RACY)]);
    let output = folder.run("check --format github").expect(1);
    let commands: Vec<_> = output.lines().filter(|line| line.starts_with("::")).collect();
    let [only] = commands[..] else { panic!("{output}") };
    assert!(only.starts_with("::warning file=a%2Cb%0A%3A%3Aerror%3A%3Ax%250A.c,line=6,"), "{only}");
}

#[test]
fn the_manual_page_has_every_command() {
    let page = Folder::with(&[]).run("manual").expect(0);
    ["check", "unproved", "explain", r"\-\-fail\-on"].iter().for_each(|it| assert_has(&page, it));
}
