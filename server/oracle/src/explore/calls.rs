//! Compiles calls, most of which are of the platform and become a few instructions.

use super::Step;
use super::compile::Instruction::{
    Abort, Allocate, Assert, Binary, Call, Copy, ExitThread, Free, Load, OwnCopy, Pop,
    Primitive as Do, Push, ReadBlock, Reallocate, Store, WriteBlock, Zeroes,
};
use super::compile::{Compiler, UNKNOWN, function_named};
use super::memory::Value;
use super::primitives::Primitive;
use crate::model::{Expr, Op};

impl<'a> Compiler<'a> {
    /// Every call leaves one value on the stack.
    pub fn call(&mut self, name: &str, operands: &'a [Expr]) -> Step<()> {
        match name {
            "pthread_getspecific" => {
                self.value(&operands[0])?;
                self.emit([OwnCopy, Load]);
            }
            "pthread_setspecific" => {
                self.value(&operands[0])?;
                self.emit([OwnCopy]);
                self.value(&operands[1])?;
                self.emit([Store]);
            }
            "pthread_join" | "thrd_join" => {
                let keeps_result = operands[1].op != Op::Name("NULL".to_owned());
                self.value(&operands[1])?;
                self.value(&operands[0])?;
                self.cancellation_point()?;
                self.emit([Do(Primitive::Join), if keeps_result { Store } else { Pop }]);
                self.emit([Pop, Push(Value::Int(0))]);
            }
            "atomic_compare_exchange_strong_explicit" | "atomic_compare_exchange_weak_explicit" => {
                self.value(&operands[1])?;
                self.value(&operands[0])?;
                self.emit([Copy(1), Load]);
                self.values(&operands[2..])?;
                self.emit([Do(Primitive::CompareAndSwap)]);
                // A failure stores what it found where the expected value came from.
                let end = |first, result| {
                    move |this: &mut Self| {
                        this.emit([first, Pop]);
                        this.number(result)
                    }
                };
                self.branch(end(Pop, 1), end(Store, 0))?;
            }
            _ => {
                self.values(operands)?;
                self.call_with_values(name, operands.len())?;
            }
        }
        Ok(())
    }

    fn cancellation_point(&mut self) -> Step<()> {
        if !self.code.has_cancellation {
            return Ok(());
        }
        self.emit([Do(Primitive::IsCancelled)]);
        let end = |this: &mut Self| {
            this.emit([Push(Value::Uninitialised), ExitThread]);
            Ok(())
        };
        self.branch(end, |_| Ok(()))
    }

    fn call_with_values(&mut self, name: &str, arguments: usize) -> Step<()> {
        if let Some(function) = function_named(self.program, name) {
            self.emit([Push(function), Call]);
            return Ok(());
        }
        if let Some(place) = self.variable(name) {
            self.read(&place);
            self.emit([Call]);
            return Ok(());
        }
        let zero = Push(Value::Int(0));
        if matches!(name, "pthread_testcancel" | "sem_wait" | "pthread_cond_wait") {
            self.cancellation_point()?;
        }
        match name {
            "pthread_testcancel" => self.emit([zero]),
            "assert" => self.emit([Assert, zero]),
            "abort" => self.emit([Abort]),
            "calloc" => self.emit([Binary("*"), Allocate(Value::Int(0))]),
            "malloc" => self.emit([Allocate(Value::Uninitialised)]),
            "realloc" => self.emit([Reallocate]),
            "free" => self.emit([Free]),
            "memset" => self.emit([Zeroes, WriteBlock]),
            "memcpy" | "memmove" => self.emit([ReadBlock, WriteBlock]),
            "pthread_exit" | "thrd_exit" => self.emit([ExitThread]),
            "putchar" | "cnd_init" | "cnd_signal" => {}
            // Wake-ups can be spurious, so a signal is only an access, which only a `free` can race with.
            "pthread_cond_signal" | "pthread_cond_broadcast" if !self.code.has_free => {}
            "pthread_mutexattr_init" => self.emit([zero, Store]),
            "pthread_mutexattr_settype" => self.emit([Store]),
            // The handle is stored in a step of its own, after the child has started.
            "pthread_create" => self.emit([Do(Primitive::Spawn), Store, Pop, zero]),
            "thrd_create" => self.emit([Do(Primitive::SpawnC11), Store, Pop, zero]),
            "pthread_cond_wait" | "cnd_wait" => {
                self.emit([
                    Copy(0),
                    Do(Primitive::UnlockToWait),
                    Pop,
                    Do(Primitive::Lock),
                    Pop,
                    Pop,
                    zero,
                ]);
            }
            "pthread_barrier_wait" => {
                self.emit([Copy(0), Do(Primitive::Arrive), Do(Primitive::Depart)])
            }
            "pthread_once" | "call_once" => {
                self.emit([Do(Primitive::EnterOnce)]);
                let run = |this: &mut Self| {
                    this.emit([Call, Pop, Do(Primitive::LeaveOnce)]);
                    Ok(())
                };
                self.branch(run, |this| {
                    this.emit([Pop, Pop, zero]);
                    Ok(())
                })?;
            }
            _ => {
                let primitive = Primitive::named(name).ok_or(UNKNOWN)?;
                // Arguments that change nothing here, such as a deadline, are dropped.
                (primitive.arity()..arguments).for_each(|_| self.emit([Pop]));
                self.emit([Do(primitive)]);
            }
        }
        Ok(())
    }
}
