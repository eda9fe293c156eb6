//! The people in memory at one time. There are never more than a few, however large the cohort.

use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::config::Config;
use super::example::{Example, Patches};
use crate::error::{Result, fail};

const CAPACITY: usize = 8;
/// A larger group is trained on this many people at a time, who change after [`STEPS_PER_TURN`].
const PEOPLE_PER_TURN: usize = 4;
const STEPS_PER_TURN: usize = 150;

pub struct Library<'a> {
    load: &'a dyn Fn(usize) -> Result<Example>,
    /// The most recently used is last.
    loaded: Vec<(usize, Arc<Example>)>,
}

impl<'a> Library<'a> {
    pub fn new(load: &'a dyn Fn(usize) -> Result<Example>) -> Self {
        Self { load, loaded: Vec::new() }
    }

    pub fn get(&mut self, person: usize) -> Result<Arc<Example>> {
        let example = match self.loaded.iter().position(|entry| entry.0 == person) {
            Some(position) => self.loaded.remove(position).1,
            None => {
                self.loaded.drain(..self.loaded.len().saturating_sub(CAPACITY - 1));
                Arc::new((self.load)(person)?)
            }
        };
        self.loaded.push((person, example.clone()));
        Ok(example)
    }

    /// Who is on duty at a step, from each group. The turns pass through a shuffled list, so that everyone gets one.
    pub fn on_duty(people: &[usize], at_once: usize, config: &Config, step: usize) -> Vec<usize> {
        if people.len() <= at_once {
            return people.to_vec();
        }
        let mut order = people.to_vec();
        order.shuffle(&mut ChaCha8Rng::seed_from_u64(config.seed));
        order.into_iter().cycle().skip(step / STEPS_PER_TURN * at_once % people.len()).take(at_once).collect()
    }

    /// The pairs, the people with a T1w and the people with diffusion data to draw from at a step.
    pub fn groups(people: &Roster, config: &Config, step: usize) -> [Vec<usize>; 3] {
        let pairs = Self::on_duty(&people.pairs, PEOPLE_PER_TURN, config, step);
        let with = |others: &[usize], at_once| [pairs.clone(), Self::on_duty(others, at_once, config, step)].concat();
        [pairs.clone(), with(&people.t1_only, 1), with(&people.diffusion_only, 2)]
    }

    pub fn draw(&mut self, people: &[usize], config: &Config, random: &mut ChaCha8Rng) -> Result<Patches> {
        let examples = people.iter().map(|&person| self.get(person)).collect::<Result<Vec<_>>>()?;
        let mut patches = Patches::default();
        for _ in 0..config.batch {
            let Ok(example) = examples.choose_weighted(random, |example| example.quality()) else {
                fail!("there are no scans to train on")
            };
            example.add_patch(&mut patches, config, random);
        }
        Ok(patches)
    }
}

/// Who takes which part in a training run.
#[derive(Clone, Debug, Default)]
pub struct Roster {
    pub pairs: Vec<usize>,
    pub t1_only: Vec<usize>,
    pub diffusion_only: Vec<usize>,
    pub validation: Vec<usize>,
    pub by_region: bool,
}

impl Roster {
    pub fn includes(&self, person: usize) -> bool {
        [&self.pairs, &self.validation, &self.t1_only, &self.diffusion_only].iter().any(|group| group.contains(&person))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::train::config::{Recipe, Size};

    #[test]
    fn everyone_in_a_cohort_gets_a_turn() {
        let (people, config): (Vec<usize>, _) = ((0..10).collect(), Config::new(Recipe::MaUnet, Size::Small));
        let mut seen: Vec<usize> =
            (0..3).flat_map(|turn| Library::on_duty(&people, 4, &config, turn * STEPS_PER_TURN)).collect();
        assert_eq!(seen.len(), 12);
        seen.sort_unstable();
        seen.dedup();
        assert_eq!(seen, people);
    }
}
