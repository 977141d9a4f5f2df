//! What the names with file scope mean, worked out only for those that are used.
//!
//! An item sees only itself and the items before it, so the order in which items are asked for
//! cannot change what they mean. Function bodies see all items, and no item sees a body.

use std::rc::Rc;

use racelens_ir::{Name, Operand, Symbol, Type, TypeKind};
use rustc_hash::FxHashMap;

use crate::items::{ItemId, Items};
use crate::layout::{Declared, Layout, Rules};
use crate::limits;
use crate::lower::{Evaluated, evaluate_item};
use crate::types::{Builtin, Length, Record, Shape, Ty, Types, builtin_typedefs};
use crate::word::Word;

/// What an ordinary name stands for.
#[derive(Clone, Copy)]
pub enum Entity {
    Typedef(Ty),
    Enumerator { value: Operand, ty: Ty },
    Object { address: Operand, ty: Ty },
    Function { symbol: Symbol, ty: Ty, promises: Promises },
}

/// What all declarations of a function so far say about it, besides its type.
#[derive(Clone, Copy, Default)]
pub struct Promises {
    pub declared: racelens_ir::Declared,
    /// A bit for each parameter that an `access` attribute says is not written through.
    pub read_only: u64,
}

enum Progress {
    Waiting,
    Started,
    Done(Rc<Evaluated>),
}

pub struct FileScope<'a> {
    pub words: &'a [Word],
    pub items: &'a Items,
    pub types: Types,
    /// The last item that can be seen.
    horizon: ItemId,
    progress: Vec<Progress>,
    entities: FxHashMap<(ItemId, Name), Entity>,
    /// By tag, and by whether it is a union.
    records: FxHashMap<(Name, bool), Ty>,
    enumerations: FxHashMap<Name, Ty>,
    va_list: Option<Ty>,
}

impl<'a> FileScope<'a> {
    pub fn new(words: &'a [Word], items: &'a Items, types: Types) -> Self {
        let progress = items.items.iter().map(|_| Progress::Waiting).collect();
        let (entities, records, enumerations, va_list) = Default::default();
        let horizon = ItemId::MAX;
        Self { words, items, types, horizon, progress, entities, records, enumerations, va_list }
    }

    /// `None` for an item that is out of sight, or is being evaluated.
    pub fn evaluated(&mut self, item: ItemId) -> Option<Rc<Evaluated>> {
        match &self.progress[item as usize] {
            _ if item > self.horizon => None,
            Progress::Started => None,
            Progress::Done(evaluated) => Some(evaluated.clone()),
            Progress::Waiting => {
                self.progress[item as usize] = Progress::Started;
                let horizon = std::mem::replace(&mut self.horizon, item);
                let evaluated = Rc::new(limits::with_stack(|| evaluate_item(self, item)));
                self.horizon = horizon;
                self.progress[item as usize] = Progress::Done(evaluated.clone());
                Some(evaluated)
            }
        }
    }

    /// Declares a name for the item that is being evaluated.
    pub fn declare(&mut self, name: Name, entity: Entity) {
        self.entities.insert((self.horizon, name), entity);
    }

