//! How a brain corresponds to the template.

use std::sync::Arc;

use glam::DAffine3;

use crate::volume::DeformationField;

/// The template, as TemplateFlow and BIDS name it.
pub const TEMPLATE_SPACE: &str = "MNI152NLin2009aSym";

/// The warp between a person and the template, both ways. Clones share the fields.
#[derive(Clone, Debug)]
pub struct TemplateWarp {
    /// On a grid in the person's space. It brings an atlas to them.
    pub template_from_subject: Arc<DeformationField>,
    /// On a grid in the template's space. It brings their images there.
    pub subject_from_template: Arc<DeformationField>,
    /// Whether the maps that it goes with have been brought to the template already.
    pub is_applied: bool,
}

impl TemplateWarp {
    /// What is left to do between the maps and the template.
    pub fn remaining(&self) -> Self {
        if !self.is_applied {
            return self.clone();
        }
        let identity = Arc::new(DeformationField::identity(self.subject_from_template.0.grid));
        Self { template_from_subject: identity.clone(), subject_from_template: identity, is_applied: false }
    }

    /// The warp of the same maps after a rigid motion.
    pub fn moved(&self, motion: DAffine3) -> Self {
        let remaining = self.remaining();
        Self {
            template_from_subject: remaining.template_from_subject.with_source_moved(motion).into(),
            subject_from_template: remaining.subject_from_template.with_target_moved(motion).into(),
            is_applied: false,
        }
    }
}
