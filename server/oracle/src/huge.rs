//! Input at and just past the limits of `docs/limits.md`, with what a check must say about it.

use std::fs::{self, File};
use std::io;
use std::path::Path;

/// The source file of every case.
pub const MAIN: &str = "main.c";
/// What a check says of a case inside the limits.
pub const RACE: &str = "data race on `hits`";

pub struct Case {
    pub name: &'static str,
    pub expected: Expected,
    files: fn() -> Files,
}

#[derive(Clone, Copy)]
pub enum Expected {
    Race,
    /// Exit status 2, and a message with these words.
    Refusal {
        file: &'static str,
        cause: &'static str,
    },
}

enum Contents {
    Text(String),
    /// So many bytes, which need no room on the disk.
    Zeros(u64),
}

type Files = Vec<(String, Contents)>;

impl Case {
    /// The case whose name starts so.
    pub fn named(start: &str) -> Option<&'static Self> {
        CASES.iter().find(|case| case.name.starts_with(start))
    }

    pub fn write(&self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(folder)?;
        (self.files)().into_iter().try_for_each(|(name, contents)| match contents {
            Contents::Text(text) => fs::write(folder.join(name), text),
            Contents::Zeros(bytes) => File::create(folder.join(name))?.set_len(bytes),
        })
    }
}

const fn inside(name: &'static str, files: fn() -> Files) -> Case {
    Case { name, expected: Expected::Race, files }
}

const fn past(name: &'static str, cause: &'static str, files: fn() -> Files) -> Case {
    past_in(name, MAIN, cause, files)
}

const fn past_in(
    name: &'static str,
    file: &'static str,
    cause: &'static str,
    files: fn() -> Files,
) -> Case {
    Case { name, expected: Expected::Refusal { file, cause }, files }
}

