//! What memory holds when the program starts.

use racelens_ir::{Constant, Global, Linkage};

use super::World;
use crate::memory::{Memory, ObjectKey, Region};
use crate::points_to::static_ordinal;
use crate::values::Range;

fn declaration(world: &World, key: ObjectKey) -> Option<&Global> {
    match key {
        ObjectKey::Global(global) => Some(&world.program.globals[global.0 as usize].1),
        ObjectKey::Static { function, name, ordinal } => {
            let statics = &world.summary(function).source.statics;
            (0..statics.len())
                .find(|&index| static_ordinal(statics, index as u32) == (name, ordinal))
                .map(|index| &statics[index])
        }
        _ => None,
    }
}

/// What some bytes hold before the program writes them. Code outside may write a public variable.
pub fn initial_range(world: &World, memory: &Memory, region: Region, size: u32) -> Range {
    if world.points_to.escaped.contains(region.object.0) && !memory.object(region.object).is_const {
        return Range::ALL;
    }
    let Some(global) = declaration(world, memory.key(region.object)) else {
        return if memory.object(region.object).starts_zeroed {
            Range::only(0)
        } else {
            Range::ALL
        };
    };
    if global.linkage == Linkage::Declared
        || (global.linkage != Linkage::Static && !global.is_const && world.program.main.is_none())
    {
        return Range::ALL;
    }
    let part = |initial: &racelens_ir::Initial| {
        (crate::memory::Offsets::at(initial.offset as u32), initial.size as u32)
    };
    let overlapping = global
        .initial
        .iter()
        .filter(|initial| region.offsets.overlaps(size, part(initial).0, part(initial).1));
    let ranges = overlapping.map(|initial| match initial.value {
        _ if initial.size != u64::from(size) => Range::ALL,
        Constant::Int(constant) => Range::only(constant),
        Constant::Opaque => Range::ALL,
        _ => Range::NOT_ZERO,
    });
    match (ranges.reduce(Range::join), region.offsets.exact()) {
        (Some(range), Some(_)) => range,
        (range, _) => range.map_or(Range::only(0), |range| range.join(Range::only(0))),
    }
}
