//! Random expressions and records, which must mean what the compiler says.

use std::fmt::Write;

use fastrand::Rng;

use crate::execution::agrees_with_the_compiler;

const INTEGERS: [(&str, u32); 10] = [
    ("_Bool", 1),
    ("char", 8),
    ("unsigned char", 8),
    ("short", 16),
    ("unsigned short", 16),
    ("int", 32),
    ("unsigned", 32),
    ("long", 64),
    ("unsigned long", 64),
    ("long long", 64),
];

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn run(source: &str) {
    // The folder stays if the test fails.
    let folder = tempfile::tempdir().unwrap().keep();
    let path = folder.join("main.c");
    std::fs::write(&path, format!("void out(long long);\n{source}")).unwrap();
    agrees_with_the_compiler(&path);
    std::fs::remove_dir_all(folder).unwrap();
}

/// Operands are joined without parentheses, so precedence is tested too.
fn expression(random: &mut Rng, depth: u32, leaves: &[&str]) -> String {
    const OPERATORS: [&str; 14] =
        ["+", "-", "*", "&", "|", "^", "<", "<=", ">", ">=", "==", "!=", "&&", "||"];
    if depth == 0 {
        return pick(random, leaves).into();
    }
    let [a, b, c] = [(); 3].map(|()| expression(random, depth - 1, leaves));
    match random.u32(..12) {
        0 => format!("{} {a}", pick(random, &["-", "+", "~", "!"])),
        1 => format!("({}) {a}", pick(random, &INTEGERS).0),
        2 => format!("(T{}) {} {a}", random.usize(..INTEGERS.len()), pick(random, &["-", "+", ""])),
        3 => format!("({a})"),
        4 => format!("{a} ? {b} : {c}"),
        5 => format!("(({a}) {} (({b}) & 7))", pick(random, &["<<", ">>"])),
        6 => format!("(({a}) {} ((({b}) & 7) + 2))", pick(random, &["/", "%"])),
        7 => format!("sizeof ({a})"),
        _ => format!("{a} {} {b}", pick(random, &OPERATORS)),
    }
}

#[test]
fn expressions() {
    let mut random = Rng::with_seed(1);
    let numbers = ["0", "1", "7", "'x'", "200u", "0x7fffffff", "0xffffffff", "4294967296", "3ul"];
    let variables = ["v0", "v1", "(v2)", "v3", "v4", "(v5)", "v6", "v7", "v8", "v9", "2"];
    let (mut source, mut body) = (String::new(), String::new());
    for (index, (name, _)) in INTEGERS.iter().enumerate() {
        _ = writeln!(source, "typedef {name} T{index}; T{index} v{index} = {}ul;", random.u64(..));
    }
    for case in 0..700 {
        let constant = expression(&mut random, 3, &numbers);
        _ = writeln!(
            source,
            "enum {{ E{case} = ({constant}) & 0xffff }}; long g{case} = {constant};"
        );
        _ = writeln!(body, "out(E{case}); out(g{case}); out({constant});");
        let (target, operator) = (random.u32(..10), pick(&mut random, &["=", "+=", "^=", "-="]));
        let value = expression(&mut random, 3, &variables);
        _ = writeln!(body, "out({value}); out(v{target} {operator} {value});");
    }
    run(&format!("{source}int main(void) {{\n{body}}}\n"));
}

#[test]
fn layouts() {
    let mut random = Rng::with_seed(2);
    let others = ["float", "double", "long double", "void *", "__int128", "_Complex float", "wide"];
    let mut source = String::from("typedef short wide __attribute__((vector_size(16)));\n");
    let mut body = String::new();
    for record in 0..600 {
        let mut members = String::new();
        for member in 0..random.u32(1..7) {
            let (integer, bits) = pick(&mut random, &INTEGERS);
            let attribute =
                pick(&mut random, &["aligned(8)", "aligned(2)", "packed", "", "", "", "", ""]);
            let (declaration, has_address) = match random.u32(..9) {
                0..3 => (format!("{integer} m{member} : {}", random.u32(1..=bits)), false),
                3 => (format!("{integer} : {}", random.u32(0..=bits) * random.u32(0..2)), false),
                4 => (format!("{} m{member}", pick(&mut random, &others)), true),
                5 if record > 0 => (format!("R{} m{member}", random.u32(..record)), true),
                6 => (format!("{integer} m{member}[{}]", random.u32(..4)), true),
                _ => (format!("{integer} m{member}"), true),
            };
            _ = write!(members, "{declaration} __attribute__(({attribute})); ");
            if has_address {
                _ = writeln!(body, "out(__builtin_offsetof(R{record}, m{member}));");
            }
        }
        let keyword = pick(&mut random, &["struct", "struct", "struct", "union"]);
        let attribute = pick(&mut random, &["packed", "aligned(32)", "", "", "", ""]);
        let pack = pick(&mut random, &["1", "2", "4", "", "", "", "", "", ""]);
        _ = writeln!(source, "#pragma pack({pack})");
        _ = writeln!(
            source,
            "typedef {keyword} {{ {members}}} __attribute__(({attribute})) R{record};"
        );
        _ = writeln!(
            body,
            "out(sizeof(R{record}) * 1000000 + {record} * 1000 + _Alignof(R{record}));"
        );
    }
    run(&format!("{source}int main(void) {{\n{body}}}\n"));
}
