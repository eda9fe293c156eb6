//! How a series was acquired, and so what contrast it has.

use dicom_dictionary_std::tags;

use super::data_set::DataSet;
use super::frames::Levels;
use super::vendors::philips_slice_count;
use crate::error::plain_text;

/// Makers' names for T1-weighted sequences, besides "T1" itself.
const T1_NAMES: [&str; 8] = ["mprage", "mp-rage", "mp_rage", "mp2rage", "spgr", "bravo", "tfl3d", "3dt1"];
/// Likewise for FLAIR. Siemens calls it "dark fluid".
const FLAIR_NAMES: [&str; 6] = ["flair", "dark-fluid", "dark_fluid", "dark fluid", "darkfluid", "da-fl"];
/// Parts of the names of scans that may have an anatomical image's name or timing, and are none.
const NOT_ANATOMY: [&str; 23] = [
    "localiz",
    "localis",
    "scout",
    "survey",
    "smartbrain",
    "refscan",
    "calib",
    "angio",
    "t1rho",
    "t1map",
    "t1_map",
    "t1 map",
    "t1_images",
    "inv1",
    "inv2",
    "setter",
    "fieldmap",
    "field_map",
    "field map",
    "field-map",
    "b0map",
    "b1map",
    "t2star",
];
/// Likewise, as whole words.
const NOT_ANATOMY_WORDS: [&str; 19] = [
    "pd", "loc", "tof", "mra", "mrv", "mip", "swi", "swan", "qsm", "asl", "dce", "b0", "b1", "fmap", "shim", "spine",
    "cspine", "neck", "sub",
];
/// And as parts of the image type.
const NOT_ANATOMY_TYPES: [&str; 7] = ["LOCALIZER", "PROJECTION", "MIP", "T1 MAP", "FIELD_MAP", "B0_", "B1_"];
/// What may run into "T1" from the front. Philips puts a letter before the names of processed series, as in "sT1W_3D".
const BEFORE_T1: [&str; 10] = ["", "s", "d", "e", "3d", "sag", "ax", "tra", "cor", "anat"];
const CONTRAST_AGENT_WORDS: [&str; 9] = ["gd", "gad", "gado", "gadolinium", "post", "postcontrast", "km", "ce", "t1c"];
/// What Siemens and GE add to the name of the copy that they have not corrected.
const UNCORRECTED_WORDS: [&str; 2] = ["nd", "orig"];
/// Beyond this echo time T2 decides the contrast, whatever the name says.
const LONGEST_T1_ECHO_MS: f64 = 50.0;

/// Read from a series' first file.
#[derive(Clone, Debug)]
pub(super) struct Protocol {
    pub modality: String,
    /// The names of the series, protocol and sequence, in lower case.
    names: String,
    image_type: String,
    stated_contrast: String,
    has_contrast_agent: bool,
    pub is_3d: bool,
    is_spin_echo: bool,
    pub thickness_mm: Option<f64>,
    repetition_ms: Option<f64>,
    echo_ms: Option<f64>,
    inversion_ms: Option<f64>,
    flip_degrees: Option<f64>,
    /// 0 along a row, 1 down a column.
    pub phase_axis: Option<usize>,
    /// The number of slices, where the maker states it.
    pub slice_count: Option<usize>,
}

/// What a scanner has done to one copy of an acquisition. The greatest is the one that is wanted most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Corrections {
    pub is_undistorted: bool,
    pub is_normalised: bool,
    is_final: bool,
}

