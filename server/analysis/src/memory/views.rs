//! Which objects a pointer can mean when it is used as a pointer to a record.
//!
//! One `void *` in a container mixes objects of many types. C lets a record be used only where
//! there is one, so each use takes its own objects back out of the mixture. The exceptions that
//! real code makes are found by the points-to solver, and kept as [`Object::puns`].

use std::sync::Arc;

use racelens_ir::{Record, Type, TypeKind};
use rustc_hash::FxHashMap;

use super::{
    Memory, Move, Object, ObjectKey, Offsets, Region, Targets, UNBOUNDED, class_of,
    for_each_member, size_of,
};

/// All about an object that decides where pointers into it can move, and what they can be used as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Code,
    /// It has no parts, and stands for memory of any type.
    Opaque,
    /// It has no parts either, and has only the types that a library hands it out at.
    Hidden,
    Data {
        ty: Option<Type>,
        size: Option<u32>,
        is_allocated: bool,
        is_const: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fit {
    Yes,
    /// The pointer may be anywhere in its object, which has such a record at these positions.
    At(Arc<[Offsets]>),
    No,
}

/// Where the members of a type lie.
#[derive(Default)]
pub struct Layout {
    by_class: FxHashMap<Type, Vec<Offsets>>,
    records: Vec<(Type, Offsets)>,
    /// The arrays of numbers, in which a program may place anything, with their sizes.
    buffers: Vec<(Offsets, u32)>,
    /// The fields that are pointers or arrays of them, with their sizes and their names in a slot.
    pub pointers: Vec<(Offsets, u32, (Type, u64))>,
    pub members: u32,
}

#[derive(Default)]
pub struct Layouts {
    by_type: FxHashMap<(Type, bool), Arc<Layout>>,
    casts: FxHashMap<(Shape, Type), bool>,
    fits_anywhere: FxHashMap<(Shape, Type), Fit>,
}

impl Shape {
    pub fn of(key: ObjectKey, object: &Object) -> Self {
        match key {
            _ if key.is_code() => Self::Code,
            ObjectKey::Hidden(_) => Self::Hidden,
            _ if key.has_no_parts() => Self::Opaque,
            _ => Self::Data {
                ty: object.ty.filter(|ty| **ty != TypeKind::Void),
                size: object.size,
                is_allocated: matches!(key, ObjectKey::Heap { .. } | ObjectKey::Outside(_)),
                is_const: object.is_const,
            },
        }
    }

    pub fn ty(self) -> Option<Type> {
        if let Self::Data { ty, .. } = self { ty } else { None }
    }

    /// It is an allocation that may go on behind one value of its type.
    fn is_open(self) -> bool {
        matches!(self, Self::Data { ty: Some(ty), size, is_allocated: true, .. } if size != Some(size_of(ty)))
    }

    fn is_incomplete(self) -> bool {
        self.ty().is_some_and(|ty| ty.as_record().is_some() && ty.size().is_none())
    }

    fn is_unknown_member(self, at: Offsets) -> bool {
        self.is_incomplete() && at.exact().is_some_and(|offset| offset > 0)
    }

    /// `None` when the move surely leaves the object.
    pub fn moved(self, offsets: Offsets, by: Move) -> Option<Offsets> {
        let Self::Data { size, .. } = self else { return Some(offsets) };
        offsets.moved(by).filter(|moved| size.is_none_or(|size| moved.low() <= i64::from(size)))
    }
}

/// The type inside all arrays.
pub fn element(ty: Type) -> Type {
    if let TypeKind::Array { element: inner, .. } = *ty { element(inner) } else { ty }
}

impl Layout {
    fn of(ty: Type, is_repeated: bool) -> Self {
        let mut layout = Self::default();
        let size = Some(size_of(ty)).filter(|&size| is_repeated && size != UNBOUNDED);
        let start = size.and_then(|size| Offsets::at(0).moved(Move::any_step(size)));
        for_each_member(ty, start.unwrap_or_default(), &mut |member, at| {
            layout.members += 1;
            match member.kind() {
                TypeKind::Record(record) => layout.add_record(member, record, at),
                TypeKind::Array { element, .. } if matches!(**element, TypeKind::Int { .. }) => {
                    let inside = at.moved(Move::into_array(member));
                    let is_flexible = member.size().unwrap_or(0) <= element.size().unwrap_or(0);
                    let room = if is_flexible { UNBOUNDED } else { size_of(member) };
                    layout.buffers.extend(inside.map(|inside| (inside, room)));
                }
                _ => {}
            }
        });
        layout
    }

    fn add_record(&mut self, ty: Type, record: &Record, at: Offsets) {
        let class = class_of(ty);
        self.by_class.entry(class).or_default().push(at);
        self.records.push((ty, at));
        for field in record.fields.iter().filter(|field| element(field.ty).is_pointer()) {
            let size = Some(size_of(field.ty)).filter(|&size| size > 0).unwrap_or(UNBOUNDED);
            self.pointers.extend(
                at.moved(Move::By(field.offset as i64)).map(|it| (it, size, (ty, field.offset))),
            );
        }
    }

    /// The classes of the records in it, its own included.
    pub fn classes(&self) -> impl Iterator<Item = Type> + '_ {
        self.records.iter().map(|record| class_of(record.0))
    }

    fn places(&self, class: Type) -> &[Offsets] {
        self.by_class.get(&class).map_or(&[], Vec::as_slice)
    }

    fn has(&self, class: Type, at: Offsets) -> bool {
        self.places(class).iter().any(|place| place.overlaps(1, at, 1))
    }
}

