//! A diffusion scan with its gradient table and sidecar.

use std::path::{Path, PathBuf};

use glam::Vec3;
use serde_json::Value;

use super::convention::Axes;
use super::dicom::{Wanted, is_dicom};
use super::header::{Header, phase_axis_named};
use super::names::{inherited, without_image_extension};
use super::table::read_table;
use super::{AxisCodes, ImageFile, read_text};
use crate::diffusion::{Dwi, Gradient};
use crate::error::{Error, InFile, Result, fail};
use crate::progress::Progress;
use crate::volume::statistics::mean;
use crate::warning::{Remedy, Warning};

/// An unweighted volume and six directions.
const FEWEST_VOLUMES: usize = 7;
/// What a fit keeps beside the scan: its mask, tensors, ODFs and FODs.
const FIT_BYTES_PER_VOXEL: usize = 256;
const B_VALUES: std::ops::RangeInclusive<f32> = 0.0..=1e5;
/// A vector this short is rounding noise around zero.
const NO_DIRECTION: f32 = 1e-3;
/// As in MRtrix3, b-values are scaled once the log of any squared length exceeds this.
const UNIT_TOLERANCE: f32 = 0.01;

/// Where a diffusion scan and its tables are, and how to read them.
#[derive(Clone, Debug, PartialEq)]
pub struct DwiFiles {
    /// An image file, or a DICOM file or folder.
    pub image: PathBuf,
    /// The series to read from a DICOM folder.
    pub series: Option<u32>,
    /// The user's word on how the image lies, if it records none.
    pub orientation: Option<AxisCodes>,
    pub bval: Option<PathBuf>,
    /// FSL's three components, or MRtrix3's four columns, which need no `bval`.
    pub bvec: Option<PathBuf>,
    pub sidecar: Option<PathBuf>,
    /// Volumes up to this b-value count as unweighted.
    pub b0_threshold: f32,
    /// Whether a vector that is not of unit length scales its b-value.
    pub scales_b: bool,
    /// Whether the user named `bval`, and `bvec`. Only then do they outrank a table inside the image.
    are_given: [bool; 2],
}

/// A vector in world axes, of any length, and a b-value.
type Row = (Vec3, f32);

impl DwiFiles {
    /// Looks for the files that go with an image: under its own name, then by BIDS inheritance, then under FSL's plain
    /// `bvals` and `bvecs`.
    pub fn beside(image: &Path) -> Self {
        let stem = without_image_extension(image);
        let has_own_tags = is_dicom(image);
        let find = |endings: &[&str], plain: &[&str]| -> Vec<PathBuf> {
            let cased = endings.iter().flat_map(|ending| [ending.to_string(), ending.to_uppercase()]);
            let named = cased.map(|ending| stem.with_added_extension(ending));
            let plain = plain.iter().map(|name| image.with_file_name(name));
            named
                .chain(inherited(image, endings[0]))
                .chain(plain)
                .filter(|path| path.is_file() && !has_own_tags)
                .collect()
        };
        let sidecars = find(&["json"], &[]);
        let names_the_axis = |path: &&PathBuf| !matches!(phase_axis_in(path), Ok(None));
        Self {
            image: image.to_owned(),
            series: None,
            orientation: None,
            bval: find(&["bval", "bvals"], &["bvals", "bval"]).into_iter().next(),
            bvec: find(&["bvec", "bvecs", "b"], &["bvecs", "bvec"]).into_iter().next(),
            // Sidecars add up key by key, and only one key is read.
            sidecar: sidecars.iter().find(names_the_axis).or(sidecars.first()).cloned(),
            b0_threshold: Gradient::MAX_UNWEIGHTED_B,
            scales_b: true,
            are_given: [false; 2],
        }
    }

    /// The same for an open image, which may be one series of a DICOM folder.
    pub fn of(image: &ImageFile) -> Self {
        Self { series: image.series, ..Self::beside(&image.path) }
    }

    /// With the tables that the user has named, if any.
    pub fn with_tables(self, bval: Option<PathBuf>, bvec: Option<PathBuf>) -> Self {
        Self { are_given: [bval.is_some(), bvec.is_some()], bval: bval.or(self.bval), bvec: bvec.or(self.bvec), ..self }
    }