impl Protocol {
    /// From a file's data set and the levels of one frame. What is not stated is left empty.
    pub fn read(set: &DataSet, levels: &Levels) -> Self {
        let names = [tags::SERIES_DESCRIPTION, tags::PROTOCOL_NAME, tags::SEQUENCE_NAME, tags::PULSE_SEQUENCE_NAME];
        let timing = |tag| levels.number(tags::MR_TIMING_AND_RELATED_PARAMETERS_SEQUENCE, tag);
        let inversion = set.number(tags::INVERSION_TIME);
        let agent = set.text(tags::CONTRAST_BOLUS_AGENT).to_lowercase();
        Self {
            modality: plain_text(&set.text(tags::MODALITY)),
            // A BIDS label is not the word for a subtraction.
            names: names.map(|tag| set.text(tag)).join(" ").to_lowercase().replace("sub-", ""),
            image_type: set.text(tags::IMAGE_TYPE),
            stated_contrast: set.text(tags::ACQUISITION_CONTRAST),
            has_contrast_agent: !matches!(agent.as_str(), "" | "no" | "none")
                || set.items(tags::CONTRAST_BOLUS_AGENT_SEQUENCE).next().is_some(),
            is_3d: set.text(tags::MR_ACQUISITION_TYPE) == "3D",
            is_spin_echo: set.text(tags::SCANNING_SEQUENCE).contains("SE")
                || set.text(tags::ECHO_PULSE_SEQUENCE) == "SPIN",
            thickness_mm: levels.number(tags::PIXEL_MEASURES_SEQUENCE, tags::SLICE_THICKNESS),
            repetition_ms: timing(tags::REPETITION_TIME),
            echo_ms: levels.echo_time_ms(),
            inversion_ms: inversion
                .or_else(|| levels.number(tags::MR_MODIFIER_SEQUENCE, tags::INVERSION_TIMES))
                .filter(|&time| time > 0.0),
            flip_degrees: timing(tags::FLIP_ANGLE),
            phase_axis: match &*levels.text(tags::MRFOV_GEOMETRY_SEQUENCE, tags::IN_PLANE_PHASE_ENCODING_DIRECTION) {
                "ROW" => Some(0),
                "COL" | "COLUMN" => Some(1),
                _ => None,
            },
            slice_count: philips_slice_count(set),
        }
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.names.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty())
    }

    fn has_word(&self, words: &[&str]) -> bool {
        self.words().any(|word| words.contains(&word))
    }

    /// Whether a contrast agent is recorded, or the names speak of one.
    pub fn is_enhanced_by_agent(&self) -> bool {
        self.has_contrast_agent || self.names.contains("+c") || self.has_word(&CONTRAST_AGENT_WORDS)
    }

    fn is_anatomy(&self) -> bool {
        matches!(self.modality.as_str(), "MR" | "")
            && !NOT_ANATOMY_TYPES.iter().any(|word| self.image_type.contains(word))
            && !NOT_ANATOMY.iter().any(|name| self.names.contains(name))
            && !self.has_word(&NOT_ANATOMY_WORDS)
    }

    /// Whether the names say T1, or name a sequence that is T1-weighted.
    pub fn is_named_t1(&self) -> bool {
        self.words().filter_map(|word| word.split_once("t1")).any(|parts| BEFORE_T1.contains(&parts.0))
            || T1_NAMES.iter().any(|name| self.names.contains(name))
    }

    /// Whether an inversion time above zero is stated.
    pub fn has_inversion(&self) -> bool {
        self.inversion_ms.is_some()
    }

    /// Whether it is anatomy that is T1-weighted by name, statement or timing, with no sign of T2.
    pub fn is_t1_weighted(&self) -> bool {
        let is_t2 = self.has_word(&["t2", "t2w"]) || self.echo_ms.is_some_and(|echo| echo > LONGEST_T1_ECHO_MS);
        self.is_anatomy() && !is_t2 && (self.is_named_t1() || self.stated_contrast == "T1" || self.has_t1_timing())
    }

    /// The usual ranges of MPRAGE, of spoiled gradient echoes, and of spin echoes.
    fn has_t1_timing(&self) -> bool {
        let (Some(repetition), Some(echo)) = (self.repetition_ms, self.echo_ms) else { return false };
        match self.inversion_ms {
            Some(inversion) => (400.0..=1400.0).contains(&inversion) && echo < 30.0,
            None if self.is_spin_echo => (300.0..=900.0).contains(&repetition) && echo < 30.0,
            None => {
                let is_tipped = self.flip_degrees.is_some_and(|angle| (7.0..=45.0).contains(&angle));
                self.is_3d && repetition < 40.0 && echo < 10.0 && is_tipped
            }
        }
    }

    /// A T1-FLAIR has a short echo, and a STIR a short inversion. Double inversion has a FLAIR's timing.
    pub fn is_t2_flair(&self) -> bool {
        /// The times that null fluid, from a 3D scan at 1.5 T to a 2D one at 7 T.
        const INVERSION_MS: std::ops::RangeInclusive<f64> = 1300.0..=3200.0;
        let is_named =
            FLAIR_NAMES.iter().any(|name| self.names.contains(name)) || self.stated_contrast == "FLUID_ATTENUATED";
        let has_long_echo = self.echo_ms.map(|echo| echo > LONGEST_T1_ECHO_MS);
        let nulls_fluid = self.inversion_ms.map(|inversion| INVERSION_MS.contains(&inversion));
        let is_flair = match (has_long_echo, nulls_fluid) {
            (Some(false), _) | (_, Some(false)) => false,
            (Some(true), Some(true)) => true,
            (Some(true), None) => is_named,
            (None, _) => is_named && !self.is_named_t1(),
        };
        is_flair && self.is_anatomy() && !self.has_word(&["dir", "3ddir"])
    }

    /// Whether its type, its sequence or its own name says so. The protocol's name may be that of the whole visit.
    pub fn is_called_diffusion(&self, sequence: &str, description: &str) -> bool {
        let says_so = |name: &str| {
            let name = name.to_lowercase();
            ["dti", "dwi", "dki", "dmri", "hardi", "diff", "ep_b"].iter().any(|word| name.contains(word))
        };
        let has_other_contrast = self.is_t1_weighted() || self.is_t2_flair();
        self.image_type.contains("DIFFUSION") || says_so(sequence) || (says_so(description) && !has_other_contrast)
    }

    /// What the scanner has corrected, by the image type and the names.
    pub fn corrections(&self) -> Corrections {
        let has = |flags: &[&str]| self.image_type.split('\\').any(|word| flags.contains(&word.trim()));
        Corrections {
            is_undistorted: has(&["DIS2D", "DIS3D"]),
            is_normalised: has(&["NORM"]),
            is_final: !self.has_word(&UNCORRECTED_WORDS),
        }
    }

    /// Whether names and timing are the same, whatever the scanner did to the images afterwards.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let is_own = |word: &&str| !UNCORRECTED_WORDS.contains(word) && *word != "norm";
        let timing = |of: &Self| [of.repetition_ms, of.echo_ms, of.inversion_ms, of.flip_degrees];
        self.words().filter(is_own).eq(other.words().filter(is_own)) && timing(self) == timing(other)
    }
}
