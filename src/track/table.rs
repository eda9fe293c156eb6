//! What is reported of a traced bundle.

use std::fmt;

use glam::Vec3;

use super::overlap::TractSize;
use super::recognise::Recognised;
use super::{Approach, Bundle, voxel_from_world};
use crate::diffusion::{Manifold, Origin, Tensor};
use crate::volume::MaskedVolume;
use crate::volume::statistics::mean;

/// A bundle's streamlines, in world millimetres, and its row of the table.
pub struct TracedBundle {
    pub streamlines: Vec<Vec<Vec3>>,
    pub row: BundleRow,
}

/// A bundle's status and measures.
#[derive(Clone, Debug)]
pub struct BundleRow {
    pub bundle: Bundle,
    pub status: Status,
    pub streamlines: usize,
    /// The mean.
    pub length_mm: Option<f64>,
    pub volume_ml: f64,
    /// The mean over the streamlines' points; only with tensors.
    pub fa: Option<f64>,
    /// Likewise, in mm²/s.
    pub md: Option<f64>,
    /// The same over the whole expected course. A lesion lowers this FA, where it may raise that of the survivors.
    pub course_fa: Option<f64>,
    pub course_md: Option<f64>,
    /// From 0 to 1: how much of the expected course lies in a lesion; only where lesions are known.
    pub lesion_share: Option<f32>,
    /// Only where there is a lesion.
    pub approach: Option<Approach>,
    /// From 0 to 1: how many of the expected fibres end at a lesion; only where lesions are known.
    pub cut_share: Option<f32>,
}

/// How the search for a bundle came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Found,
    /// So few streamlines had its shape that chance might give as many.
    Faint,
    /// Found, though many of its fibres cross a lesion that spares them.
    ThroughOedema,
    ThroughPlaques,
    PartlyCut,
    Cut,
    /// Much of its course lies outside the image.
    OutOfView,
    /// No streamline had its shape, and no lesion explains that.
    NotFound,
}

impl Status {
    pub(super) fn of(recognised: &Recognised) -> Self {
        /// Fewer of its fibres than this meet a lesion through small errors of placement alone.
        const SOME_SEVERED: f32 = 0.15;
        const HALF_SEVERED: f32 = 0.5;
        const MOST_SEVERED: f32 = 0.85;
        /// With no more than this found, what is left are strays.
        const HARDLY_FILLED: f32 = 0.05;
        /// A scan that stops in the brainstem still shows the corticospinal tract well enough.
        const MUCH_UNSEEN: f32 = 0.2;
        let &Recognised { filled, severed, unseen, in_oedema, in_plaques, .. } = recognised;
        if severed >= MOST_SEVERED || (severed >= HALF_SEVERED && filled <= HARDLY_FILLED) {
            Self::Cut
        } else if severed >= SOME_SEVERED {
            Self::PartlyCut
        } else if unseen >= MUCH_UNSEEN {
            Self::OutOfView
        } else if recognised.streamlines.is_empty() {
            Self::NotFound
        } else if filled <= HARDLY_FILLED {
            Self::Faint
        } else if in_oedema >= SOME_SEVERED.max(in_plaques) {
            Self::ThroughOedema
        } else if in_plaques >= SOME_SEVERED {
            Self::ThroughPlaques
        } else {
            Self::Found
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Found => "found",
            Self::Faint => "faint",
            Self::ThroughOedema => "runs through oedema",
            Self::ThroughPlaques => "runs through plaques",
            Self::PartlyCut => "partly cut",
            Self::Cut => "cut",
            Self::OutOfView => "out of view",
            Self::NotFound => "not found",
        })
    }
}

impl TracedBundle {
    pub(super) fn new(
        bundle: Bundle,
        recognised: Recognised,
        course: &[Vec3],
        tensors: Option<&MaskedVolume<Tensor>>,
        lesion_share: Option<f32>,
        approach: Option<Approach>,
    ) -> Self {
        let cut_share = lesion_share.map(|_| recognised.severed.min(1.0));
        let status = Status::of(&recognised);
        let streamlines = recognised.streamlines;
        let mean_over = |points: &mut dyn Iterator<Item = &Vec3>, measure: fn(&Tensor) -> f32| {
            let tensors = tensors?;
            let voxel_from_world = voxel_from_world(tensors.grid());
            let at = |point: &Vec3| tensors.nearest(voxel_from_world.transform_point3(*point));
            mean(points.filter_map(at).map(measure).filter(|value| value.is_finite()))
        };
        let extent = TractSize::of(&streamlines);
        let row = BundleRow {
            bundle,
            status,
            streamlines: extent.streamlines,
            length_mm: extent.mean_length_mm,
            volume_ml: extent.volume_ml,
            fa: mean_over(&mut streamlines.iter().flatten(), Tensor::anisotropy),
            md: mean_over(&mut streamlines.iter().flatten(), Tensor::md),
            course_fa: mean_over(&mut course.iter(), Tensor::anisotropy),
            course_md: mean_over(&mut course.iter(), Tensor::md),
            lesion_share,
            approach,
            cut_share,
        };
        Self { streamlines, row }
    }
}

impl BundleRow {
    /// A sentence for a bundle that is not whole.
    pub fn caution(&self) -> Option<String> {
        let title = self.bundle.title();
        let percent = 100.0 * self.lesion_share.unwrap_or(0.0);
        match self.status {
            Status::Found => None,
            Status::Faint => Some(format!("{title}: only {} streamlines, which may be chance", self.streamlines)),
            Status::NotFound => Some(format!("{title}: no streamline was found")),
            Status::OutOfView => Some(format!(
                "{title}: much of its course lies outside the image; {} streamlines follow the rest",
                self.streamlines
            )),
            status @ (Status::ThroughOedema | Status::ThroughPlaques) => Some(format!(
                "{title}: {status}; {percent:.0}% of its expected course is abnormal, and {} streamlines follow it",
                self.streamlines
            )),
            status => Some(format!(
                "{title}: {status} by a lesion, which holds {percent:.0}% of its expected course; {} streamlines remain",
                self.streamlines
            )),
        }
    }
}

/// Tab-separated values under a header, with `n/a` for what is not known, as in BIDS.
pub fn bundle_table(rows: &[BundleRow], origin: Origin) -> String {
    let data = match origin {
        Origin::Synthetic => "synthetic",
        Origin::Measured => "measured",
        Origin::Unknown => "n/a",
    };
    let cell =
        |value: Option<f64>, decimals: usize| value.map_or("n/a".to_owned(), |value| format!("{value:.decimals$}"));
    let mut table =
        "bundle\tdata\tstatus\tstreamlines\tlength_mm\tvolume_ml\tmean_fa\tmean_md\tlesion_share\tcourse_fa\tcourse_md\tdistance_mm\tcut_share\n".to_owned();
    for row in rows {
        let cells = [
            row.bundle.name().to_owned(),
            data.to_owned(),
            row.status.to_string(),
            row.streamlines.to_string(),
            cell(row.length_mm, 1),
            cell(Some(row.volume_ml), 2),
            cell(row.fa, 3),
            cell(row.md, 6),
            cell(row.lesion_share.map(f64::from), 4),
            cell(row.course_fa, 3),
            cell(row.course_md, 6),
            cell(row.approach.map(|approach| approach.distance_mm.into()), 1),
            cell(row.cut_share.map(f64::from), 3),
        ];
        table += &(cells.join("\t") + "\n");
    }
    table
}
