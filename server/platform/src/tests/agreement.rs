//! What a prototype can tell about a row.

use super::headers::{Kind, Prototype};
use crate::*;

/// Where the row contradicts the prototype, or leaves one of its pointers out.
pub fn disagreements(model: &Model, prototype: &Prototype) -> Vec<String> {
    let mut found = Vec::new();
    let kind = |argument: u8| prototype.parameters.get(usize::from(argument)).copied();
    let mut refuse = |argument: u8, why: &str| found.push(format!("{} {why}", argument + 1));
    for effect in model.effects.iter().filter(|effect| !effect.and_later) {
        let changes = matches!(effect.kind, EffectKind::Write | EffectKind::Free);
        match kind(effect.argument) {
            Some(Kind::Pointer { is_const: true, .. })
                if changes && !matches!(effect.extent, Extent::Indirect | Extent::Field { .. }) =>
            {
                refuse(effect.argument, "is const");
            }
            Some(Kind::Pointer { is_untyped: true, .. }) if effect.extent == Extent::Pointee => {
                refuse(effect.argument, "has no size");
            }
            Some(Kind::Number | Kind::Function) => refuse(effect.argument, "points to no data"),
            _ => {}
        }
        let sizes = match effect.extent {
            Extent::Bytes(size) => vec![size],
            Extent::Elements { size, count } => vec![size, count],
            _ => vec![],
        };
        for size in sizes.into_iter().filter(|&size| kind(size) != Some(Kind::Number)) {
            refuse(size, "is no size");
        }
    }
    let (routines, mentioned) = (routines(model), mentioned(model));
    for (argument, &kind) in (0..).zip(&prototype.parameters) {
        let is_routine = routines.contains(&argument);
        let is_accessed =
            |it: &Effect| it.argument == argument || (it.and_later && it.argument < argument);
        let is_used = mentioned.contains(&argument) || model.effects.iter().any(is_accessed);
        match kind {
            Kind::Function | Kind::Signature if !is_routine => refuse(argument, "is never called"),
            Kind::Number if is_routine => refuse(argument, "is no function"),
            Kind::Pointer { .. } if !is_used && !is_routine => refuse(argument, "is left out"),
            _ => {}
        }
    }
    let is_number = matches!(model.returns, Returns::Number | Returns::Zero);
    match prototype.result {
        _ if matches!(model.action, Action::Join { result: Some(RESULT), .. }) => {}
        Kind::Pointer { .. } | Kind::Function if is_number => {
            found.push("result is a pointer".to_owned());
        }
        Kind::Number if !is_number && model.returns != Returns::Unknown => {
            found.push("result is no pointer".to_owned());
        }
        _ => {}
    }
    found
}

fn actions(model: &Model) -> impl Iterator<Item = &Action> {
    std::iter::once(&model.action).chain(&model.callbacks)
}

/// The arguments that are run, or that hold what is run.
fn routines(model: &Model) -> Vec<u8> {
    let of = |action: &Action| match *action {
        Action::Create { routine, .. }
        | Action::Once { routine, .. }
        | Action::Callback {
            routine:
                Routine::Argument(routine) | Routine::StoredIn(routine) | Routine::Field(routine, _),
            ..
        } => vec![routine],
        Action::Callback { routine: Routine::Arguments(first, last), .. } => {
            (first..=last).collect()
        }
        _ => vec![],
    };
    actions(model).flat_map(of).collect()
}

/// The arguments that the row hands on or acts on, without an access.
fn mentioned(model: &Model) -> Vec<u8> {
    let mut found = Vec::new();
    let source = |value| match value {
        Returns::Argument(it)
        | Returns::Inside(it)
        | Returns::StoredAt(it)
        | Returns::Field(it, _) => Some(it),
        _ => None,
    };
    found.extend(source(model.returns));
    for flow in &model.flows {
        match *flow {
            Flow::Keep { argument, .. } | Flow::Attach { argument } => found.push(argument),
            Flow::Store { value, .. } | Flow::StoreField { value, .. } => {
                found.extend(source(value))
            }
            _ => {}
        }
    }
    for action in actions(model) {
        match action {
            Action::Create { handle, argument, .. } => found.extend(handle.iter().chain(argument)),
            Action::Join { handle, result, .. } => found.extend(result.iter().chain([handle])),
            Action::ExitThread { result } => found.extend(result),
            Action::BindEvent { event, event_loop } => found.extend([event, event_loop]),
            Action::RunEventLoop { event_loop } => found.extend(event_loop),
            Action::Callback { passed, when, .. } => {
                found.extend(passed.iter().filter_map(|passed| match *passed {
                    Passed::Argument(it) | Passed::Inside(it) => Some(it),
                    _ => None,
                }));
                if let When::InEventLoop { event, event_loop } = when {
                    found.extend(event.iter().chain(event_loop));
                }
            }
            _ => {}
        }
    }
    found
}