    /// The visible items that declare a name.
    pub fn declaring(&self, name: Name) -> &'a [ItemId] {
        let all = self.items.ordinary.get(&name).map_or(&[][..], |items| items);
        &all[..all.partition_point(|&item| item <= self.horizon)]
    }

    pub fn lookup(&mut self, name: Name) -> Option<Entity> {
        for &item in self.declaring(name).iter().rev() {
            self.evaluated(item);
            if let Some(&entity) = self.entities.get(&(item, name)) {
                return Some(entity);
            }
        }
        builtin_typedefs(name).map(|builtin| match builtin {
            Builtin::Scalar(shape) => Entity::Typedef(self.types.intern(shape)),
            Builtin::VaList => {
                let element = self.va_list_record();
                Entity::Typedef(self.types.array(element, Length::Fixed(1)))
            }
        })
    }

    /// What a `va_list` is an array of, as on x86-64.
    pub fn va_list_record(&mut self) -> Ty {
        if let Some(known) = self.va_list {
            return known;
        }
        let members = [
            ("gp_offset", Ty::UNSIGNED),
            ("fp_offset", Ty::UNSIGNED),
            ("overflow_arg_area", Ty::VOID_POINTER),
            ("reg_save_area", Ty::VOID_POINTER),
        ];
        let members = members.map(|(name, ty)| self.member(Some(name.into()), ty));
        let (name, is_union) = (Some("struct __va_list_tag".into()), false);
        let layout = Layout::new(&members, &Rules { name, is_union, requested: 1, pack: 0 });
        let record = Record { name, is_union, item: None, layout: Some(layout.into()) };
        *self.va_list.insert(self.types.new_record(record))
    }

    pub fn member(&mut self, name: Option<Name>, ty: Ty) -> Declared {
        let (size, alignment) = (self.size(ty).unwrap_or(0), self.alignment(ty));
        let lowered = self.lower(ty);
        Declared { name, ty, lowered, size, alignment, requested: 1, is_packed: false, width: None }
    }

    /// The record that has this tag at file scope.
    pub fn record(&mut self, tag: Name, is_union: bool) -> Ty {
        *self.records.entry((tag, is_union)).or_insert_with(|| {
            let (name, item) = (Some(record_name(tag, is_union)), self.items.tags.get(&tag));
            self.types.new_record(Record { name, is_union, item: item.copied(), layout: None })
        })
    }

    /// Whether the item that is being evaluated is the one that gives this tag its body.
    pub fn defines_tag(&self, tag: Name) -> bool {
        self.items.tags.get(&tag) == Some(&self.horizon)
    }

    pub fn define_enumeration(&mut self, tag: Name, ty: Ty) {
        self.enumerations.insert(tag, ty);
    }

    pub fn enumeration(&mut self, tag: Name) -> Option<Ty> {
        let item = *self.items.tags.get(&tag).filter(|&&item| item <= self.horizon)?;
        self.evaluated(item);
        self.enumerations.get(&tag).copied()
    }

    /// `None` for anything but a complete record.
    pub fn layout(&mut self, ty: Ty) -> Option<Rc<Layout>> {
        let record = self.types.record(ty)?;
        match record.item {
            Some(item) if item > self.horizon => None,
            Some(item) if record.layout.is_none() => {
                self.evaluated(item);
                self.types.record(ty)?.layout.clone()
            }
            _ => record.layout.clone(),
        }
    }

    /// `None` for an incomplete type, and where only the running program knows.
    pub fn size(&mut self, ty: Ty) -> Option<u64> {
        match self.types.shape(ty) {
            Shape::Unknown => None,
            Shape::Record(_) => Some(self.layout(ty)?.size),
            Shape::Array { element, length: Length::Fixed(length) } => {
                self.size(element)?.checked_mul(length)
            }
            Shape::Array { .. } => None,
            _ => Some(self.types.scalar_size(ty)),
        }
    }

    pub fn is_variable_length(&self, ty: Ty) -> bool {
        self.types.as_array(ty).is_some_and(|(element, length)| {
            length == Length::Variable || self.is_variable_length(element)
        })
    }

    pub fn alignment(&mut self, ty: Ty) -> u64 {
        match (ty.alignment, self.types.shape(ty)) {
            (Some(logarithm), _) => 1 << logarithm,
            (_, Shape::Array { element, .. }) => self.alignment(element),
            (_, Shape::Record(_)) => self.layout(ty).map_or(1, |layout| match layout.size {
                2 | 4 | 8 | 16 if ty.is_atomic() => layout.size,
                _ => layout.alignment,
            }),
            (_, Shape::Complex(part)) => self.alignment(part),
            _ => 1 << self.types.scalar_size(ty).trailing_zeros().min(28),
        }
    }

    /// How many aggregates lie inside one another in a type.
    pub fn depth(&mut self, ty: Ty) -> usize {
        match self.types.as_array(ty) {
            Some((element, _)) => self.depth(element) + 1,
            None => self.layout(ty).map_or(0, |layout| layout.depth),
        }
    }

    pub fn lower(&mut self, ty: Ty) -> Type {
        if let Some(known) = *self.types.lowered(ty) {
            return known;
        }
        let kind = match self.types.shape(ty) {
            Shape::Record(_) => return self.lower_record(ty),
            Shape::Void => TypeKind::Void,
            Shape::Int { .. } if ty.is(Ty::BOOL) => TypeKind::Bool,
            Shape::Int { rank, signed } => {
                TypeKind::Int { size: self.types.rank_size(rank), signed }
            }
            Shape::Pointer(_) => TypeKind::Pointer,
            Shape::Function { .. } => TypeKind::Function,
            Shape::Array { element, length } => {
                let length = if let Length::Fixed(length) = length { Some(length) } else { None };
                TypeKind::Array { element: self.lower(element), length }
            }
            _ => TypeKind::Opaque { size: self.types.scalar_size(ty) as u32 },
        };
        *self.types.lowered(ty).insert(Type::new(kind))
    }

    fn lower_record(&mut self, ty: Ty) -> Type {
        if let Some(layout) = self.layout(ty) {
            return layout.lowered;
        }
        let (name, is_union) = self.types.record(ty).map(|it| (it.name, it.is_union)).unzip();
        let (name, is_union) = (name.flatten(), is_union == Some(true));
        Type::new(TypeKind::Record(racelens_ir::Record { name, is_union, size: 0, fields: vec![] }))
    }

    pub fn lower_pointee(&mut self, ty: Ty) -> Option<Type> {
        self.types.pointee(ty).map(|to| self.lower(to))
    }
}

pub fn record_name(tag: Name, is_union: bool) -> Name {
    format!("{} {tag}", if is_union { "union" } else { "struct" }).as_str().into()
}
