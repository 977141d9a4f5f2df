//! What a pointer from outside the program, or an uninitialised one, may point to: any object or
//! member of the type that it is used at.

use std::sync::Arc;

use racelens_ir::{Type, TypeKind};
use rustc_hash::FxHashMap;

use crate::collections::OrderedMap;
use crate::memory::{
    Memory, Move, Object, ObjectId, ObjectKey, Offsets, Region, Targets, UNBOUNDED,
    for_each_member, size_of,
};
use crate::points_to::{Constraints, NO_NUMBER, PointsTo};

/// What compatible types have in common. A record may be incomplete in one file.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Class {
    Named(racelens_ir::Name),
    Integer(u8),
    Other(Type),
}

/// The answers depend on the points-to solution alone, and not on the order in which they are asked for.
#[derive(Default)]
pub struct Candidates {
    /// Each class that a pointer from outside is used at, with its largest type.
    outside: OrderedMap<Class, Type>,
    members: Option<Members>,
    /// By the type of use, and whether the pointer may be uninitialised.
    sets: FxHashMap<(Type, bool), Targets>,
}

/// The shared objects, and their members by type. `None` stands for memory of no known type.
struct Members {
    objects: Vec<ObjectId>,
    by_class: FxHashMap<Option<Class>, Vec<Region>>,
}

fn class(ty: Type) -> Class {
    match ty.kind() {
        TypeKind::Record(record) => record.name.map_or(Class::Other(ty), Class::Named),
        TypeKind::Int { size, .. } => Class::Integer(*size),
        TypeKind::Array { element, .. } => class(*element),
        _ => Class::Other(ty),
    }
}

fn element(ty: Type) -> Type {
    if let TypeKind::Array { element: inner, .. } = ty.kind() { element(*inner) } else { ty }
}

/// Every element of an allocation, which may be an array of its type.
fn elements(ty: Type) -> Offsets {
    let step = Move::any_step(Some(size_of(ty)).filter(|&size| size != UNBOUNDED).unwrap_or(1));
    Offsets::at(0).moved(step).unwrap_or(Offsets::ANYWHERE)
}

fn outside(memory: &mut Memory, ty: Type) -> ObjectId {
    memory.add_object(ObjectKey::Outside(ty), || Object {
        ty: Some(ty),
        is_shared: true,
        ..Object::default()
    })
}

impl Candidates {
    /// Adds an object for each class that a pointer from outside is used at.
    pub fn new(
        points_to: &PointsTo,
        constraints: &[Arc<Constraints>],
        memory: &mut Memory,
    ) -> Self {
        let types = outside_types(points_to, constraints, memory);
        types.values().for_each(|&ty| _ = outside(memory, ty));
        Self { outside: types, ..Self::default() }
    }

    /// For targets that are vague.
    pub fn expand(
        &mut self,
        points_to: &PointsTo,
        memory: &mut Memory,
        targets: Targets,
        ty: Type,
    ) -> Targets {
        let is_wild = memory.objects_of(targets).contains(Memory::WILD.0);
        let candidates = *self.sets.entry((ty, is_wild)).or_insert_with(|| {
            let members = self.members.get_or_insert_with(|| Members::of(&self.outside, memory));
            let mut regions = members.candidates(points_to, memory, (ty, is_wild));
            if !self.outside.contains_key(&class(ty)) {
                let ty = element(ty);
                regions.push(Region { object: outside(memory, ty), offsets: elements(ty) });
            }
            memory.set_of(regions)
        });
        memory.union(targets, candidates)
    }
}

fn outside_types(
    points_to: &PointsTo,
    constraints: &[Arc<Constraints>],
    memory: &mut Memory,
) -> OrderedMap<Class, Type> {
    let integers = [1, 2, 4, 8, 16].map(|size| TypeKind::Int { size, signed: true });
    let floats = [4, 8, 16].map(|size| TypeKind::Opaque { size });
    let others = [TypeKind::Void, TypeKind::Bool, TypeKind::Pointer];
    let scalars = integers.into_iter().chain(floats).chain(others).map(Type::new);
    let mut types: OrderedMap<_, _> = scalars.map(|ty| (class(ty), ty)).collect();
    for (id, instance) in points_to.instances() {
        for &(variable, ty) in
            constraints[instance.function.0 as usize].uses.iter().filter(|used| used.0 != NO_NUMBER)
        {
            if memory.is_vague(points_to.targets(id, variable)) {
                // One file may know a record by its name alone.
                let known = types.entry(class(ty)).or_insert(ty);
                *known = if known.size() < ty.size() { ty } else { *known };
            }
        }
    }
    types
}

impl Members {
    fn of(outside: &OrderedMap<Class, Type>, memory: &Memory) -> Self {
        let is_candidate =
            |&it: &ObjectId| memory.object(it).is_shared && !memory.key(it).has_no_parts();
        let objects: Vec<_> = memory.object_ids().filter(is_candidate).collect();
        let mut by_class: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for &object in &objects {
            let description = memory.object(object);
            let is_variable =
                !matches!(memory.key(object), ObjectKey::Heap { .. } | ObjectKey::Outside(_));
            let Some(ty) = description.ty else {
                by_class
                    .entry(None)
                    .or_default()
                    .push(Region { object, offsets: Offsets::ANYWHERE });
                continue;
            };
            // Outside memory may know its record by name alone.
            let complete = outside.get(&class(ty)).filter(|_| ty.size().is_none() && !is_variable);
            let ty = complete.copied().unwrap_or(ty);
            let is_one = is_variable || description.size == Some(size_of(ty));
            let starts = if is_one { Offsets::at(0) } else { elements(ty) };
            for_each_member(ty, starts, &mut |member, offsets| {
                if !matches!(member.kind(), TypeKind::Array { .. }) {
                    by_class
                        .entry(Some(class(member)))
                        .or_default()
                        .push(Region { object, offsets });
                }
            });
        }
        Self { objects, by_class }
    }

    fn candidates(
        &self,
        points_to: &PointsTo,
        memory: &Memory,
        (ty, is_wild): (Type, bool),
    ) -> Vec<Region> {
        let is_reached = |&Region { object, .. }: &Region| {
            let is_outside = matches!(memory.key(object), ObjectKey::Outside(_));
            is_wild || is_outside || points_to.exposed.contains(object.0)
        };
        if *ty == TypeKind::Void {
            let whole = |&object| Region { object, offsets: Offsets::ANYWHERE };
            return self.objects.iter().map(whole).filter(is_reached).collect();
        }
        let lists = [Some(class(ty)), None].map(|key| self.by_class.get(&key));
        lists.into_iter().flatten().flatten().copied().filter(is_reached).collect()
    }
}
