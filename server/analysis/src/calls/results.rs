//! What a library function returns, and how a lock, a join or a wait can fail.

use racelens_platform::{Action, Model, Returns};

use super::{Control, Operands, OutsideCall, pointee_name};
use crate::values::Range;

const O_CREAT: i64 = 0o100;
const EDEADLK: i32 = 35;
const EOWNERDEAD: i32 = 130;
const ENOTRECOVERABLE: i32 = 131;

fn hull(errors: impl Iterator<Item = i32>) -> Option<Range> {
    errors.map(|error| Range::only(error.into())).reduce(Range::join)
}

impl OutsideCall<'_> {
    pub(super) fn results(
        &self,
        model: &Model,
        operands: &mut impl Operands,
        control: &mut Control,
    ) {
        let success = if model.errors == [0] { Range::NOT_ZERO } else { Range::only(0) };
        let errors = hull(model.errors.iter().copied().filter(|&error| error != EDEADLK));
        let failure = |may_fail: bool| may_fail.then_some(errors.unwrap_or(Range::NOT_ZERO));
        control.result = Some(success);
        match model.action {
            Action::Lock { lock, may_fail, .. } => {
                let (is_checked, is_robust) = self.kind_of_lock(lock, operands);
                control.failure = failure(may_fail);
                // A try-lock says that the lock is busy instead.
                let waits = !may_fail || self.call.arguments.len() > 1;
                control.failure_if_held =
                    hull((is_checked && waits).then_some(EDEADLK).into_iter());
                control.recovery = hull(is_robust.then_some(EOWNERDEAD).into_iter());
                if is_robust && !self.facts.calls("pthread_mutex_consistent") {
                    let lost = Range::only(ENOTRECOVERABLE.into());
                    control.failure = Some(control.failure.map_or(lost, |it| it.join(lost)));
                }
            }
            Action::Join { may_fail, .. } => control.failure = failure(may_fail),
            Action::WaitSemaphore { may_fail, .. } => {
                let is_interrupted = self.facts.has_handlers && errors.is_some();
                control.failure = failure(may_fail || is_interrupted);
            }
            // The mutex is held again whatever it returns.
            Action::CondWait { lock } if self.kind_of_lock(lock, operands) != (false, false) => {
                control.result = Some(Range::of_type(self.call.returns))
            }
            Action::CondWait { .. } if errors.is_some() => {
                control.result = errors.map(|errors| errors.join(success))
            }
            _ if model.returns == Returns::Zero => {}
            _ => control.result = Some(Range::of_type(self.call.returns)),
        }
        // The row does not say what its success looks like.
        if control.failure.is_none() && model.errors.is_empty() && model.returns != Returns::Zero {
            control.result = Some(Range::of_type(self.call.returns));
        }
    }

    /// The value that the semaphore of a `sem_open` starts at, if it is surely a new one.
    pub fn opened_at(&self, operands: &mut impl Operands) -> Option<Range> {
        let Action::OpenSemaphore { flags, value } = self.model?.action else { return None };
        let creates = self.range(flags, operands).constant()? & O_CREAT != 0;
        (creates && !self.facts.reopens_semaphores).then(|| self.range(value, operands))
    }

    /// Whether it may check for errors, and whether it may be robust.
    fn kind_of_lock(&self, index: u8, operands: &mut impl Operands) -> (bool, bool) {
        let Some(argument) = self.argument(index) else { return (false, false) };
        let targets = operands.targets(argument.value);
        let objects = operands.memory().objects_of(targets);
        let is_rwlock = pointee_name(argument) == Some("pthread_rwlock_t");
        (is_rwlock || self.facts.checked.may_meet(&objects), self.facts.robust.may_meet(&objects))
    }
}
