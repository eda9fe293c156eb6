//! How far some data reach, along any axes.

use std::sync::Arc;

use glam::{DAffine3, DVec3, IVec3};

use crate::volume::enclose;

/// The outermost of some points. Along the world's axes its box is exact, and along others short by under 3%.
#[derive(Clone, Default)]
pub struct Hull {
    points: Arc<[DVec3]>,
    margin_mm: f64,
}

impl Hull {
    /// Keeps the furthest point along each of 98 directions, or all of them if there are no more than that.
    pub fn around(points: impl ExactSizeIterator<Item = DVec3>, margin_mm: f64) -> Self {
        let steps = (0..125).map(|index| IVec3::new(index % 5, index / 5 % 5, index / 25) - 2);
        let directions: Vec<DVec3> =
            steps.filter(|step| step.abs().max_element() == 2).map(|step| step.as_dvec3()).collect();
        if points.len() <= directions.len() {
            return Self { points: points.collect(), margin_mm };
        }
        let mut furthest = vec![(f64::MIN, DVec3::ZERO); directions.len()];
        for point in points {
            for (best, direction) in furthest.iter_mut().zip(&directions) {
                let reach = point.dot(*direction);
                if reach > best.0 {
                    *best = (reach, point);
                }
            }
        }
        Self { points: furthest.into_iter().map(|best| best.1).collect(), margin_mm }
    }

    /// The corners of the box around it, in another space.
    pub fn bounds(&self, other_from_world: DAffine3) -> [DVec3; 2] {
        let [low, high] = enclose(self.points.iter().map(|&point| other_from_world.transform_point3(point)));
        [low - self.margin_mm, high + self.margin_mm]
    }
}
