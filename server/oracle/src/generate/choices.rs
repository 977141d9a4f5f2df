//! Turns a template into plain C, by expanding its shorthands and making its choices.
//!
//! `<? a ~ b ?>` is either alternative. `<! safe ~ trap ~ trap !>` is mostly the first. Choices with
//! the same label right after the opening sign, as in `<?kind`, take the same alternative.

use fastrand::Rng;
use std::collections::BTreeMap;

/// The share of trap choices that take a trap, in per cent.
const TRAP_SHARE: u8 = 22;

/// `$1`, `$2` and `$3` are the arguments. A name comes before those that it ends with or uses.
const SHORTHANDS: [(&str, &str); 11] = [
    ("THREAD", "void *$1(void *arg)"),
    ("TOUCH", "<? WRITE($1) ~ WRITE($1) ~ READ($1) ?>"),
    ("WRITE", "<? $1 = 1 ~ $1 = 2 ~ $1++ ~ store(&$1, 1) ?>"),
    (
        "READ",
        "<? putchar($1) ~ putchar($1) ~ putchar($1) ~ putchar(load(&$1)) ~ assert($1 < 2) ~ assert($1 != 0) ~ \
         assert($1 >= 0) ~ assert(<? $1 == 0 ~ $1 == 1 ~ $1 != 1 ~ $1 == 2 ?>) ?>",
    ),
    ("UNLOCK", "<?wrap pthread_mutex_unlock(&$1) ~ pthread_mutex_unlock(&$1) ~ leave(&$1) ?>"),
    ("LOCK", "<?wrap pthread_mutex_lock(&$1) ~ pthread_mutex_lock(&$1) ~ enter(&$1) ?>"),
    ("START", "SPAWN($1, $2, NULL)"),
    (
        "SPAWN",
        "<?spawn pthread_create(&$1, NULL, $2, $3) ~ pthread_create(&$1, NULL, $2, $3) ~ pthread_create(&$1, NULL, $2, $3) ~ spawn(&$1, $2, $3) ~ $1 = launch($2, $3) ?>",
    ),
    (
        "JOIN",
        "<? pthread_join($1, NULL) ~ pthread_join($1, NULL) ~ pthread_join($1, NULL) ~ finish($1) ?>",
    ),
    ("WAIT", "<?meet pthread_barrier_wait(&$1) ~ pthread_barrier_wait(&$1) ~ meet(&$1) ?>"),
    ("ONCE", "<?once pthread_once(&$1, $2) ~ pthread_once(&$1, $2) ~ ensure(&$1, $2) ?>"),
];

pub fn instantiate(template: &str, rng: &mut Rng, traps: bool) -> String {
    let mut text = template.to_owned();
    for (name, body) in SHORTHANDS {
        text = expand(&text, name, body);
    }
    let mut labelled = BTreeMap::new();
    // The last choice to open has no other inside it.
    while let Some(start) = text.rfind("<?").max(text.rfind("<!")) {
        let is_trap = text[start..].starts_with("<!");
        let end = start
            + text[start..]
                .find(if is_trap { "!>" } else { "?>" })
                .expect("templates close their choices");
        let (label, body) = text[start + 2..end]
            .split_once(char::is_whitespace)
            .expect("a space follows the label");
        let alternatives: Vec<_> = body.split('~').collect();
        let mut index = match is_trap {
            false => rng.usize(..alternatives.len()),
            true if traps && rng.u8(..100) < TRAP_SHARE => rng.usize(1..alternatives.len()),
            true => 0,
        };
        if !label.is_empty() {
            index = *labelled.entry(label.to_owned()).or_insert(index);
        }
        let chosen = alternatives[index].trim().to_owned();
        text.replace_range(start..end + 2, &chosen);
    }
    text
}

fn expand(mut text: &str, name: &str, body: &str) -> String {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once(&format!("{name}(")) {
        let (mut depth, mut start, mut number, mut filled) = (0, 0, 0, body.to_owned());
        for (index, c) in rest.char_indices() {
            if depth == 0 && matches!(c, ',' | ')') {
                number += 1;
                filled = filled.replace(&format!("${number}"), rest[start..index].trim());
                start = index + 1;
                if c == ')' {
                    break;
                }
            }
            depth += i32::from(c == '(') - i32::from(c == ')');
        }
        expanded += before;
        expanded += &filled;
        text = &rest[start..];
    }
    expanded + text
}
