//! Nested scopes with lookup in constant time.

use racelens_ir::Name;
use rustc_hash::FxHashMap;

pub struct Scopes<T> {
    /// Each visible name, with the depth of the scope that declares it.
    visible: FxHashMap<Name, (usize, T)>,
    hidden: Vec<(Name, Option<(usize, T)>)>,
    starts: Vec<usize>,
}

impl<T> Default for Scopes<T> {
    fn default() -> Self {
        Self { visible: FxHashMap::default(), hidden: Vec::new(), starts: Vec::new() }
    }
}

impl<T: Copy> Scopes<T> {
    /// 0 at file scope.
    pub fn depth(&self) -> usize {
        self.starts.len()
    }

    pub fn enter(&mut self) {
        self.starts.push(self.hidden.len());
    }

    pub fn leave(&mut self) {
        let Some(start) = self.starts.pop() else { return };
        for (name, previous) in self.hidden.drain(start..).rev() {
            match previous {
                Some(previous) => self.visible.insert(name, previous),
                None => self.visible.remove(&name),
            };
        }
    }

    pub fn declare(&mut self, name: Name, value: T) {
        let previous = self.visible.insert(name, (self.depth(), value));
        self.hidden.push((name, previous));
    }

    pub fn get(&self, name: Name) -> Option<T> {
        self.visible.get(&name).map(|entry| entry.1)
    }

    pub fn get_in_innermost(&self, name: Name) -> Option<T> {
        self.visible.get(&name).filter(|entry| entry.0 == self.depth()).map(|entry| entry.1)
    }
}
