//! No file in a workspace can make racelens run a program.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use racelens_project::Loader;

use crate::Workspace;

/// Flags with which a compiler would run or load something that the workspace holds.
const LOADING_FLAGS: &str = "-wrapper $ROOT/bin/cc -B$ROOT/bin -B bin -specs=$ROOT/specs \
    --specs=specs -fplugin=$ROOT/bin/cc -fpass-plugin=bin/cc -Xclang -load -Xclang bin/cc \
    -mllvm -load=cc --config=$ROOT/specs --gcc-toolchain=$ROOT -Wp,-fplugin=cc -fuse-ld=cc \
    -std=$ROOT/bin/cc -march=@specs -O@specs -target ../bin/cc -no-integrated-cpp";

fn write_script(workspace: &Workspace, name: &str, body: &str) {
    workspace.write(name, &format!("#!/bin/sh\n{body}\n"));
    fs::set_permissions(workspace.root.join(name), fs::Permissions::from_mode(0o755)).unwrap();
}

/// Each of its programs leaves the file `ran`.
fn workspace_with_programs() -> Workspace {
    let workspace = Workspace::new(&[("a.c", "a")]);
    for name in ["cc", "bin/cc", "bin/cc1", "usr/bin/cc1"] {
        write_script(&workspace, name, "echo > $ROOT/ran");
    }
    for name in ["specs", "lib/specs", "usr/lib/specs"] {
        workspace.write(name, "*cpp:\n-wrapper $ROOT/cc\n");
    }
    workspace
}

fn database(command: &str) -> String {
    format!(r#"[{{"directory": "$ROOT", "file": "a.c", "command": "{command}"}}]"#)
}

#[test]
fn no_program_of_the_workspace_runs() {
    let workspace = workspace_with_programs();
    let ran = workspace.root.join("ran");
    workspace.write("flags.rsp", LOADING_FLAGS);
    let command = "$ROOT/bin/cc --sysroot=$ROOT @flags.rsp $($ROOT/cc) `./cc` ; ./cc";
    workspace.write("compile_commands.json", &database(command));
    workspace.check(&[""], &["a.c: a"]);
    assert!(!ran.exists());

    // The same programs do leave their mark when they run.
    let status = Command::new("sh").arg("cc").current_dir(&workspace.root).status().unwrap();
    assert!(status.success() && ran.exists());
}

#[test]
fn only_listed_flags_reach_the_compiler_from_any_file() {
    let flags = format!("-pthread {LOADING_FLAGS} -O2");
    let words: Vec<_> = flags.split(' ').collect();
    for (name, text) in [
        ("compile_commands.json", database(&format!("cc {flags}"))),
        ("compile_flags.txt", words.join("\n")),
        ("racelens.toml", format!("flags = {words:?}")),
    ] {
        let workspace = Workspace::new(&[("a.c", "a"), (name, &text)]);
        write_script(&workspace, "../spy", "echo \"$(pwd) $*\" >> $ROOT/log; echo '#define A'");
        let loader = Loader::new(Some(workspace.root.join("../spy")), &[]);
        loader.load(std::slice::from_ref(&workspace.root)).unwrap();
        let log = fs::read_to_string(workspace.root.join("log")).unwrap();
        assert_eq!(log, "/ -pthread -O2 -E -dM -v -x c -\n", "{name}");
    }
}

#[test]
fn the_settings_file_cannot_name_a_compiler_and_a_relative_one_is_refused() {
    let workspace = workspace_with_programs();
    let loader = Loader::new(Some("./cc".into()), &[]);
    let error = loader.load(std::slice::from_ref(&workspace.root)).unwrap_err();
    assert_eq!(error.cause, "name the compiler by an absolute path, or by a name on PATH");
    workspace.write("racelens.toml", "compiler = '$ROOT/cc'");
    assert!(workspace.error("").starts_with("racelens.toml:1: unknown key `compiler`"));
}

/// It runs another test in a process of its own, since `PATH` belongs to the whole process.
#[test]
fn relative_entries_of_path_are_passed_over() {
    let workspace = workspace_with_programs();
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "folders::named_files_are_taken_alone_and_once"])
        .current_dir(&workspace.root)
        .env("PATH", format!(".::bin:{}", std::env::var("PATH").unwrap()))
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains(" 1 passed"), "{output:?}");
    assert!(!workspace.root.join("ran").exists());
}
