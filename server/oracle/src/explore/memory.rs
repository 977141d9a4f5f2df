//! Values, and one flat memory in which each object follows a header that gives its bounds.

use super::{Rejection, Step, require};
use std::ops::Range;

/// An index into the memory.
pub type Address = u8;
/// A bit per thread.
pub type Threads = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Uninitialised,
    Int(i16),
    Pointer(Pointer),
    /// What `offsetof` gives, in cells.
    Offset(u8),
    Function(u8),
    Thread(u8),
    /// A mutex, spin lock or read-write lock. Readers hold it at depth 0.
    Lock {
        recursive: bool,
        holders: Threads,
        depth: u8,
    },
    Barrier {
        capacity: u8,
        waiting: Threads,
    },
    Semaphore(u8),
    OnceRunning(u8),
    OnceDone,
    Header(Header),
    /// The header of a heap object that was freed.
    Freed,
    /// The header of a local whose function has returned.
    Dead,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pointer {
    pub header: Address,
    pub offset: u8,
    /// The offsets that it may reach: those of the member that it was taken from, or of the object.
    start: u8,
    end: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Header {
    size: u8,
    storage: Storage,
    /// Until another thread can have its address, no other is scheduled before an access to it.
    shared: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Storage {
    Static,
    /// A local, or a thread's copy of a thread-local.
    Automatic,
    Heap,
}

impl Value {
    pub const FREE_LOCK: Value = Value::Lock { recursive: false, holders: 0, depth: 0 };

    pub fn int(self) -> Step<i16> {
        match self {
            Value::Int(number) => Ok(number),
            _ => Err(Rejection::Undefined("not an integer")),
        }
    }

    pub fn small(self) -> Step<u8> {
        u8::try_from(self.int()?).map_err(|_| Rejection::Undefined("a count out of range"))
    }

    /// What `==` says, which knows nothing of a pointer's bounds.
    pub fn equals(self, other: Value) -> bool {
        match (self, other) {
            (Value::Pointer(a), Value::Pointer(b)) => (a.header, a.offset) == (b.header, b.offset),
            _ => self == other,
        }
    }

    pub fn is_true(self) -> Step<bool> {
        require(self != Value::Uninitialised, "branch on an uninitialised value")?;
        Ok(self != Value::Int(0))
    }
}

#[derive(Clone, Debug, Default, Hash)]
pub struct Memory {
    pub cells: Vec<Value>,
}

impl Memory {
    pub fn allocate(&mut self, size: u8, storage: Storage, fill: Value) -> Step<Value> {
        let header = self.cells.len();
        let end = header + 1 + usize::from(size);
        if end > usize::from(Address::MAX) {
            return Err(Rejection::TooLarge);
        }
        self.cells.push(Value::Header(Header {
            size,
            storage,
            shared: storage == Storage::Static,
        }));
        self.cells.resize(end, fill);
        Ok(Value::Pointer(Pointer { header: header as Address, offset: 0, start: 0, end: size }))
    }

    fn object(&self, pointer: Value) -> Step<(Pointer, Header)> {
        let Value::Pointer(pointer) = pointer else {
            return Err(Rejection::Undefined("not a pointer"));
        };
        match self.cells[usize::from(pointer.header)] {
            Value::Header(header) => Ok((pointer, header)),
            Value::Freed => Err(Rejection::Stale),
            _ => Err(Rejection::Undefined("use of a local after its function returned")),
        }
    }

    /// The addresses of `size` cells from `pointer` on.
    pub fn range(&self, pointer: Value, size: u8) -> Step<Range<Address>> {
        let (Pointer { header, offset, end, .. }, _) = self.object(pointer)?;
        require(size > 0 && size <= end - offset, "out of bounds")?;
        Ok(header + 1 + offset..header + 1 + offset + size)
    }

    /// The size of the heap object that starts at `pointer`.
    pub fn heap_size(&self, pointer: Value) -> Step<u8> {
        let (pointer, header) = self.object(pointer)?;
        require(header.storage == Storage::Heap && pointer.offset == 0, "not from the heap")?;
        Ok(header.size)
    }

    pub fn is_shared(&self, pointer: Value) -> Step<bool> {
        self.object(pointer).map(|(_, header)| header.shared)
    }

    /// Marks all that `value` leads to as within the reach of other threads.
    pub fn share(&mut self, value: Value) {
        let Ok((pointer, header @ Header { shared: false, .. })) = self.object(value) else {
            return;
        };
        let at = usize::from(pointer.header);
        self.cells[at] = Value::Header(Header { shared: true, ..header });
        (1..=usize::from(header.size)).for_each(|cell| self.share(self.cells[at + cell]));
    }

    pub fn read(&self, pointer: Value, size: u8) -> Step<&[Value]> {
        let range = self.range(pointer, size)?;
        Ok(&self.cells[range.start.into()..range.end.into()])
    }

    pub fn write(&mut self, pointer: Value, values: &[Value]) -> Step<()> {
        let range = self.range(pointer, values.len() as u8)?;
        self.cells[range.start.into()..range.end.into()].copy_from_slice(values);
        if self.is_shared(pointer)? {
            values.iter().for_each(|value| self.share(*value));
        }
        Ok(())
    }

    pub fn get(&self, pointer: Value) -> Step<Value> {
        Ok(self.read(pointer, 1)?[0])
    }

    pub fn set(&mut self, pointer: Value, value: Value) -> Step<()> {
        self.write(pointer, &[value])
    }

    /// Moves a pointer inside its bounds, or just past them.
    pub fn moved(&self, pointer: Value, cells: i32) -> Step<Value> {
        let (pointer, _) = self.object(pointer)?;
        let offset = i32::from(pointer.offset) + cells;
        require((pointer.start.into()..=pointer.end.into()).contains(&offset), "out of bounds")?;
        Ok(Value::Pointer(Pointer { offset: offset as u8, ..pointer }))
    }

    /// The same pointer, free to move through its whole object.
    pub fn widened(&self, pointer: Value) -> Step<Value> {
        let (pointer, header) = self.object(pointer)?;
        Ok(Value::Pointer(Pointer { start: 0, end: header.size, ..pointer }))
    }

    pub fn member(&self, record: Value, offset: u8, size: u8) -> Step<Value> {
        let member = self.moved(self.widened(record)?, offset.into())?;
        self.range(member, size)?;
        let (pointer, _) = self.object(member)?;
        Ok(Value::Pointer(Pointer { start: pointer.offset, end: pointer.offset + size, ..pointer }))
    }

    /// Leaves `remains` as its header. Its content goes, so that states do not differ by it.
    pub fn end_lifetime(&mut self, pointer: Value, remains: Value) {
        if let Ok((pointer, header)) = self.object(pointer) {
            let at = usize::from(pointer.header);
            self.cells[at..=at + usize::from(header.size)].fill(remains);
        }
    }
}
