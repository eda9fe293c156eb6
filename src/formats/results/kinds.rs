//! The table of the maps that a result can hold.

use crate::diffusion::{Origin, TEMPLATE_SPACE, Target};

/// One image of a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MapKind {
    Tensor,
    Fa,
    Md,
    Ad,
    Rd,
    V1,
    ColorFa,
    Odf,
    Gfa,
    Fod,
    Mask,
    Uncertainty,
    Tissue,
    Abnormality,
    Lesion,
    FiveTissues,
    ToMniWarp,
    FromMniWarp,
    ToMniItkWarp,
    FromMniItkWarp,
}

/// In the order of the enum: each map's name, the diffusion data that it comes from, and what its values mean.
const TABLE: [(MapKind, &str, Option<Target>, &str); 20] = [
    (MapKind::Tensor, "tensor", Some(Target::Tensor), "Diffusion tensor, mm^2/s"),
    (MapKind::Fa, "fa", Some(Target::Tensor), "Fractional anisotropy"),
    (MapKind::Md, "md", Some(Target::Tensor), "Mean diffusivity, mm^2/s"),
    (MapKind::Ad, "ad", Some(Target::Tensor), "Axial diffusivity, mm^2/s"),
    (MapKind::Rd, "rd", Some(Target::Tensor), "Radial diffusivity, mm^2/s"),
    (MapKind::V1, "v1", Some(Target::Tensor), "Principal direction"),
    (MapKind::ColorFa, "color_fa", Some(Target::Tensor), "FA times |principal direction| in world axes"),
    (MapKind::Odf, "odf", Some(Target::Odf), "Orientation density"),
    (MapKind::Gfa, "gfa", Some(Target::Odf), "Generalised fractional anisotropy of the ODF's square root"),
    (MapKind::Fod, "fod", Some(Target::Odf), "Fibre orientation distribution"),
    (MapKind::Mask, "mask", None, "Brain mask"),
    (MapKind::Uncertainty, "uncertainty", None, "Expected error of the principal direction, degrees"),
    (MapKind::Tissue, "tissue", None, "Shares of fluid, grey matter and white matter"),
    (
        MapKind::Abnormality,
        "abnormality",
        None,
        "How unlike a healthy brain this one is, from 0 to 1; the threshold is 0.5",
    ),
    (MapKind::Lesion, "lesion", None, "The kind of what is abnormal"),
    (MapKind::FiveTissues, "5tt", None, "Shares of cortex, deep grey matter, white matter, fluid and lesion"),
    (MapKind::ToMniWarp, "to_mni_warp", None, "Takes images to MNI152NLin2009aSym: positions in RAS mm, for MRtrix3"),
    (
        MapKind::FromMniWarp,
        "from_mni_warp",
        None,
        "Brings images from MNI152NLin2009aSym: positions in RAS mm, for MRtrix3",
    ),
    (MapKind::ToMniItkWarp, "to_mni_itk_warp", None, "Takes images to MNI152NLin2009aSym: offsets in LPS mm, for ANTs"),
    (
        MapKind::FromMniItkWarp,
        "from_mni_itk_warp",
        None,
        "Brings images from MNI152NLin2009aSym: offsets in LPS mm, for ANTs",
    ),
];

impl MapKind {
    /// Those that can stand for a result, the fullest first. The last two are all that a scalar model gives.
    pub const LEADING: [Self; 5] = [Self::Tensor, Self::Odf, Self::Fod, Self::Fa, Self::Md];

    /// The warps that we read back, to the template and from it.
    pub const WARPS: [Self; 2] = [Self::ToMniWarp, Self::FromMniWarp];

    /// Every kind.
    pub fn all() -> impl Iterator<Item = Self> {
        TABLE.iter().map(|row| row.0)
    }

    /// The kind whose plain [`Self::name`] this is.
    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|kind| kind.name() == name)
    }

    /// Of its files in a plain folder, less their extensions.
    pub fn name(self) -> &'static str {
        TABLE[self as usize].1
    }

    /// The diffusion data that it comes from; `None` for a map of the anatomy.
    pub fn target(self) -> Option<Target> {
        TABLE[self as usize].2
    }

    /// For its sidecar.
    pub fn meaning(self) -> &'static str {
        TABLE[self as usize].3
    }

    /// The steps per unit to which a prediction is stored. They are far finer than it is known, and make a file of a
    /// fraction of the size. Powers of two leave a float's last bits zero.
    pub(super) fn steps_per_unit(self) -> Option<f32> {
        let bits = match self {
            Self::Md | Self::Ad | Self::Rd => 24,
            Self::Fa | Self::V1 | Self::ColorFa | Self::Gfa => 14,
            Self::Uncertainty => 4,
            // A tensor is rounded as a whole, and series are stored as whole numbers.
            Self::Tensor | Self::Odf | Self::Fod => return None,
            // These have thresholds or few values.
            Self::Mask | Self::Tissue | Self::Abnormality | Self::Lesion => return None,
            Self::FiveTissues | Self::ToMniWarp | Self::FromMniWarp | Self::ToMniItkWarp | Self::FromMniItkWarp => {
                return None;
            }
        };
        Some((1 << bits) as f32)
    }

    /// Those that a job for some kinds of data may write.
    pub fn written_for(targets: &[Target], origin: Origin) -> impl Iterator<Item = Self> {
        Self::all().filter(move |kind| match (kind, kind.target()) {
            (Self::Mask, _) => true,
            (Self::Fa, _) if targets.contains(&Target::Fa) => true,
            (Self::Md, _) if targets.contains(&Target::Md) => true,
            (Self::Fod, _) if origin != Origin::Synthetic => false,
            (Self::FiveTissues, _) if !targets.contains(&Target::Odf) => false,
            (_, Some(target)) => targets.contains(&target),
            (_, None) => origin == Origin::Synthetic,
        })
    }

    /// The value of its BIDS `model` entity.
    pub(super) fn bids_model(self) -> &'static str {
        match self {
            Self::Odf | Self::Gfa => "csa",
            Self::Fod => "csd",
            _ => "tensor",
        }
    }

    /// Of its files in a BIDS derivative, less their extensions. `entities` are the T1w's, such as `sub-01_ses-1`.
    pub fn bids_stem(self, entities: &str) -> String {
        let transform = |from: &str, to: &str, tool: &str| {
            let entities = entities.trim_end_matches(&format!("_space-{TEMPLATE_SPACE}"));
            format!("{entities}_from-{from}_to-{to}_mode-image_desc-{tool}_xfm")
        };
        match self {
            Self::Mask => format!("{entities}_desc-brain_mask"),
            Self::ToMniWarp => transform("T1w", TEMPLATE_SPACE, "mrtrix"),
            Self::FromMniWarp => transform(TEMPLATE_SPACE, "T1w", "mrtrix"),
            Self::ToMniItkWarp => transform("T1w", TEMPLATE_SPACE, "itk"),
            Self::FromMniItkWarp => transform(TEMPLATE_SPACE, "T1w", "itk"),
            _ => format!(
                "{entities}_model-{}_param-{}_desc-synthetic_dwimap",
                self.bids_model(),
                self.name().replace('_', "")
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_is_in_the_order_of_the_enum() {
        assert!(MapKind::all().enumerate().all(|(index, kind)| kind as usize == index));
    }
}
