//! The parts that digests are built from. Each is a join-semilattice, in which a greater element
//! covers more histories and so proves less.

use std::hash::Hash;
use std::ops::{Deref, DerefMut};

use super::shared_map::SharedMap;
use crate::collections::SmallMap;

pub trait Lattice {
    /// Becomes an element that covers both.
    fn join(&mut self, other: &Self);
}

/// An upper bound on what has happened: sets are united, and counts raised.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct May<T>(pub T);

/// A lower bound on what has happened: sets are intersected, and counts lowered.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Must<T>(pub T);

/// Joins a struct field by field.
macro_rules! product {
    ($name:ident { $($field:ident),* }) => {
        impl $crate::digests::lattice::Lattice for $name {
            fn join(&mut self, other: &Self) {
                let Self { $($field),* } = self;
                $($crate::digests::lattice::Lattice::join($field, &other.$field);)*
            }
        }
    };
}
pub(super) use product;

impl Lattice for May<bool> {
    fn join(&mut self, other: &Self) {
        self.0 |= other.0;
    }
}

impl Lattice for Must<bool> {
    fn join(&mut self, other: &Self) {
        self.0 &= other.0;
    }
}

macro_rules! bound {
    ($bound:ident, $join:ident, $($map:ident)*) => {
        impl<T> Deref for $bound<T> {
            type Target = T;

            fn deref(&self) -> &T {
                &self.0
            }
        }

        impl<T> DerefMut for $bound<T> {
            fn deref_mut(&mut self) -> &mut T {
                &mut self.0
            }
        }

        $(impl<K: Ord + Copy + Hash, V: Ord + Copy + Hash> Lattice for $bound<$map<K, V>> {
            fn join(&mut self, other: &Self) {
                self.0.$join(&other.0);
            }
        })*
    };
}

bound!(May, raise_all, SmallMap SharedMap);
bound!(Must, lower_to, SmallMap SharedMap);
