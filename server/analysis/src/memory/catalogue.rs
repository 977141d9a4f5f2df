//! The objects of a program, under numbers that survive an edit.
//!
//! An object keeps its number while its description stays the same. If that changes, say because
//! it becomes shared, it is a new object, and so all that was worked out with the old one is unused.

use std::sync::{Arc, Mutex, PoisonError};

use racelens_ir::Type;
use rustc_hash::FxHashMap;

use super::{InstanceId, Object, ObjectId, ObjectKey};
use crate::store::fingerprint;

/// Fingerprints that depend on names alone, by number. A missing one is the number itself.
#[derive(Default)]
pub struct Fingerprints {
    pub functions: Vec<u32>,
    pub globals: Vec<u32>,
    pub instances: Vec<u32>,
}

/// A key and a description, and which of the objects with both it is.
type Identity = (ObjectKey, Object, u32);

#[derive(Clone)]
struct Listed {
    key: ObjectKey,
    description: Object,
    fingerprint: u32,
}

#[derive(Clone, Default)]
pub struct Catalogue {
    listed: Vec<Listed>,
    current: FxHashMap<ObjectKey, ObjectId>,
    /// The current objects that were not adopted.
    added: Vec<ObjectKey>,
    known: FxHashMap<Identity, ObjectId>,
    names: Arc<Fingerprints>,
    /// What it and a fork have added since they parted, and how many of those it has entered.
    journal: Option<(Journal, usize)>,
}

type Journal = Arc<Mutex<Vec<(ObjectKey, Object)>>>;

impl Catalogue {
    /// The same objects, to read by their numbers.
    pub fn view(&self) -> Self {
        Self { listed: self.listed.clone(), ..Self::default() }
    }

    /// The same catalogue for another thread, until added objects are forgotten. Both enter what
    /// either adds in one order, and so give it one number.
    pub fn fork(&mut self) -> Self {
        self.journal = Some(Default::default());
        self.clone()
    }

    pub fn add(&mut self, key: ObjectKey, describe: impl FnOnce() -> Object) -> ObjectId {
        if let Some(known) = self.find(key) {
            return known;
        }
        if let Some((journal, _)) = &self.journal {
            journal.lock().unwrap_or_else(PoisonError::into_inner).push((key, describe()));
            self.catch_up();
            return self.current[&key];
        }
        self.added.push(key);
        self.enter(key, (key, describe(), 0))
    }

    /// Learns of all that a fork has added.
    pub fn catch_up(&mut self) {
        if let Some((journal, entered)) = self.journal.take() {
            let all = journal.lock().unwrap_or_else(PoisonError::into_inner);
            all[entered..].iter().for_each(|(key, object)| _ = self.add(*key, || object.clone()));
            self.journal = Some((journal.clone(), all.len()));
        }
    }

    pub fn learn_of(&mut self, object: ObjectId) {
        if object.0 as usize >= self.listed.len() {
            self.catch_up();
        }
    }

    /// Makes these the current objects, and returns their numbers.
    pub fn adopt(
        &mut self,
        objects: impl Iterator<Item = (ObjectKey, Object)>,
        names: Arc<Fingerprints>,
    ) -> Vec<ObjectId> {
        self.forget_added();
        self.names = names;
        self.current.clear();
        let mut twins: FxHashMap<(ObjectKey, Object), u32> = FxHashMap::default();
        let adopt = |(key, description): (ObjectKey, Object)| {
            // A new local or call moves the numbers of those after it.
            let unnumbered = match key {
                ObjectKey::Local { instance, .. } => ObjectKey::Local { instance, number: 0 },
                ObjectKey::Heap { instance, .. } => ObjectKey::Heap { instance, call: 0 },
                _ => return self.enter(key, (key, description, 0)),
            };
            let count = twins.entry((unnumbered, description.clone())).or_default();
            *count += 1;
            self.enter(key, (unnumbered, description, *count))
        };
        objects.map(adopt).collect()
    }

    /// Leaves only the adopted objects current.
    pub fn forget_added(&mut self) {
        self.catch_up();
        self.journal = None;
        self.added.drain(..).for_each(|key| _ = self.current.remove(&key));
    }

    fn enter(&mut self, key: ObjectKey, identity: Identity) -> ObjectId {
        let id = *self.known.entry(identity).or_insert_with_key(|identity| {
            let fingerprint = self.names.of(identity);
            self.listed.push(Listed { key, description: identity.1.clone(), fingerprint });
            ObjectId(self.listed.len() as u32 - 1)
        });
        self.listed[id.0 as usize].key = key;
        self.current.insert(key, id);
        id
    }

    pub fn find(&self, key: ObjectKey) -> Option<ObjectId> {
        self.current.get(&key).copied()
    }

    /// The current objects.
    pub fn ids(&self) -> Vec<ObjectId> {
        let mut ids: Vec<_> = self.current.values().copied().collect();
        ids.sort_unstable();
        ids
    }

    pub fn description(&self, id: ObjectId) -> &Object {
        &self.listed[id.0 as usize].description
    }

    pub fn description_mut(&mut self, id: ObjectId) -> &mut Object {
        &mut self.listed[id.0 as usize].description
    }

    pub fn key(&self, id: ObjectId) -> ObjectKey {
        self.listed[id.0 as usize].key
    }

    pub fn fingerprint(&self, id: ObjectId) -> u32 {
        self.listed[id.0 as usize].fingerprint
    }
}

impl Fingerprints {
    fn of(&self, (key, description, twin): &Identity) -> u32 {
        let pick = |list: &[u32], number: u32| list.get(number as usize).copied().unwrap_or(number);
        let instance = |id: InstanceId| pick(&self.instances, id.0);
        let owner = match *key {
            ObjectKey::Foreign | ObjectKey::Wild | ObjectKey::Inert => 0,
            ObjectKey::Global(global) => pick(&self.globals, global.0),
            ObjectKey::Static { function, ordinal, .. } => {
                fingerprint((pick(&self.functions, function.0), ordinal))
            }
            ObjectKey::Local { instance: id, number }
            | ObjectKey::Heap { instance: id, call: number } => fingerprint((instance(id), number)),
            ObjectKey::Unnamed(id) => instance(id),
            ObjectKey::Function(function) => pick(&self.functions, function.0),
            ObjectKey::External(name) => fingerprint(name.as_str()),
            ObjectKey::Hidden(name) => fingerprint(name),
            ObjectKey::Field((name, offset)) => fingerprint((name.as_str(), offset)),
            ObjectKey::Outside(_) => 0,
        };
        let Object { name, ty, size, starts_zeroed, is_single, is_shared, .. } = description;
        let flags = [starts_zeroed, is_single, is_shared];
        let (name, ty) = (name.map(|name| name.as_str()), ty.map(layout_fingerprint));
        fingerprint((std::mem::discriminant(key), owner, twin, name, ty, size, flags))
    }
}

fn layout_fingerprint(ty: Type) -> u32 {
    let Some(record) = ty.as_record() else {
        return fingerprint((std::mem::discriminant(ty.kind()), ty.size()));
    };
    let names = record.fields.iter().map(|field| field.name).chain([record.name]);
    names.fold(record.size as u32, |hash, name| fingerprint((hash, name.map(|name| name.as_str()))))
}
