//! The people in memory at one time. There are never more than a few, however large the cohort.

use std::cell::RefCell;
use std::sync::Arc;

use super::example::Example;
use crate::error::Result;

/// The last few people who were used, and how to load the others.
pub struct ExampleCache<'a> {
    load: &'a dyn Fn(usize) -> Result<Example>,
    /// The most recently used is last.
    loaded: RefCell<Vec<(usize, Arc<Example>)>>,
}

impl<'a> ExampleCache<'a> {
    /// The most people that it holds.
    pub const CAPACITY: usize = 8;

    /// Empty. `load` makes a person from their index.
    pub fn new(load: &'a dyn Fn(usize) -> Result<Example>) -> Self {
        Self { load, loaded: RefCell::default() }
    }

    /// Loads the person if need be, first dropping the one who has gone longest unused.
    pub fn get(&self, person: usize) -> Result<Arc<Example>> {
        let mut loaded = self.loaded.borrow_mut();
        let example = match loaded.iter().position(|entry| entry.0 == person) {
            Some(position) => loaded.remove(position).1,
            None => {
                if loaded.len() == Self::CAPACITY {
                    loaded.remove(0);
                }
                Arc::new((self.load)(person)?)
            }
        };
        loaded.push((person, example.clone()));
        Ok(example)
    }
}