/// Visits the records that lie at the start of one, and says whether only unions are around them.
fn for_each_start(ty: Type, in_unions: bool, visit: &mut impl FnMut(Type, bool)) {
    let Some(record) = ty.as_record() else { return };
    for field in record.fields.iter().filter(|field| field.offset == 0) {
        let (inner, in_unions) = (element(field.ty), in_unions && record.is_union);
        if inner.as_record().is_some() {
            visit(inner, in_unions);
            crate::collections::with_stack(|| for_each_start(inner, in_unions, visit));
        }
    }
}

/// Whether a record has the other at its start, or the same fields as that.
pub fn begins_with(outer: Type, inner: Type) -> bool {
    let (Some(mine), Some(theirs)) = (outer.as_record(), inner.as_record()) else { return false };
    let mut pairs = mine.fields.iter().zip(&theirs.fields);
    let mut found = (1..=mine.fields.len()).contains(&theirs.fields.len())
        && pairs.all(|(mine, theirs)| mine == theirs);
    for_each_start(outer, true, &mut |start, _| found |= class_of(start) == class_of(inner));
    found
}

/// Whether one record begins with all the fields of the other, or both with a field of one name.
pub fn begin_alike(one: Type, other: Type) -> bool {
    let (Some(one), Some(other)) = (one.as_record(), other.as_record()) else { return false };
    let mut pairs = one.fields.iter().zip(&other.fields);
    let is_alike = |(one, other): (&racelens_ir::Field, &racelens_ir::Field)| {
        one.offset == other.offset && class_of(one.ty) == class_of(other.ty)
    };
    let first = pairs.clone().next();
    first.is_some_and(|first| first.0.name == first.1.name && is_alike(first))
        || pairs.all(is_alike)
}

impl Layouts {
    pub fn of_type(&mut self, ty: Type, is_repeated: bool) -> &Arc<Layout> {
        self.by_type
            .entry((ty, is_repeated))
            .or_insert_with(|| Arc::new(Layout::of(ty, is_repeated)))
    }

    pub fn of_shape(&mut self, shape: Shape) -> Option<&Arc<Layout>> {
        Some(self.of_type(shape.ty()?, shape.is_open()))
    }

    /// Whether the declared types allow such a record at these positions.
    pub fn fit(&mut self, shape: Shape, at: Offsets, record: Type) -> Fit {
        let Some(ty) = shape.ty() else { return Fit::No };
        let (layout, class) = (self.of_type(ty, shape.is_open()), class_of(record));
        let places = layout.places(class);
        if shape.is_incomplete() {
            return if places.is_empty() && !shape.is_unknown_member(at) {
                Fit::No
            } else {
                Fit::Yes
            };
        }
        if at == Offsets::ANYWHERE && !places.is_empty() {
            let is_other = class_of(ty) != class;
            let has_room = layout.buffers.iter().any(|it| is_other && it.1 >= size_of(record));
            return if has_room { Fit::Yes } else { Fit::At(places.into()) };
        }
        // A pointer may carry a tag in its low bits.
        let mut fits = layout.has(class, at) || (!places.is_empty() && at.low() % 4 != 0);
        for_each_start(record, true, &mut |start, in_unions| {
            // An allocation may be made as the first member of what it then becomes.
            let is_grown = shape.is_open() && at.low() == 0 && class_of(start) == class_of(ty);
            fits |= is_grown || (in_unions && layout.has(class_of(start), at));
        });
        if fits { Fit::Yes } else { Fit::No }
    }

    fn fit_anywhere(&mut self, shape: Shape, record: Type) -> Fit {
        let known = self.fits_anywhere.get(&(shape, record)).cloned();
        known.unwrap_or_else(|| {
            let fit = self.fit(shape, Offsets::ANYWHERE, record);
            self.fits_anywhere.insert((shape, record), fit.clone());
            fit
        })
    }

