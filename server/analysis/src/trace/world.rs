//! One revision of a linked program, with what is known of it before any access is compared.

use std::sync::Arc;

use racelens_ir::Name;
use racelens_platform::Action;

use crate::Site;
use crate::addresses::Scope;
use crate::calls::ProgramFacts;
use crate::collections::OrderedSet;
use crate::digests::Place;
use crate::effects::Traits;
use crate::link::{FunctionId, Program};
use crate::memory::InstanceId;
use crate::points_to::PointsTo;
use crate::summary::Summary;

pub struct World {
    pub program: Arc<Program>,
    pub summaries: Vec<Arc<Summary>>,
    pub points_to: Arc<PointsTo>,
    pub disabled: Vec<String>,
    pub facts: Arc<ProgramFacts>,
    /// The library functions that reachable code calls.
    pub library_calls: Arc<OrderedSet<Name>>,
    /// By instance, with whether it may call itself.
    pub traits: Arc<[(Traits, bool)]>,
}

impl World {
    pub fn summary(&self, function: FunctionId) -> &Summary {
        &self.summaries[function.0 as usize]
    }

    pub fn scope(&self, function: FunctionId) -> Scope<'_> {
        let Self { program, points_to, facts, .. } = self;
        Scope { program, points_to, facts, function, summary: self.summary(function) }
    }

    pub fn function_of(&self, instance: InstanceId) -> FunctionId {
        self.points_to.instance(instance).function
    }

    pub fn name_of(&self, instance: InstanceId) -> Name {
        self.summary(self.function_of(instance)).source.name
    }

    pub fn traits(&self, instance: InstanceId) -> Traits {
        self.traits[instance.0 as usize].0
    }

    pub fn is_recursive(&self, instance: InstanceId) -> bool {
        self.traits[instance.0 as usize].1
    }

    pub fn site(&self, place: Place) -> Site {
        Site { function: self.program.reference(place.function), node: place.node }
    }

    pub fn calls(&self, name: &str) -> bool {
        self.library_calls.iter().any(|called| *called == name)
    }

    pub fn does(&self, wanted: impl Fn(&Action) -> bool) -> bool {
        self.library_calls
            .iter()
            .any(|&name| self.points_to.model(name).is_some_and(|model| wanted(&model.action)))
    }
}

pub fn is_wait(action: &Action) -> bool {
    matches!(
        action,
        Action::WaitBarrier { .. } | Action::WaitSemaphore { .. } | Action::CondWait { .. }
    )
}
