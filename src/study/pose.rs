//! How a brain lies in the scanner.

use std::sync::Arc;

use glam::{DAffine3, DQuat};

use crate::error::{Error, Result};
use crate::model::standard_template;
use crate::progress::Progress;
use crate::register::Placement;
use crate::render::Hull;
use crate::synth::{Screening, check_image};
use crate::volume::{Volume, polar_rotation};

/// The brain's own axes and extent.
#[derive(Clone)]
pub struct Pose {
    /// The rigid motion that stands the brain upright, with its midline and anterior commissure near zero.
    pub brain_from_world: DAffine3,
    /// False for a FLAIR, which is like enough to be posed.
    pub has_t1_contrast: bool,
    /// Roughly where the brain is.
    pub hull: Hull,
    pub(super) placement: Arc<Placement>,
}

impl Pose {
    /// `head` has a T1w's contrast. Gives `None` for an image in which no brain is recognised.
    pub fn find(head: &Volume<f32>, progress: &Progress) -> Result<Option<Self>> {
        /// A poorer match with the template is chance, as for an image of another contrast.
        const LEAST_MATCH: f32 = 0.35;
        /// A smaller tilt cannot be seen, and leaving it shows the voxels as they are stored.
        const LEAST_TILT_DEGREES: f64 = 2.5;
        if check_image(head, Screening::Refuse, &Progress::silent()).is_err() {
            return Ok(None);
        }
        let template = standard_template()?;
        let placement = match Placement::find(head, &template, progress) {
            Ok(placement) if placement.affine_correlation() >= LEAST_MATCH => placement,
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            _ => return Ok(None),
        };
        let world_from_template = placement.subject_from_template();
        let mut turn = DQuat::from_mat3(&polar_rotation(world_from_template.matrix3.as_mat3()).as_dmat3()).normalize();
        if turn.angle_between(DQuat::IDENTITY).to_degrees() < LEAST_TILT_DEGREES {
            turn = DQuat::IDENTITY;
        }
        let grid = template.brain.grid.moved(world_from_template);
        let inside = (0..grid.len()).step_by(97).filter(|&index| template.brain.data[index] > 0.0);
        let points: Vec<_> = inside.map(|index| grid.world(grid.point(index))).collect();
        let world_from_brain = DAffine3::from_rotation_translation(turn, world_from_template.translation.round());
        Ok(Some(Self {
            brain_from_world: world_from_brain.inverse(),
            has_t1_contrast: placement.has_t1_contrast(),
            hull: Hull::around(points.into_iter(), 3.0),
            placement: placement.into(),
        }))
    }
}