    /// The image, and whichever tables and sidecar it has.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        [Some(&self.image), self.bval.as_ref(), self.bvec.as_ref(), self.sidecar.as_ref()]
            .into_iter()
            .flatten()
            .map(PathBuf::as_path)
    }

    /// Opens the image; of a whole DICOM study, the diffusion scan.
    pub fn open(&self, progress: &Progress) -> Result<ImageFile> {
        ImageFile::read_header(&self.image, self.series, Wanted::Diffusion, progress)?
            .with_known_sides(self.orientation)
    }

    /// The scan, ready to be fitted: with no trace volumes, and with NaN as zero, which is no measurement.
    pub fn read_from(&self, image: ImageFile, progress: &Progress) -> Result<Dwi> {
        if image.header.frames < FEWEST_VOLUMES {
            let shape = image.header.shape_text();
            let cause = format!("a diffusion scan has at least {FEWEST_VOLUMES} volumes, but this has shape {shape}");
            return Err(Error::file(&self.image, cause));
        }
        image.check_memory(image.header.frames * size_of::<f32>() + FIT_BYTES_PER_VOXEL)?;
        let mut dwi = self.read_as_stored(image, progress)?;
        self.drop_traces(&mut dwi, progress);
        if !dwi.gradients.iter().any(Gradient::is_weighted) {
            let cause = format!(
                "no volume has a direction and a b-value above {}; b-values must be in s/mm²",
                self.b0_threshold
            );
            return Err(
                Error::file(self.bval.as_deref().unwrap_or(&self.image), cause).with_remedy(Remedy::SetUnweightedLimit)
            );
        }
        for value in dwi.frames.iter_mut().flatten().filter(|value| !value.is_finite()) {
            *value = 0.0;
        }
        Ok(dwi)
    }

    /// Every volume and value of the image, for another tool. What a scanner added to a DICOM series is left out.
    pub fn read_as_stored(&self, mut image: ImageFile, progress: &Progress) -> Result<Dwi> {
        let (mut rows, source) = self.read_rows(&image.header, progress)?;
        let is_scaled = self.normalise(&mut rows, source, progress).in_file(source)?;
        let frames = image.raw_frames(progress)?;
        self.find_unweighted(&mut rows, &frames, is_scaled || image.series.is_some(), progress);
        let gradients = rows.iter().map(|&(direction, b)| Gradient::with_threshold(b, direction, self.b0_threshold));
        let phase_axis = self.phase_axis(&image.header, progress);
        let mut dwi = Dwi { grid: image.header.grid, frames, gradients: gradients.collect(), phase_axis };
        if image.series.is_some() {
            self.drop_traces(&mut dwi, progress);
        }
        Ok(dwi)
    }

    /// The gradients as the table gives them, with no look at the voxels.
    pub fn read_gradients(&self, header: &Header, progress: &Progress) -> Result<Vec<Gradient>> {
        let (mut rows, source) = self.read_rows(header, progress)?;
        self.normalise(&mut rows, source, progress).in_file(source)?;
        Ok(rows.into_iter().map(|(direction, b)| Gradient::with_threshold(b, direction, self.b0_threshold)).collect())
    }

    /// The axis of phase encoding, by the image's own word or else its sidecar's.
    pub fn phase_axis(&self, header: &Header, progress: &Progress) -> Option<usize> {
        header.phase_axis.or_else(|| self.sidecar_axis(header, progress))
    }

    /// The table, and the file that its vectors came from.
    fn read_rows(&self, header: &Header, progress: &Progress) -> Result<(Vec<Row>, &Path)> {
        let count = header.frames;
        let missing = |kind: &str| {
            let inside = match header.gradients.len() {
                rows if rows == 0 || rows == count => String::new(),
                rows => format!("the table inside it has {rows} rows for {count} volumes, and "),
            };
            Error::file(&self.image, format!("{inside}there is no .{kind} file beside it; name one with --{kind}"))
        };
        let [bval_is_given, bvec_is_given] = self.are_given;
        let has_own = header.gradients.len() == count;
        let mut source = self.image.as_path();
        let mut table = header.gradients.iter().map(|row| row.to_vec()).collect();
        match self.bvec.as_deref() {
            Some(bvec) if bvec_is_given || !has_own => (source, table) = (bvec, read_table(bvec, count, &[3, 4])?),
            Some(_) => progress.note("Using the gradient table inside the image, and not the bvec file beside it"),
            None if has_own => {}
            None => return Err(missing("bvec")),
        }
        let is_fsl = table[0].len() == 3;
        let (b_source, b_values): (&Path, Vec<f32>) = match self.bval.as_deref() {
            Some(bval) if bval_is_given || (is_fsl && !has_own) => (bval, read_table(bval, count, &[1])?.concat()),
            _ if !is_fsl => (source, table.iter().map(|row| row[3]).collect()),
            _ if has_own => (&self.image, header.gradients.iter().map(|row| row[3]).collect()),
            _ => return Err(missing("bval")),
        };
        if let Some(b) = b_values.iter().find(|b| !B_VALUES.contains(*b)) {
            return Err(Error::file(b_source, format!("{b} is not a b-value in s/mm²")));
        }
        let world_from_stored = if is_fsl { Axes::Fsl } else { Axes::World }.world_from_stored(&header.stored_grid());
        Ok((table.iter().map(|row| world_from_stored * Vec3::from_slice(row)).zip(b_values).collect(), source))
    }

    /// Makes every vector zero or a unit, and says whether their lengths scaled the b-values.
    fn normalise(&self, rows: &mut [Row], source: &Path, progress: &Progress) -> Result<bool> {
        for (volume, (vector, b)) in rows.iter_mut().enumerate() {
            if !vector.is_finite() && *b > self.b0_threshold {
                fail!("volume {} has b = {b} but its direction is not a number", volume + 1);
            }
            if !vector.is_finite() || vector.length() < NO_DIRECTION {
                *vector = Vec3::ZERO;
            }
        }
        let directed = rows.iter().filter(|(vector, b)| *vector != Vec3::ZERO && *b > self.b0_threshold);
        let [least, most] = directed.fold([1.0_f32; 2], |[least, most], (vector, _)| {
            [least.min(vector.length_squared()), most.max(vector.length_squared())]
        });
        let is_scaled = self.scales_b && (-least.ln()).max(most.ln()) > UNIT_TOLERANCE;
        for (volume, (vector, b)) in rows.iter_mut().enumerate().filter(|(_, row)| row.0 != Vec3::ZERO) {
            if is_scaled {
                *b *= vector.length_squared();
            }
            if !B_VALUES.contains(b) {
                fail!("volume {} has a direction of length {}, far from a unit vector", volume + 1, vector.length());
            }
            *vector = vector.normalize_or_zero();
        }
        if is_scaled {
            let cause = format!(
                "its vectors are not all of unit length, so b-values are scaled by their squared lengths, from {least:.2} to {most:.2}, as in MRtrix3"
            );
            progress.warn_about(source, Warning::with_remedy(cause, Remedy::KeepBValues));
        }
        Ok(is_scaled)
    }

    /// A zero vector beside a high b-value marks a trace volume. But a table that sets its shells by the vectors'
    /// lengths marks its unweighted volumes so too, and those are brighter than any weighted one.
    fn find_unweighted(&self, rows: &mut [Row], frames: &[Vec<f32>], may_be_nominal: bool, progress: &Progress) {
        let is_doubtful = |row: &Row| row.0 == Vec3::ZERO && row.1 > self.b0_threshold;
        let has_unweighted = rows.iter().any(|row| row.1 <= self.b0_threshold);
        if !rows.iter().any(is_doubtful) || (has_unweighted && !may_be_nominal) {
            return;
        }
        let level = |frame: &Vec<f32>| mean(frame.iter().copied().filter(|value| value.is_finite())).unwrap_or(0.0);
        let levels: Vec<f64> = frames.iter().map(level).collect();
        let brightest = |keep: &dyn Fn(&Row) -> bool| {
            rows.iter().zip(&levels).filter(|(row, _)| keep(row)).map(|(_, &level)| level).reduce(f64::max)
        };
        let Some(weighted) = brightest(&|row| row.0 != Vec3::ZERO && row.1 > self.b0_threshold) else { return };
        // A trace of a low shell is as bright as that shell, and a computed map may be of any brightness.
        let likely = match brightest(&|row| row.1 <= self.b0_threshold) {
            Some(unweighted) => 0.5 * (weighted + unweighted)..=1.5 * unweighted,
            None => 1.1 * weighted..=f64::INFINITY,
        };
        let mut count = 0;
        for (row, _) in rows.iter_mut().zip(&levels).filter(|(row, level)| is_doubtful(row) && likely.contains(level)) {
            row.1 = 0.0;
            count += 1;
        }
        if count > 0 {
            let cause = format!("{count} bright volume(s) with a b-value but no direction are taken as unweighted");
            progress.warn_about(&self.image, cause);
        }
    }

    fn drop_traces(&self, dwi: &mut Dwi, progress: &Progress) {
        let traces = dwi.frames_where(|gradient| gradient.b > self.b0_threshold && gradient.direction == Vec3::ZERO);
        for &trace in traces.iter().rev() {
            dwi.frames.remove(trace);
            dwi.gradients.remove(trace);
        }
        if !traces.is_empty() {
            let cause = format!("{} trace volume(s), with a b-value but no direction, are left out", traces.len());
            progress.warn_about(&self.image, cause);
        }
    }

    /// The axis of the image's grid that the sidecar names.
    fn sidecar_axis(&self, header: &Header, progress: &Progress) -> Option<usize> {
        let path = self.sidecar.as_deref()?;
        let stored = phase_axis_in(path).unwrap_or_else(|error| {
            progress.warn_about(path, format!("{}; ignoring it", error.cause()));
            None
        });
        stored.map(|axis| header.stored_axes[axis].0)
    }
}

pub(super) fn phase_axis_in(sidecar: &Path) -> Result<Option<usize>> {
    let json: Value = serde_json::from_str(&read_text(sidecar)?)
        .map_err(|error| Error::file(sidecar, format!("not valid JSON ({error})")))?;
    let name = ["PhaseEncodingDirection", "PhaseEncodingAxis"].iter().find_map(|key| json[key].as_str());
    Ok(name.and_then(phase_axis_named))
}