pub const CASES: &[Case] = &[
    inside("An expression of 20,000 terms", || {
        racy("int n;", &format!("hits = n{};", " + n".repeat(20_000)))
    }),
    inside("A condition of 20,000 terms", || {
        racy(
            "int n;",
            &format!("if (!n{}) hits++;", each(20_000, |n| format!(" && n != {}", n + 1))),
        )
    }),
    inside("A chain of 10,000 calls", || {
        let chain = each(10_000, |n| format!("void f{}(void) {{ f{n}(); }}\n", n + 1));
        racy(&format!("void f0(void) {{ hits++; }}\n{chain}"), "f10000();")
    }),
    inside("250,000 lines: 25,000 functions", || {
        let steps = "    x = x * 3 + 1;\n".repeat(6);
        let functions = each(25_000, |n| format!("int f{n}(int x) {{\n{steps}    return x;\n}}\n"));
        racy(&functions, &(each(25_000, |n| format!("f{n}({n});\n")) + "hits++;"))
    }),
    inside("250,000 lines: one straight function", || {
        racy("unsigned x;", &(each(250_000, |n| format!("x = x * 3 + {n};\n")) + "hits++;"))
    }),
    inside("250,000 lines: one function of branches", || {
        racy("int x, y;", &(each(125_000, |n| format!("if (x > {n})\n    y++;\n")) + "hits++;"))
    }),
    inside("250,000 lines: one function of locals", || {
        let locals = each(250_000, |n| format!("int v{} = v{n} ^ {n};\n", n + 1));
        racy("", &format!("int v0 = hits;\n{locals}hits = v250000;"))
    }),
    inside("250,000 lines: one function of loops", || {
        racy("", &"for (int i = 0; i < 9; i++)\n    hits++;\n".repeat(125_000))
    }),
    inside("250,000 lines: one function of critical sections", || {
        let section = "pthread_mutex_lock(&m);\nhits++;\npthread_mutex_unlock(&m);\n";
        racy("pthread_mutex_t m;", &section.repeat(83_334))
    }),
    inside("250,000 lines: one function of casts", || {
        racy("", &("arg = *(void **)arg;\n".repeat(250_000) + "hits++;"))
    }),
    inside("250,000 lines: one function of pointer steps", || {
        racy("int a[250000];", &format!("int *p = a;\n{}hits++;", "*p++ = 1;\n".repeat(250_000)))
    }),
    inside("250,000 lines: one function of allocations", || {
        let list = "void *malloc(size_t);\nstruct node { struct node *next; } *head;";
        let push = "p = malloc(sizeof *p);\np->next = head;\nhead = p;\n";
        racy(list, &format!("struct node *p;\n{}hits++;", push.repeat(83_334)))
    }),
    inside("250,000 lines: one switch", || {
        let cases = each(125_000, |n| format!("case {n}:\n    hits = {n}; break;\n"));
        racy("", &format!("switch ((long)arg) {{\n{cases}}}"))
    }),
    inside("250,000 lines: globals", || {
        racy(&each(250_000, |n| format!("int g{n} = {n};\n")), "hits++;")
    }),
    inside("250,000 lines: globals that are written", || {
        racy(
            &each(125_000, |n| format!("int g{n};\n")),
            &(each(125_000, |n| format!("g{n}++;\n")) + "hits++;"),
        )
    }),
    inside("250,000 lines: one table", || {
        racy(&format!("int *table[] = {{\n{}}};", "&hits,\n".repeat(250_000)), "hits = *table[7];")
    }),
    inside("Pointers with up to 8,000 targets each", || {
        let all = each(8_000, |n| format!("int g{n}, *p{};\n", n + 1));
        let chain = each(8_000, |n| format!("p{} = arg ? p{n} : &g{n};\n", n + 1));
        let holder = "struct { int *pointer; } holder, *way = &holder;";
        let last = "way->pointer = p8000;\n*holder.pointer = 1;";
        racy(&format!("int *p0 = &hits;\n{all}{holder}"), &(chain + last))
    }),
    past("A binary file", "binary", || vec![text(MAIN, "\x7fELF\x02\x01\x01\0\0\0\0")]),
    past_in("A header that includes itself", "loop.h", "includes itself", || {
        with(racy("#include \"loop.h\"", ""), [text("loop.h", "#include \"loop.h\"\n".repeat(2))])
    }),
    past("A macro that doubles forty times", "macro expansion exceeds", || {
        racy(&doubling(40), "M40")
    }),
    past("A file of over 64 MiB", "larger than", || {
        vec![(MAIN.into(), Contents::Zeros((64 << 20) + 1))]
    }),
    past("Over 10 million tokens in a file", "10000000 tokens", || {
        racy(&";;;;;;;;;;\n".repeat(1_000_000), "")
    }),
    past("Over 10 million tokens in a unit", "10000000 tokens", || {
        racy(&doubling(16), &"M16\n".repeat(153))
    }),
    past_in("201 nested includes", "200.h", "200 nested includes", || {
        let header = |n| text(&format!("{n}.h"), format!("#include \"{}.h\"\n", n + 1));
        with(racy("#include \"1.h\"", ""), (1..=200).map(header).chain([text("201.h", "")]))
    }),
    past("Over 4 million tokens from one macro", "4000000 tokens", || racy(&doubling(21), "M21")),
    past("Over 100 million steps of preprocessing", "100000000 steps", || {
        racy(&doubling(19).replace("M0 ;", "M0"), &"M19\n".repeat(100))
    }),
    past("1,002 nested macro uses", "nested deeper", || {
        racy("#define F(x) x", &nested("F(", "hits++;", ")", 1_002))
    }),
    past("1,001 nested operators in an `#if`", "nested deeper", || {
        racy(&format!("#if {}\n#endif", nested("(", "1", ")", 1_001)), "")
    }),
    past("1,001 problems of preprocessing", "1000 problems", || {
        racy(&"#error\n".repeat(1_001), "")
    }),
    past("Over 4 million tokens in a function", "4000000 tokens", || {
        racy("", &"hits = 1;\n".repeat(1_000_000))
    }),
    past("2,001 nested brackets", "nested more than", || {
        racy("", &(nested("(", "hits++", ")", 2_001) + ";"))
    }),
    past("2,001 nested statements", "nested more than", || {
        racy("", &nested("if (hits) ", "hits++;", "", 2_001))
    }),
    past("100,001 operators in a chain", "chain is longer", || {
        racy("int n;", &format!("hits = n{};", " + n".repeat(100_001)))
    }),
    past("257 nested arrays", "types are nested", || {
        racy(&format!("int a{};", "[1]".repeat(257)), "")
    }),
    past("Over 200,000 cleanup calls", "cleanups run", || {
        let scope = "{ int v __attribute__((cleanup(end))); if (hits) return 0;\n";
        racy("void end(int *v) {}", &nested(scope, "", "}", 640))
    }),
    past("Over 1,048,576 values from a range", "ranges fill", || {
        racy("char a[] = { [0 ... 1048577] = 1 };", "")
    }),
    past("501 syntax errors", "too many syntax errors", || racy("", &"hits = ;\n".repeat(501))),
    past_in("A compile database of over 512 MiB", DATABASE, "larger than", || {
        with(racy("", ""), [(DATABASE.into(), Contents::Zeros((512 << 20) + 1))])
    }),
    past_in("65 response files", ".rsp", "response files", || {
        let database = r#"[{"directory": ".", "file": "main.c", "command": "cc @1.rsp main.c"}]"#;
        let files = (1..65).map(|n| text(&format!("{n}.rsp"), format!("@{}.rsp", n + 1)));
        with(racy("", ""), files.chain([text("65.rsp", ""), text(DATABASE, database)]))
    }),
];

const DATABASE: &str = "compile_commands.json";

/// A program that races if the body of its thread writes `hits`.
fn racy(declarations: &str, body: &str) -> Files {
    let source = format!(
        "#include <pthread.h>\nint hits;\n{declarations}\n\
         void *worker(void *arg) {{\n{body}\nreturn arg;\n}}\n\
         int main(void) {{\npthread_t t;\npthread_create(&t, NULL, worker, NULL);\nreturn hits;\n}}\n"
    );
    vec![text(MAIN, source)]
}

fn text(name: &str, text: impl Into<String>) -> (String, Contents) {
    (name.to_owned(), Contents::Text(text.into()))
}

fn with(mut files: Files, more: impl IntoIterator<Item = (String, Contents)>) -> Files {
    files.extend(more);
    files
}

fn each(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(line).collect()
}

fn nested(open: &str, middle: &str, close: &str, depth: usize) -> String {
    [&open.repeat(depth), middle, &close.repeat(depth)].concat()
}

/// Macros of which `Mn` gives 2 to the n-th semicolons.
fn doubling(times: usize) -> String {
    "#define M0 ;\n".to_owned() + &each(times, |n| format!("#define M{} M{n} M{n}\n", n + 1))
}
