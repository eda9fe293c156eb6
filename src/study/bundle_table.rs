//! The table of bundles, as the window and the report show it.

use std::cmp::Ordering;

use crate::compare::figure;
use crate::render::Layer;
use crate::track::{Approach, Bundle, BundleRow, Side, Status};

/// One line of a set's table of bundles.
#[derive(Clone, Copy)]
pub struct BundleEntry<'a> {
    pub bundle: Bundle,
    /// Of its expected course, if anything is known of lesions.
    pub lesion_share: Option<f32>,
    /// Of its expected course and any streamlines, if there is a lesion.
    pub approach: Option<Approach>,
    /// Once it has been traced.
    pub traced: Option<(&'a BundleRow, &'a Layer)>,
}

/// What the table tells of each bundle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    Distance,
    InLesion,
    FibresCut,
    Status,
    Streamlines,
    Length,
    Volume,
    CourseFa,
    CourseMd,
}

impl BundleEntry<'_> {
    /// Whether enough of its expected course lies in a lesion to count.
    pub fn is_touched(&self) -> bool {
        /// A smaller share is within the error of a bundle's placement.
        const LEAST_SHARE: f32 = 0.01;
        self.lesion_share.is_some_and(|share| share >= LEAST_SHARE)
    }

    /// One of the few that give a first picture of a brain.
    pub fn is_main(&self) -> bool {
        ["cst", "arcuate", "ifof", "optic-radiation", "cingulum"].contains(&self.tract())
    }

    /// Whether each word is in its title, its short name, its family's name, or the words for what it does.
    pub fn is_found_by(&self, search: &str) -> bool {
        let function = match self.tract() {
            "cst" | "corticobulbar" => "motor movement pyramidal",
            "frontal-aslant" => "language speech motor",
            "arcuate" | "slf3" | "ifof" | "uncinate" | "mdlf" => "language speech",
            "ilf" => "language reading vision visual",
            "optic-radiation" | "vof" | "forceps-major" => "vision visual",
            "medial-lemniscus" | "thalamic-superior" => "sensory sensation touch",
            "acoustic-radiation" => "hearing auditory",
            "fornix" | "cingulum-parahippocampal" => "memory",
            _ => "",
        };
        let text = [&self.bundle.title(), self.bundle.name(), self.bundle.family().title(), function].join(" ");
        let text = text.to_lowercase();
        search.to_lowercase().split_whitespace().all(|word| text.contains(word))
    }

    /// Its short name with no side.
    fn tract(&self) -> &str {
        self.bundle.name().trim_end_matches("-left").trim_end_matches("-right")
    }

    /// Each tract's left and right together, where the first of the two stood.
    pub fn paired(entries: impl IntoIterator<Item = Self>) -> Vec<Vec<Self>> {
        let mut tracts: Vec<Vec<Self>> = Vec::new();
        for entry in entries {
            match tracts.iter_mut().find(|sides| sides[0].tract() == entry.tract()) {
                Some(sides) if entry.bundle.side() == Some(Side::Left) => sides.insert(0, entry),
                Some(sides) => sides.push(entry),
                None => tracts.push(vec![entry]),
            }
        }
        tracts
    }
}

impl Column {
    /// In the table's order.
    pub const ALL: [Self; 9] = [
        Self::Distance,
        Self::InLesion,
        Self::FibresCut,
        Self::Status,
        Self::Streamlines,
        Self::Length,
        Self::Volume,
        Self::CourseFa,
        Self::CourseMd,
    ];

    /// With its unit.
    pub fn heading(self) -> &'static str {
        match self {
            Self::Distance => "Distance (mm)",
            Self::InLesion => "In lesion",
            Self::FibresCut => "Fibres cut",
            Self::Status => "Status",
            Self::Streamlines => "Streamlines",
            Self::Length => "Length (mm)",
            Self::Volume => "Volume (mL)",
            Self::CourseFa => "Course FA",
            Self::CourseMd => "Course MD (µm²/ms)",
        }
    }

    /// A sentence on what it holds.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Distance => "From the lesion to the bundle's expected course, or to a streamline that comes nearer.",
            Self::InLesion => "The share of the expected course that lies in abnormal tissue.",
            Self::FibresCut => "The share of the expected fibres that end at a lesion.",
            Self::Status => "What tracing found.",
            Self::Streamlines => "They are traced until there are enough, so their number measures no axons.",
            Self::Length => "The mean length of the streamlines.",
            Self::Volume => "That of the voxels which the streamlines visit.",
            Self::CourseFa | Self::CourseMd => "The mean over the whole expected course.",
        }
    }

    /// The text of a bundle's cell.
    pub fn cell(self, entry: &BundleEntry) -> String {
        let value = self.value(entry);
        match self {
            Self::Status => entry.traced.map_or_else(|| "not traced".to_owned(), |traced| traced.0.status.to_string()),
            Self::InLesion | Self::FibresCut => {
                value.map_or_else(|| "-".to_owned(), |share| format!("{:.0}%", 100.0 * share))
            }
            Self::Distance | Self::Streamlines | Self::Length => figure(value, 0),
            Self::Volume => figure(value, 1),
            Self::CourseFa | Self::CourseMd => figure(value, 2),
        }
    }

    /// Puts the nearest, the worst or the largest first, unless it `is_reversed`. What is not known comes last.
    pub fn order(self, a: &BundleEntry, b: &BundleEntry, is_reversed: bool) -> Ordering {
        match (self.value(a), self.value(b)) {
            (Some(a), Some(b)) if (self == Self::Distance) != is_reversed => a.total_cmp(&b),
            (Some(a), Some(b)) => b.total_cmp(&a),
            (a, b) => b.is_some().cmp(&a.is_some()),
        }
    }

    fn value(self, entry: &BundleEntry) -> Option<f64> {
        let row = entry.traced.map(|traced| traced.0);
        match self {
            Self::Distance => Some(entry.approach?.distance_mm.into()),
            Self::InLesion => entry.lesion_share.map(f64::from),
            Self::FibresCut => row?.cut_share.map(f64::from),
            Self::Status => Some(match row?.status {
                Status::Found => 0.0,
                Status::Faint | Status::OutOfView | Status::NotFound => 1.0,
                Status::ThroughOedema | Status::ThroughPlaques => 2.0,
                Status::PartlyCut => 3.0,
                Status::Cut => 4.0,
            }),
            Self::Streamlines => Some(row?.streamlines as f64),
            Self::Length => row?.length_mm,
            Self::Volume => Some(row?.volume_ml),
            Self::CourseFa => row?.course_fa,
            Self::CourseMd => Some(1e3 * row?.course_md?),
        }
    }
}
