//! Pointers that leave through a library as bytes or as text, and come back.

use racelens_ir::Type;
use racelens_platform::{Effect, Extent, Link};

use crate::memory::{Move, UNBOUNDED, size_of};
use crate::points_to::builder::{Builder, Call, WORD};
use crate::points_to::graph::Source;

const VA_LIST_BYTES: u32 = 24;

/// Nearly every program prints and hardly any parses an address, so what is printed is exposed only
/// once a call is found that does.
#[derive(Default)]
pub struct Printing {
    waiting: Vec<(Call, Effect)>,
    is_read_back: bool,
}

impl Builder<'_> {
    /// The bytes that are sent or received.
    pub(super) fn buffer(
        &mut self,
        call: Call,
        index: u8,
        links: &[Link],
    ) -> Option<(Source, u32)> {
        let argument = self.site(call).arguments.get(usize::from(index))?;
        let pointer = self.pointer_argument(call, index)?;
        if !links.is_empty() {
            let buffers = links.iter().fold(pointer, |records, link| self.follow(records, link));
            return Some((self.graph.then(buffers, Move::AlongRows), 1));
        }
        match (argument.field_size, argument.pointee.map(size_of)) {
            (Some(size), _) => Some((pointer, size)),
            (None, Some(size)) if size != UNBOUNDED => {
                Some((self.graph.then(pointer, Move::any_step(size)), size))
            }
            _ => Some((self.graph.then(pointer, Move::AlongRows), 1)),
        }
    }

    /// Whether the callee declares a parameter to point to a record or a pointer, and not to bytes.
    pub(super) fn takes_record(&self, call: Call, index: u8) -> bool {
        let argument = self.site(call).arguments.get(usize::from(index));
        argument
            .and_then(|it| it.expected)
            .is_some_and(|it| it.as_record().is_some() || it.is_pointer())
    }

    fn follow(&mut self, records: Source, link: &Link) -> Source {
        let each = self.graph.then(records, link.stride.map_or(Move::By(0), Move::any_step));
        let address = self.graph.then(each, Move::By(link.offset.into()));
        let found = self.graph.add_vertices(1);
        self.graph.load(found, address, WORD);
        found.into()
    }

    /// The pointers that a format applies to, each with its pointee where that is known.
    fn formatted(&mut self, call: Call, values: Effect) -> Vec<(Source, Option<Type>)> {
        if values.extent == Extent::Indirect {
            let Some(list) = self.pointer_argument(call, values.argument) else {
                return Vec::new();
            };
            let [unnamed, pointers] = [(); 2].map(|()| self.graph.add_vertices(1));
            self.graph.load(unnamed, list, VA_LIST_BYTES);
            self.graph.load(pointers, unnamed.into(), 1);
            return vec![(pointers.into(), None)];
        }
        let arguments = self.site(call).arguments.iter().enumerate();
        arguments
            .filter(|&(index, _)| values.and_later && index >= values.argument.into())
            .filter_map(|(index, argument)| Some((self.argument(call, index)?, argument.pointee)))
            .collect()
    }

    pub(super) fn print(&mut self, call: Call, values: Effect) {
        if !self.events.printing.is_read_back {
            return self.events.printing.waiting.push((call, values));
        }
        self.formatted(call, values).into_iter().for_each(|(pointer, _)| self.lose_track(pointer));
    }

    pub(super) fn scan(&mut self, call: Call, results: Effect) {
        let mut is_read_back = self.site(call).makes_pointer;
        let format = usize::from(results.argument).checked_sub(1);
        let format = format.and_then(|index| self.site(call).arguments.get(index)?.text);
        let may_read_address = format.is_none_or(|it| it.split('%').any(|it| it.ends_with('p')));
        for (address, pointee) in self.formatted(call, results) {
            if pointee.is_none_or(Type::is_pointer) {
                if may_read_address {
                    is_read_back = true;
                    self.write_as_numbers(address, WORD);
                }
                // `%ms` allocates its string.
                let string = self.allocate(call, None, false);
                self.graph.store(address, string, WORD);
            }
        }
        if is_read_back {
            self.events.printing.is_read_back = true;
            for (call, values) in std::mem::take(&mut self.events.printing.waiting) {
                self.print(call, values);
            }
        }
    }
}
