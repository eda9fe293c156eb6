//! The kinds of lesion, which differ in what they leave of the fibres.

use crate::volume::{MaskedVolume, Volume};

/// The numbers are those of `lesion.nii.gz`. The first three are BraTS's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub enum LesionKind {
    /// The dead or non-enhancing core of a tumour.
    Necrosis = 1,
    /// Or gliosis, which a T1w cannot tell from it.
    Oedema = 2,
    Tumour = 4,
    /// What an old stroke, an injury or surgery leaves.
    Cavity = 5,
    Plaque = 6,
    /// In the user's mask, but normal to look at, as a fresh stroke is.
    Unclassified = 7,
}

/// The share of a voxel that each of [`LesionKind::LEARNED`] takes.
pub type KindFractions = [f32; 4];

impl LesionKind {
    /// Every kind.
    pub const ALL: [Self; 6] =
        [Self::Necrosis, Self::Oedema, Self::Tumour, Self::Cavity, Self::Plaque, Self::Unclassified];
    /// Those that the lesion network tells apart. To it, necrosis is tumour.
    pub const LEARNED: [Self; 4] = [Self::Cavity, Self::Tumour, Self::Oedema, Self::Plaque];

    /// The kind that has this number in `lesion.nii.gz`.
    pub fn of_label(label: f32) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.label() == label)
    }

    /// The voxels of such an image that name a kind.
    pub fn field_of(labels: &Volume<f32>) -> MaskedVolume<Self> {
        MaskedVolume::from_options(&labels.map(Self::of_label))
    }

    /// Its number in `lesion.nii.gz`.
    pub fn label(self) -> f32 {
        f32::from(self as u8)
    }

    /// In words, for people to read.
    pub fn name(self) -> &'static str {
        match self {
            Self::Necrosis => "necrotic or non-enhancing tumour",
            Self::Oedema => "oedema or gliosis",
            Self::Tumour => "tumour",
            Self::Cavity => "cavity",
            Self::Plaque => "plaque",
            Self::Unclassified => "unclassified",
        }
    }

    /// Whether the tissue is destroyed or replaced, so that no fibre runs through it.
    pub fn cuts_fibres(self) -> bool {
        !matches!(self, Self::Oedema | Self::Plaque)
    }

    /// Whether it takes up room of its own, and so pushes the brain aside.
    pub fn is_mass(self) -> bool {
        matches!(self, Self::Necrosis | Self::Tumour)
    }

    /// A voxel that is all of this kind. An unclassified one has no shares.
    pub fn shares(self) -> KindFractions {
        let learned = if self == Self::Necrosis { Self::Tumour } else { self };
        Self::LEARNED.map(|kind| f32::from(kind == learned))
    }

    /// For averaging: 1 in its own place among [`Self::ALL`].
    pub fn one_hot(self) -> [f32; 6] {
        Self::ALL.map(|kind| f32::from(kind == self))
    }

    /// Of an average of [`Self::one_hot`]s.
    pub fn commonest(shares: &[f32; 6]) -> Option<Self> {
        let present = Self::ALL.into_iter().zip(shares).filter(|(_, share)| **share > 0.0);
        present.max_by(|a, b| a.1.total_cmp(b.1)).map(|(kind, _)| kind)
    }
}
