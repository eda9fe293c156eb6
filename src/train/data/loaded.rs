//! The people in memory at one time. There are never more than a few, however large the cohort.

use std::cell::RefCell;
use std::sync::Arc;

use super::example::Example;
use crate::error::Result;

pub struct ExampleCache<'a> {
    load: &'a dyn Fn(usize) -> Result<Example>,
    /// The most recently used is last.
    loaded: RefCell<Vec<(usize, Arc<Example>)>>,
}

impl<'a> ExampleCache<'a> {
    pub const CAPACITY: usize = 8;

    pub fn new(load: &'a dyn Fn(usize) -> Result<Example>) -> Self {
        Self { load, loaded: RefCell::default() }
    }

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