    /// The same question where no pointer can show a pun: only a place that lacks the record counts.
    fn may_be_cast(&mut self, shape: Shape, record: Type) -> bool {
        self.casts.get(&(shape, record)).copied().unwrap_or_else(|| {
            let has_room = match shape {
                Shape::Data { size, .. } => size.is_none_or(|size| size >= size_of(record)),
                _ => shape != Shape::Code,
            };
            let may_be = has_room
                && self.fit_anywhere(shape, record) == Fit::No
                && self.could_hold(shape, Offsets::ANYWHERE, record);
            *self.casts.entry((shape, record)).or_insert(may_be)
        })
    }

    /// Whether ordinary code might put such a record there all the same: in bytes, behind an
    /// allocation's header, or over a record that begins alike.
    pub fn could_hold(&mut self, shape: Shape, at: Offsets, record: Type) -> bool {
        let Some(ty) = shape.ty() else { return true };
        let is_behind = shape.is_open() && at.exact().is_none_or(|offset| offset >= size_of(ty));
        let layout = self.of_type(ty, shape.is_open());
        element(ty).as_record().is_none()
            || (is_behind && !shape.is_incomplete())
            || layout.buffers.iter().any(|it| it.0.overlaps(it.1, at, 1))
            || layout.records.iter().any(|it| it.1.overlaps(1, at, 1) && begin_alike(it.0, record))
    }
}

impl Memory {
    pub fn shape(&self, object: super::ObjectId) -> Shape {
        Shape::of(self.key(object), self.object(object))
    }

    /// Those of the targets that a pointer can have when it is used at this type.
    pub fn viewed_as(&mut self, set: Targets, ty: Type) -> Targets {
        if set == Targets::NONE || ty.as_record().is_none() || ty.size().is_none() {
            return set;
        }
        if let Some(&known) = self.views.get(&(set, ty)) {
            return known;
        }
        let mut kept = Vec::new();
        for &id in self.members(set).clone().iter() {
            let Region { object, offsets } = self.region(id);
            let shape = self.shape(object);
            let is_pun = shape == Shape::Opaque
                || (self.object(object).is_in_crowd && self.layouts.may_be_cast(shape, ty))
                || (0..self.object(object).puns.len()).any(|index| {
                    let pun = Some(self.object(object).puns[index]);
                    let overlay =
                        Shape::Data { ty: pun, size: None, is_allocated: true, is_const: false };
                    self.layouts.fit_anywhere(overlay, ty) != Fit::No
                });
            // Positions here may be finer than the solver's, so only the type rules an object out.
            match self.layouts.fit_anywhere(shape, ty) {
                _ if is_pun => kept.push(id),
                Fit::At(places) if offsets == Offsets::ANYWHERE => kept.extend(
                    places.iter().map(|&offsets| self.region_id(Region { object, offsets })),
                ),
                // A record that is known only by its name may have any member.
                Fit::No if shape.is_unknown_member(offsets) => kept.push(id),
                Fit::No => {}
                _ => kept.push(id),
            }
        }
        let viewed = self.set_of_ids(kept);
        self.views.insert((set, ty), viewed);
        viewed
    }
}

#[cfg(test)]
pub mod tests {
    use racelens_ir::Field;

    use super::*;

    pub fn record(name: &str, is_union: bool, fields: &[(&str, Type)]) -> Type {
        let mut size = 0;
        let mut place = |&(name, ty): &(&str, Type)| {
            let offset = if is_union { 0 } else { size };
            size = size.max(offset + ty.size().unwrap());
            Field { name: Some(name.into()), offset, ty }
        };
        let fields = fields.iter().map(&mut place).collect();
        Type::new(TypeKind::Record(Record { name: Some(name.into()), is_union, size, fields }))
    }

    fn variable(ty: Type) -> Shape {
        Shape::Data { ty: Some(ty), size: Some(size_of(ty)), is_allocated: false, is_const: false }
    }

    #[test]
    fn a_record_fits_only_where_its_type_puts_one() {
        let (pointer, long) =
            (Type::new(TypeKind::Pointer), Type::new(TypeKind::Int { size: 8, signed: true }));
        let link = record("link", false, &[("next", pointer)]);
        let job = record("job", false, &[("key", long), ("link", link)]);
        let either = record("either", true, &[("job", job), ("link", link)]);
        let mut layouts = Layouts::default();
        let mut fit = |at, ty| layouts.fit(variable(job), at, ty);
        assert_eq!(fit(Offsets::at(8), link), Fit::Yes);
        assert_eq!(fit(Offsets::at(0), link), Fit::No);
        assert_eq!(fit(Offsets::at(8), job), Fit::No);
        assert_eq!(fit(Offsets::at(0), either), Fit::Yes);
        assert_eq!(fit(Offsets::ANYWHERE, link), Fit::At([Offsets::at(8)].into()));

        let header = record("header", false, &[("number", long)]);
        assert!(layouts.could_hold(variable(job), Offsets::at(0), header));
        assert!(!layouts.could_hold(variable(link), Offsets::at(0), header));
    }
}
