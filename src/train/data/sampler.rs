//! Whose turn it is to give a patch. Everyone gives as many as anyone else, however short the run, while only a few
//! people are needed at any time.

use std::ops::Range;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;

/// How people take turns.
#[derive(Clone, Copy)]
pub struct Turns {
    /// The people whose turns share their draws.
    pub at_once: usize,
    /// The most patches that a person gives before making way.
    pub patches: usize,
}

/// The order in which people give their patches.
pub struct Sampler {
    people: Vec<usize>,
    /// The numbers of all the patches that will be drawn.
    draws: Range<usize>,
    turns: Turns,
    seed: u64,
}

impl Sampler {
    /// The same seed gives the same order.
    pub fn new(people: Vec<usize>, draws: Range<usize>, turns: Turns, seed: u64) -> Self {
        Self { people, draws, turns, seed }
    }

    /// Who gives a patch; `None` if there is nobody, or it is not among the draws.
    ///
    /// The run is cut into rounds, in each of which everyone has one turn. A few turns at a time share their draws.
    pub fn person(&self, draw: usize) -> Option<usize> {
        if self.people.is_empty() || !self.draws.contains(&draw) {
            return None;
        }
        let Turns { at_once, patches } = self.turns;
        let [people, draws, draw, at_once, patches] =
            [self.people.len(), self.draws.len(), draw - self.draws.start, at_once, patches].map(|count| count as u128);
        let rounds = if people <= at_once { 1 } else { draws.div_ceil(people * patches) };
        let turns = rounds * people;
        let turn = draw * turns / draws;
        let round = turn / people;
        let first = turn % people / at_once * at_once;
        let sharing = at_once.min(people - first);
        let drawn = draw - ((round * people + first) * draws).div_ceil(turns);
        // Each pass starts one person later, so that a batch does not always join the same two.
        let place = first + (drawn + drawn / sharing) % sharing;

        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(u64::MAX - round as u64);
        let mut order = self.people.clone();
        order.shuffle(&mut random);
        Some(order[place as usize])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    const TURNS: Turns = Turns { at_once: 4, patches: 75 };

    #[test]
    fn everyone_gives_an_even_share_in_a_run_of_any_length() {
        for people in [1, 3, 4, 5, 12, 101] {
            for draws in [1, 7, 100, 600, 2000, 9001] {
                let sampler = Sampler::new((0..people).collect(), 10..10 + draws, TURNS, 3);
                let drawn: Vec<usize> = (10..10 + draws).map(|draw| sampler.person(draw).unwrap()).collect();
                let counts: Vec<_> = (0..people).map(|person| drawn.iter().filter(|&&p| p == person).count()).collect();
                let least = *counts.iter().min().unwrap();
                let most = *counts.iter().max().unwrap();
                assert!(most - least <= 1 + most / 30, "{people} people, {draws} draws: {counts:?}");
                assert_eq!(counts.iter().filter(|&&count| count > 0).count(), people.min(draws));

                // With room for four, loads stay near one for each turn.
                let mut held = Vec::new();
                let mut loads = 0;
                for person in drawn {
                    loads += usize::from(!held.contains(&person));
                    held.retain(|&other| other != person);
                    held.insert(0, person);
                    held.truncate(4);
                }
                assert!(loads <= 2 * people * draws.div_ceil(75 * people), "{people}, {draws}: {loads} loads");
            }
        }
    }

    #[test]
    fn batches_of_two_mix_everyone_with_more_than_one_other() {
        let sampler = Sampler::new(vec![0, 1, 2, 3], 0..40, TURNS, 0);
        let pairs: BTreeSet<_> = (0..20).map(|step| [0, 1].map(|i| sampler.person(2 * step + i))).collect();
        assert!(pairs.len() > 2);
        assert!(sampler.person(40).is_none());
    }
}
