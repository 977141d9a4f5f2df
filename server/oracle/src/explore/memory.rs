//! Values, and one flat memory in which each object follows a header that gives its bounds.

use super::{Rejection, Step, require};

/// An index into the memory.
pub type Address = u8;
/// A bit per thread.
pub type Threads = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Uninitialised,
    Int(i16),
    Pointer {
        header: Address,
        offset: u8,
    },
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
    Header(Shape),
    /// The header of a local whose function has returned.
    Dead,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    pub length: u8,
    /// Cells per element.
    pub stride: u8,
    /// Other threads are not scheduled before an access to it, which can only hide behaviour.
    pub private: bool,
}

impl Value {
    pub const FREE_LOCK: Value = Value::Lock { recursive: false, holders: 0, depth: 0 };

    pub fn int(self) -> Step<i16> {
        match self {
            Value::Int(number) => Ok(number),
            _ => Err(Rejection::Undefined("not an integer")),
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
    pub fn allocate(&mut self, shape: Shape, fill: Value) -> Step<Value> {
        let header = self.cells.len();
        let end = header + 1 + usize::from(shape.length) * usize::from(shape.stride);
        if end > usize::from(Address::MAX) {
            return Err(Rejection::TooLarge);
        }
        self.cells.push(Value::Header(shape));
        self.cells.resize(end, fill);
        Ok(Value::Pointer { header: header as Address, offset: 0 })
    }

    fn object(&self, pointer: Value) -> Step<(Address, u8, Shape)> {
        let Value::Pointer { header, offset } = pointer else {
            return Err(Rejection::Undefined("not a pointer"));
        };
        let Value::Header(shape) = self.cells[usize::from(header)] else {
            return Err(Rejection::Undefined("use of a local after its function returned"));
        };
        require(offset < shape.length * shape.stride, "out of bounds")?;
        Ok((header, offset, shape))
    }

    pub fn address(&self, pointer: Value) -> Step<Address> {
        self.object(pointer).map(|(header, offset, _)| header + 1 + offset)
    }

    pub fn is_private(&self, pointer: Value) -> Step<bool> {
        self.object(pointer).map(|(_, _, shape)| shape.private)
    }

    pub fn get(&self, pointer: Value) -> Step<Value> {
        Ok(self.cells[usize::from(self.address(pointer)?)])
    }

    pub fn set(&mut self, pointer: Value, value: Value) -> Step<()> {
        let address = self.address(pointer)?;
        self.cells[usize::from(address)] = value;
        Ok(())
    }

    pub fn element(&self, pointer: Value, index: i16) -> Step<Value> {
        let (header, offset, shape) = self.object(pointer)?;
        require(index == 0 || offset % shape.stride == 0, "arithmetic on a pointer to a member")?;
        let offset = i32::from(offset) + i32::from(index) * i32::from(shape.stride);
        require((0..i32::from(shape.length * shape.stride)).contains(&offset), "out of bounds")?;
        Ok(Value::Pointer { header, offset: offset as u8 })
    }

    pub fn member(&self, pointer: Value, member: u8) -> Step<Value> {
        let (header, offset, shape) = self.object(pointer)?;
        require(shape.stride > 1 && offset % shape.stride == 0, "not a struct")?;
        Ok(Value::Pointer { header, offset: offset + member })
    }

    pub fn end_lifetime(&mut self, pointer: Value) {
        if let Value::Pointer { header, .. } = pointer {
            self.cells[usize::from(header)] = Value::Dead;
        }
    }
}
