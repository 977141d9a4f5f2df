//! The objects of a program, by their numbers and by their keys.
//!
//! The points-to solution lists those that a pointer can lead to. The other variables are added
//! later, as code names them. An edit may change one of those and leave the solution as it is, so it
//! goes by its description too.

use std::sync::Arc;

use racelens_ir::Type;
use rustc_hash::FxHashMap;

use super::{Object, ObjectId, ObjectKey};
use crate::store::fingerprint;

#[derive(Clone)]
struct Listed {
    key: ObjectKey,
    description: Object,
    fingerprint: u32,
}

#[derive(Default)]
pub struct Catalogue {
    listed: Arc<Vec<Listed>>,
    solved: FxHashMap<ObjectKey, ObjectId>,
    /// How many objects the solution has.
    count: u32,
    /// `None` until the solution is finished.
    late: Option<FxHashMap<(ObjectKey, Object), ObjectId>>,
}

impl Catalogue {
    /// The same objects, to read by their numbers.
    pub fn view(&self) -> Self {
        Self { listed: self.listed.clone(), count: self.count, ..Self::default() }
    }

    pub fn seal(&mut self) {
        self.late.get_or_insert_default();
    }

    pub fn add(&mut self, key: ObjectKey, describe: impl FnOnce() -> Object) -> ObjectId {
        if let Some(known) = self.find(key) {
            return known;
        }
        let (description, next) = (describe(), ObjectId(self.listed.len() as u32));
        let id = match &mut self.late {
            Some(late) => *late.entry((key, description.clone())).or_insert(next),
            None => *self.solved.entry(key).or_insert(next),
        };
        if id == next {
            let fingerprint = fingerprint_of(key, &description);
            Arc::make_mut(&mut self.listed).push(Listed { key, description, fingerprint });
            self.count += u32::from(self.late.is_none());
        }
        id
    }

    pub fn redirect(&mut self, from: ObjectId, to: ObjectId) {
        self.solved.insert(self.key(from), to);
    }

    /// Finds only those of the solution.
    pub fn find(&self, key: ObjectKey) -> Option<ObjectId> {
        self.solved.get(&key).copied()
    }

    /// Those of the solution.
    pub fn ids(&self) -> impl Iterator<Item = ObjectId> + use<> {
        (0..self.count).map(ObjectId)
    }

    pub fn description(&self, id: ObjectId) -> &Object {
        &self.listed[id.0 as usize].description
    }

    pub fn description_mut(&mut self, id: ObjectId) -> &mut Object {
        &mut Arc::make_mut(&mut self.listed)[id.0 as usize].description
    }

    pub fn key(&self, id: ObjectId) -> ObjectKey {
        self.listed[id.0 as usize].key
    }

    pub fn fingerprint(&self, id: ObjectId) -> u32 {
        self.listed[id.0 as usize].fingerprint
    }
}

/// It is the same in every run, so it hashes no address of a name or of a type.
fn fingerprint_of(key: ObjectKey, Object { name, ty, size, .. }: &Object) -> u32 {
    let owner = match key {
        ObjectKey::Global(global) => global.0,
        ObjectKey::Static { function, ordinal, .. } => fingerprint((function, ordinal)),
        ObjectKey::Local { instance, number } | ObjectKey::Heap { instance, call: number } => {
            fingerprint((instance, number))
        }
        ObjectKey::Unnamed(instance) => instance.0,
        ObjectKey::Function(function) => function.0,
        ObjectKey::External(name) => fingerprint(name.as_str()),
        ObjectKey::Hidden(name) => fingerprint(name),
        ObjectKey::Foreign | ObjectKey::Wild | ObjectKey::Inert | ObjectKey::Outside(_) => 0,
    };
    let (name, ty) = (name.map(|name| name.as_str()), ty.map(layout_fingerprint));
    fingerprint((std::mem::discriminant(&key), owner, name, ty, size))
}

fn layout_fingerprint(ty: Type) -> u32 {
    let Some(record) = ty.as_record() else {
        return fingerprint((std::mem::discriminant(ty.kind()), ty.size()));
    };
    let names = record.fields.iter().map(|field| field.name).chain([record.name]);
    names.fold(record.size as u32, |hash, name| fingerprint((hash, name.map(|name| name.as_str()))))
}
