//! What a pointer from outside the program, or an uninitialised one, may point to: any object or
//! member of the type that it is used at.

use racelens_ir::{Type, TypeKind};
use rustc_hash::FxHashMap;

use super::World;
use crate::collections::OrderedSet;
use crate::memory::{
    InstanceId, Memory, Move, Object, ObjectId, ObjectKey, Offsets, Region, Targets, UNBOUNDED,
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

#[derive(Default)]
pub struct Candidates {
    /// The members of all shared objects, by type. `None` stands for memory of no known type.
    members: Option<FxHashMap<Option<Class>, Vec<Region>>>,
    sets: FxHashMap<(Class, bool), Targets>,
    expanded: FxHashMap<(Targets, Type), Targets>,
}

fn class(ty: Type) -> Class {
    match ty.kind() {
        TypeKind::Record(record) => record.name.map_or(Class::Other(ty), Class::Named),
        TypeKind::Int { size, .. } => Class::Integer(*size),
        TypeKind::Array { element, .. } => class(*element),
        _ => Class::Other(ty),
    }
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
    pub fn expand(
        &mut self,
        world: &World,
        memory: &mut Memory,
        targets: Targets,
        ty: Type,
    ) -> Targets {
        if let Some(&known) = self.expanded.get(&(targets, ty)) {
            return known;
        }
        let mut expanded = targets;
        if memory.is_vague(targets) {
            let is_wild = memory.objects_of(targets).contains(Memory::WILD.0);
            let candidates = self.of_type(world, memory, ty, is_wild);
            expanded = memory.union(targets, candidates);
        }
        self.expanded.insert((targets, ty), expanded);
        expanded
    }

    fn of_type(&mut self, world: &World, memory: &mut Memory, ty: Type, is_wild: bool) -> Targets {
        if let Some(&known) = self.sets.get(&(class(ty), is_wild)) {
            return known;
        }
        let members = self.members.get_or_insert_with(|| index_members(world, memory));
        let mut regions: Vec<_> = [Some(class(ty)), None]
            .iter()
            .filter_map(|key| members.get(key))
            .flatten()
            .copied()
            .collect();
        if *ty == TypeKind::Void {
            let all = memory.object_ids().filter(|&object| {
                memory.object(object).is_shared && !memory.key(object).has_no_parts()
            });
            regions = all.map(|object| Region { object, offsets: Offsets::ANYWHERE }).collect();
        }
        let is_outside =
            |region: &Region| matches!(memory.key(region.object), ObjectKey::Outside(_));
        regions.retain(|region| {
            is_wild || is_outside(region) || world.points_to.exposed.contains(region.object.0)
        });
        let is_own_type = |region: &Region| matches!(memory.key(region.object), ObjectKey::Outside(other) if class(other) == class(ty));
        if !regions.iter().any(is_own_type) {
            let region = Region { object: outside(memory, ty), offsets: elements(ty) };
            members.entry(Some(class(ty))).or_default().push(region);
            regions.push(region);
        }
        let set = memory.set_of(regions);
        self.sets.insert((class(ty), is_wild), set);
        set
    }
}

fn index_members(world: &World, memory: &mut Memory) -> FxHashMap<Option<Class>, Vec<Region>> {
    let mut used_outside = OrderedSet::default();
    for (instance, id) in world.points_to.instances.iter().zip(0..) {
        for &(variable, ty) in
            world.summary(instance.function).wiring.uses.iter().filter(|used| used.0 != NO_NUMBER)
        {
            if memory.is_vague(world.points_to.targets(InstanceId(id), variable)) {
                used_outside.insert(ty);
            }
        }
    }
    used_outside.into_iter().for_each(|ty| _ = outside(memory, ty));
    let mut members: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for object in memory
        .object_ids()
        .filter(|&object| memory.object(object).is_shared && !memory.key(object).has_no_parts())
    {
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
    members
}
