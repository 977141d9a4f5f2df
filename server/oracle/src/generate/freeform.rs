//! A template with no plan: a random tree of threads that do random things.

use fastrand::Rng;

pub fn template(rng: &mut Rng) -> String {
    let threads = rng.usize(1..=3);
    let mut children = vec![Vec::new(); threads + 1];
    for thread in 1..=threads {
        children[rng.usize(..thread)].push(thread);
    }
    let mut text = "pthread_barrier_t b; pthread_once_t o = PTHREAD_ONCE_INIT;\n".to_owned();
    text += &format!("void setup(void) {{ {} }}\n", simple_action(rng));
    for (thread, children) in children.iter().enumerate() {
        let mut actions: Vec<_> = (0..rng.usize(1..=3)).map(|_| action(rng)).collect();
        for child in children {
            let start = rng.usize(..=actions.len());
            actions.insert(start, format!("pthread_t t{child}; START(t{child}, thread{child});"));
            if rng.u8(..4) > 0 {
                actions.insert(rng.usize(start + 1..=actions.len()), format!("JOIN(t{child});"));
            }
        }
        // These sections may span creations and joins, and overlap each other.
        for mutex in ["outer", "n"] {
            if rng.bool() {
                let start = rng.usize(..actions.len());
                actions.insert(start, format!("LOCK({mutex});"));
                actions.insert(rng.usize(start + 1..=actions.len()), format!("UNLOCK({mutex});"));
            }
        }
        let body = actions.join("\n");
        text += &match thread {
            0 => format!(
                "void run(void) {{ pthread_barrier_init(&b, NULL, <? 2 ~ 2 ~ 3 ?>);\n{body} }}\n"
            ),
            _ => format!("THREAD(thread{thread}) {{ {body} }}\n"),
        };
    }
    text
}

fn simple_action(rng: &mut Rng) -> &'static str {
    ["TOUCH(x);", "READ(y);", "LOCK(m); TOUCH(x); UNLOCK(m);", "LOCK(m); TOUCH(y); UNLOCK(m);"]
        [rng.usize(..4)]
}

fn action(rng: &mut Rng) -> String {
    match rng.u8(..10) {
        0 | 1 => "WAIT(b);".to_owned(),
        2 => "ONCE(o, setup);".to_owned(),
        3 => format!("if (<? choose() ~ y ~ y == 0 ?>) {{ {} }}", action(rng)),
        4 => "LOCK(m); int seen = y; UNLOCK(m); if (seen <? == ~ != ?> 0) TOUCH(x);".to_owned(),
        _ => simple_action(rng).to_owned(),
    }
}
