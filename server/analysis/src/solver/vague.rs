//! What a pointer from outside the program, or an uninitialised one, may point to: any object or
//! member of the type that it is used at.

use racelens_ir::{Type, TypeKind};
use rustc_hash::FxHashMap;

use super::World;
use crate::collections::OrderedMap;
use crate::memory::{
    Memory, Move, Object, ObjectId, ObjectKey, Offsets, Region, Targets, UNBOUNDED,
    for_each_member, size_of,
};
use crate::points_to::NO_NUMBER;

/// What compatible types have in common. A record may be incomplete in one file.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Class {
    Named(racelens_ir::Name),
    Integer(u8),
    Other(Type),
}

/// The answers depend on the program alone, and not on the order in which they are asked for.
#[derive(Default)]
pub struct Candidates {
    index: Option<Index>,
    sets: FxHashMap<(Type, bool), Targets>,
}

struct Index {
    /// The shared objects, with one for each class that a pointer from outside is used at.
    objects: Vec<ObjectId>,
    outside: OrderedMap<Class, Type>,
    /// Their members by type. `None` stands for memory of no known type.
    members: FxHashMap<Option<Class>, Vec<Region>>,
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
    /// For targets that are vague.
    pub fn expand(
        &mut self,
        world: &World,
        memory: &mut Memory,
        targets: Targets,
        ty: Type,
    ) -> Targets {
        let is_wild = memory.objects_of(targets).contains(Memory::WILD.0);
        let candidates = *self.sets.entry((ty, is_wild)).or_insert_with(|| {
            let index = self.index.get_or_insert_with(|| index_members(world, memory));
            let mut regions = index.candidates(memory, ty);
            regions.retain(|region| {
                let is_outside = matches!(memory.key(region.object), ObjectKey::Outside(_));
                is_wild || is_outside || world.points_to.exposed.contains(region.object.0)
            });
            memory.set_of(regions)
        });
        memory.union(targets, candidates)
    }
}

impl Index {
    fn candidates(&self, memory: &mut Memory, ty: Type) -> Vec<Region> {
        if *ty == TypeKind::Void {
            let whole = |&object| Region { object, offsets: Offsets::ANYWHERE };
            return self.objects.iter().map(whole).collect();
        }
        let lists = [Some(class(ty)), None].map(|key| self.members.get(&key));
        let mut regions: Vec<_> = lists.into_iter().flatten().flatten().copied().collect();
        if !self.outside.contains_key(&class(ty)) {
            let ty = element(ty);
            regions.push(Region { object: outside(memory, ty), offsets: elements(ty) });
        }
        regions
    }
}

/// Each class that a vague pointer may be used at, with its largest type.
fn outside_types(world: &World, memory: &mut Memory) -> OrderedMap<Class, Type> {
    let integers = [1, 2, 4, 8, 16].map(|size| TypeKind::Int { size, signed: true });
    let floats = [4, 8, 16].map(|size| TypeKind::Opaque { size });
    let others = [TypeKind::Void, TypeKind::Bool, TypeKind::Pointer];
    let scalars = integers.into_iter().chain(floats).chain(others).map(Type::new);
    let mut types: OrderedMap<_, _> = scalars.map(|ty| (class(ty), ty)).collect();
    for (id, instance) in world.points_to.instances() {
        for &(variable, ty) in
            world.summary(instance.function).wiring.uses.iter().filter(|used| used.0 != NO_NUMBER)
        {
            if memory.is_vague(world.points_to.targets(id, variable)) {
                // One file may know a record by its name alone.
                let known = types.entry(class(ty)).or_insert(ty);
                *known = if known.size() < ty.size() { ty } else { *known };
            }
        }
    }
    types
}

fn index_members(world: &World, memory: &mut Memory) -> Index {
    let is_candidate =
        |&object: &ObjectId| memory.object(object).is_shared && !memory.key(object).has_no_parts();
    let mut objects: Vec<_> = memory.object_ids().filter(is_candidate).collect();
    let types = outside_types(world, memory);
    objects.extend(types.values().map(|&ty| outside(memory, ty)));
    let mut members: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for &object in &objects {
        let description = memory.object(object);
        let is_variable =
            !matches!(memory.key(object), ObjectKey::Heap { .. } | ObjectKey::Outside(_));
        let Some(ty) = description.ty else {
            members.entry(None).or_default().push(Region { object, offsets: Offsets::ANYWHERE });
            continue;
        };
        let is_one = is_variable || description.size == Some(size_of(ty));
        for_each_member(
            ty,
            if is_one { Offsets::at(0) } else { elements(ty) },
            &mut |member, offsets| {
                if !matches!(member.kind(), TypeKind::Array { .. }) {
                    members
                        .entry(Some(class(member)))
                        .or_default()
                        .push(Region { object, offsets });
                }
            },
        );
    }
    Index { objects, outside: types, members }
}
