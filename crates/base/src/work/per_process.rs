//! A value that each process has for itself. The child of a `fork` inherits no thread, and must not share a connection.

use std::sync::OnceLock;

/// A chain with a link for each generation of processes that has asked. An ancestor's value is never touched or dropped,
/// and no lock is taken that one of its threads could have held.
pub struct PerProcess<T> {
    owner: OnceLock<u32>,
    value: OnceLock<T>,
    next: OnceLock<Box<Self>>,
}

impl<T> PerProcess<T> {
    #[expect(clippy::new_without_default, reason = "it is for statics")]
    pub const fn new() -> Self {
        Self { owner: OnceLock::new(), value: OnceLock::new(), next: OnceLock::new() }
    }

    pub fn get(&self, make: impl FnOnce() -> T) -> &T {
        self.get_for(std::process::id(), make)
    }

    fn get_for(&self, process: u32, make: impl FnOnce() -> T) -> &T {
        // A process may get the number of an ancestor that has ended, so only the last link can be its own.
        match self.next.get() {
            None if *self.owner.get_or_init(|| process) == process => self.value.get_or_init(make),
            _ => self.next.get_or_init(|| Self::new().into()).get_for(process, make),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_descendant_gets_a_value_of_its_own() {
        let value = PerProcess::new();
        let seen = [(1, 'a'), (1, 'b'), (2, 'c'), (2, 'd'), (1, 'e')]
            .map(|(process, new)| *value.get_for(process, || new));
        assert_eq!(seen, ['a', 'a', 'c', 'c', 'e']);
    }
}
