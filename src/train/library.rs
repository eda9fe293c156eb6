//! The people in memory at one time. There are never more than a few, however large the cohort.

use std::sync::Arc;

use super::example::Example;
use crate::error::Result;

pub struct Library<'a> {
    load: &'a dyn Fn(usize) -> Result<Example>,
    /// The most recently used is last.
    loaded: Vec<(usize, Arc<Example>)>,
}

impl<'a> Library<'a> {
    pub const CAPACITY: usize = 8;

    pub fn new(load: &'a dyn Fn(usize) -> Result<Example>) -> Self {
        Self { load, loaded: Vec::new() }
    }

    pub fn get(&mut self, person: usize) -> Result<Arc<Example>> {
        let example = match self.loaded.iter().position(|entry| entry.0 == person) {
            Some(position) => self.loaded.remove(position).1,
            None => {
                self.loaded.drain(..self.loaded.len().saturating_sub(Self::CAPACITY - 1));
                Arc::new((self.load)(person)?)
            }
        };
        self.loaded.push((person, example.clone()));
        Ok(example)
    }
}
