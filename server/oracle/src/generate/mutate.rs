//! Small random changes that keep a program valid C, and often make it just unsafe.

use super::choices::instantiate;
use crate::model::{Block, Expr, Function, Kind, Op, Program, Statement, Variable};
use crate::parse::parse;
use fastrand::Rng;

const INSERTIONS: &str = "<? TOUCH(x); ~ TOUCH(x); ~ TOUCH(x); ~ TOUCH(y); ~ UNLOCK(m); LOCK(m); ~ LOCK(m); UNLOCK(m); ~ \
    LOCK(m); TOUCH(x); UNLOCK(m); ~ LOCK(n); UNLOCK(n); ~ if (choose()) pthread_exit(NULL); ?>";

/// Names that can stand in for each other.
const SWAPS: [&[&str]; 11] = [
    &["pthread_rwlock_wrlock", "pthread_rwlock_rdlock"],
    &["memory_order_release", "memory_order_relaxed"],
    &["memory_order_acquire", "memory_order_relaxed"],
    &["memory_order_seq_cst", "memory_order_relaxed"],
    &["memory_order_acq_rel", "memory_order_release"],
    &["__ATOMIC_RELEASE", "__ATOMIC_RELAXED"],
    &["__ATOMIC_ACQUIRE", "__ATOMIC_RELAXED"],
    &["count", "extra"],
    &["extra", "count"],
    &["left", "right"],
    &["right", "left"],
];

/// `shared` holds the globals that every template may use.
pub fn mutate(program: &mut Program, shared: &[Variable], rng: &mut Rng) {
    // A function is chosen in proportion to its size.
    let sizes: Vec<_> = program.functions.iter_mut().map(Function::statement_count).collect();
    let mut nth = rng.usize(..sizes.iter().sum::<usize>().max(1));
    let Some(index) =
        sizes.iter().position(|size| nth.checked_sub(*size).map(|rest| nth = rest).is_none())
    else {
        return;
    };
    let function = &mut program.functions[index];
    match rng.u8(..14) {
        0 | 1 => function.edit_statement(nth, |block, at| _ = block.remove(at)),
        2..=4 => function.edit_statement(nth, |block, at| block.swap(at, at.saturating_sub(1))),
        5 => {
            let mut moved = Vec::new();
            function.edit_statement(nth, |block, at| moved.push(block.remove(at)));
            insert(function, moved, rng);
        }
        6 => function.edit_statement(nth, |block, at| block.insert(at, block[at].clone())),
        7 => enclose(function, nth, "if (choose()) {}"),
        8 => enclose(function, nth, "for (int again = 0; again < 2; again++) {}"),
        9 => {
            let inserted = snippet(&instantiate(INSERTIONS, rng, false)).body;
            insert(function, inserted, rng);
        }
        10 => drop_locking(function, rng),
        11 => function.edit_statement(nth, |block, at| weaken(&mut block[at])),
        _ => {
            let variables = shared
                .iter()
                .chain(&program.globals)
                .chain(&function.locals)
                .cloned()
                .collect::<Vec<_>>();
            change_leaf(function, &variables, rng);
        }
    }
}

pub fn snippet(statements: &str) -> Function {
    parse(&format!("void snippet(void) {{ {statements} }}"))
        .expect("snippets are valid")
        .functions
        .remove(0)
}

pub fn insert(function: &mut Function, statements: Block, rng: &mut Rng) {
    let nth = rng.usize(..=function.statement_count());
    let mut statements = Some(statements);
    function.edit_statement(nth, |block, at| {
        _ = block.splice(at..at, statements.take().into_iter().flatten())
    });
    function.body.extend(statements.into_iter().flatten());
}

fn enclose(function: &mut Function, nth: usize, wrapper: &str) {
    let Function { locals, mut body, .. } = snippet(wrapper);
    if locals.iter().any(|new| function.locals.iter().any(|old| old.name == new.name)) {
        return;
    }
    function.locals.extend(locals);
    function.edit_statement(nth, |block, at| {
        body[0].blocks[0].push(block.remove(at));
        block.insert(at, body.remove(0));
    });
}

/// Tests a loop's condition one time only, or negates a branch.
fn weaken(statement: &mut Statement) {
    match statement.kind {
        Kind::While => {
            statement.kind = Kind::If;
            statement.blocks.push(Vec::new());
        }
        Kind::If => statement.blocks.swap(0, 1),
        _ => {}
    }
}

/// Removes every lock and unlock of one mutex from a function, or moves them all to another.
fn drop_locking(function: &mut Function, rng: &mut Rng) {
    fn mutex_of(expr: &Expr) -> Option<&Expr> {
        let locking = ["pthread_mutex_lock", "pthread_mutex_unlock", "enter", "leave"];
        matches!(&expr.op, Op::Call(name) if locking.contains(&name.as_str()))
            .then(|| &expr.operands[0])
    }
    let mut mutexes = Vec::new();
    function.each_expr(|expr| mutexes.extend(mutex_of(expr).cloned()));
    let Some(mutex) = rng.choice(mutexes) else { return };
    if rng.bool() {
        function.each_block(|block| {
            block.retain(|statement| statement.exprs.first().and_then(mutex_of) != Some(&mutex))
        });
    } else {
        let other = snippet("&outer;").body.remove(0).exprs.remove(0);
        function.each_expr_mut(|expr| {
            if mutex_of(expr) == Some(&mutex) {
                expr.operands[0] = other.clone();
            }
        });
    }
}

fn replacements(op: &Op, variables: &[Variable]) -> Vec<Op> {
    let swapped = |name: &String, make: fn(String) -> Op| -> Vec<Op> {
        let group = SWAPS.iter().find(|group| group[0] == name);
        group.map_or(Vec::new(), |group| vec![make(group[1].to_owned())])
    };
    match op {
        Op::Number(number) => vec![Op::Number(number + 1), Op::Number((number - 1).abs())],
        Op::Binary("<") => vec![Op::Binary("<=")],
        Op::Binary("==") => vec![Op::Binary("!=")],
        Op::Call(name) => swapped(name, Op::Call),
        Op::Arrow(name) => swapped(name, Op::Arrow),
        Op::Dot(name) => swapped(name, Op::Dot),
        Op::Name(name) => match variables.iter().rfind(|variable| variable.name == *name) {
            None => swapped(name, Op::Name),
            // These may point to objects of different types.
            Some(old) if matches!(&*old.ty, "void *" | "callback_t " | "long ") => Vec::new(),
            Some(old) => variables
                .iter()
                .filter(|new| {
                    new.name != old.name
                        && new.ty == old.ty
                        && new.dimensions.len() == old.dimensions.len()
                })
                .map(|new| Op::Name(new.name.clone()))
                .collect(),
        },
        _ => Vec::new(),
    }
}

/// Changes one number, operator or name to another of its kind.
fn change_leaf(function: &mut Function, variables: &[Variable], rng: &mut Rng) {
    let mut candidates = 0;
    function
        .each_expr(|expr| candidates += usize::from(!replacements(&expr.op, variables).is_empty()));
    let (chosen, mut passed) = (rng.usize(..candidates.max(1)), 0);
    function.each_expr_mut(|expr| {
        if let Some(new) = rng.choice(replacements(&expr.op, variables)) {
            if passed == chosen {
                expr.op = new;
            }
            passed += 1;
        }
    });
}
