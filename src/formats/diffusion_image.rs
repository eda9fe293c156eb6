//! Reading tensors, ODFs and vectors into world axes.

use glam::{Mat3, Vec3};

use super::detection::{Detection, Reading};
use super::header::{Content, Shape};
use super::{Convention, ImageFile, memory};
use crate::diffusion::{Density, Tensor, TissueFractions, sh};
use crate::error::{Error, InFile, Result, fail};
use crate::progress::Progress;
use crate::volume::statistics::quantile;
use crate::volume::{Channels, MaskIndex, MaskedVolume, Volume};
use crate::warning::{Remedy, Warning};

/// The values of an image file, in the program's own convention.
pub enum Values {
    Scalar(Volume<f32>),
    Tissue(MaskedVolume<TissueFractions>),
    /// Directions, colours or displacements: once they are read, [`ImageFile::content`] says which.
    Vectors(MaskedVolume<Vec3>),
    Tensors(MaskedVolume<Tensor>),
    Odfs(MaskedVolume<Density>),
}

impl ImageFile {
    /// Reads the values. `stated` is the user's word on the convention, which outranks the file's own.
    pub fn into_values(mut self, stated: Option<Convention>, progress: &Progress) -> Result<Values> {
        self.read_values(stated, progress)
    }

    /// The same, leaving in the header what they were taken for, and the layout by which they were read.
    pub fn read_values(&mut self, stated: Option<Convention>, progress: &Progress) -> Result<Values> {
        let path = self.path.clone();
        let warn = &|what| progress.warn_about(&path, what);
        let detection = Detection { grid: self.header.stored_grid(), tagged: self.header.layout, stated, warn };
        self.read_by(&detection).in_file(&path)
    }

    fn read_by(&mut self, detection: &Detection) -> Result<Values> {
        Ok(match self.content() {
            Content::Scalar => Values::Scalar(Volume { grid: self.header.grid, data: self.next_frame()? }),
            Content::Tissue => Values::Tissue(self.read_components::<3>(3)?.map(|&shares| bytemuck::cast(shares))),
            content @ (Content::Vectors | Content::Colours | Content::Displacement) => {
                let stored = self.read_components::<3>(3)?.map(|&stored| Vec3::from(stored));
                let is_known = self.header.declared == Some(content) || self.three_volumes_by_name().is_some();
                let content = if is_known { content } else { self.three_volumes_by_value(&stored, detection) };
                let Reading { layout, world_from_stored } = match content {
                    Content::Vectors => detection.vectors(&stored)?,
                    _ => Reading { layout: Convention::Mrtrix.into(), world_from_stored: Mat3::IDENTITY },
                };
                self.header.declared = Some(content);
                self.header.layout = Some(layout);
                Values::Vectors(stored.map(|&vector| world_from_stored * vector))
            }
            Content::Harmonics => {
                if self.header.frames > sh::count(sh::MAX_ORDER) {
                    detection.warn(format!("using spherical harmonics up to order {} only", sh::MAX_ORDER));
                }
                // A series has its mean first.
                let stored = self.read_components(1)?;
                self.harmonics(&stored, detection)?
            }
            Content::SixComponents => {
                let stored = self.read_components::<6>(6)?;
                let reading = match self.header.declared {
                    Some(Content::Harmonics) => None,
                    _ => detection.tensors(&stored, self.header.shape == Shape::SymmetricMatrix)?,
                };
                let Some(Reading { layout, world_from_stored }) = reading else {
                    let padded = stored.map(|six| std::array::from_fn(|i| six.get(i).copied().unwrap_or(0.0)));
                    return self.harmonics(&padded, detection);
                };
                self.header.layout = Some(layout);
                Values::Tensors(in_standard_units(stored.map(layout.tensor_reader(world_from_stored)), &|what| {
                    detection.warn(what)
                }))
            }
            Content::Peaks => fail!("it holds peaks, three volumes to each, which can only be tracked"),
            Content::Dwi => fail!(Remedy::FitFirst => "this is a raw diffusion scan"),
            Content::Unknown => fail!(
                "a shape of {} is not a map, tensors or spherical harmonics, and there are no gradient files beside it",
                self.header.shape_text()
            ),
        })
    }

    fn harmonics(&mut self, stored: &MaskedVolume<[f32; 45]>, detection: &Detection) -> Result<Values> {
        let reading = detection.harmonics(stored, self.header.format.starts_with("NIfTI"))?;
        self.header.layout = Some(reading.layout);
        Ok(Values::Odfs(stored.map(reading.layout.harmonics_reader(reading.world_from_stored))))
    }

    /// Directions are units, or are scaled by an anisotropy or amplitude; and they have either sign.
    fn three_volumes_by_value(&self, stored: &MaskedVolume<Vec3>, detection: &Detection) -> Content {
        const UNIT_LENGTHS: std::ops::RangeInclusive<f32> = 0.99..=1.01;
        const LONGEST_PEAK: f32 = 5.0;
        let lengths = || stored.values.iter().map(|vector| vector.length());
        let shortest = lengths().fold(f32::INFINITY, f32::min);
        let longest = lengths().fold(0.0, f32::max);
        let lies_along = |axis: Vec3| stored.values.iter().all(|vector| vector.cross(axis).length() <= 1e-3 * longest);
        // An EPI scan is distorted along one of its own axes, and ITK keeps its warps along a fifth one.
        let axes = detection.grid.world_from_voxel.matrix3.as_mat3();
        let is_along_one_axis = shortest < 0.5 * longest && (0..3).any(|axis| lies_along(axes.col(axis).normalize()));
        let longest_direction = if self.header.shape == Shape::Volumes { LONGEST_PEAK } else { *UNIT_LENGTHS.end() };
        if UNIT_LENGTHS.contains(&shortest) && UNIT_LENGTHS.contains(&longest) {
            Content::Vectors
        } else if !is_along_one_axis && stored.values.iter().all(|vector| vector.min_element() >= 0.0) {
            Content::Colours
        } else if detection.stated.is_none() && (is_along_one_axis || longest > longest_direction) {
            detection.warn(Warning::with_remedy(
                "taking its three volumes for displacements, and not for directions",
                Remedy::StateConvention,
            ));
            Content::Displacement
        } else {
            Content::Vectors
        }
    }

    /// The first `N` volumes as a field; any that the file lacks are zero. A voxel that is zero in the first `deciding`
    /// volumes has no data.
    pub fn read_components<const N: usize>(&mut self, deciding: usize) -> Result<MaskedVolume<[f32; N]>> {
        /// As stored, in the program's own convention, and in whatever form a job needs.
        const COPIES: usize = 3;
        self.check_memory(deciding * size_of::<f32>())?;
        let mut first = Vec::new();
        for _ in 0..deciding {
            first.push(self.next_frame()?);
        }
        let mask_index =
            MaskIndex::new(&Volume::from_fn(self.header.grid, |i, _| first.iter().any(|frame| frame[i] != 0.0)));
        if mask_index.len() == 0 {
            return Err(Error::file(&self.path, "the image holds nothing but zeros"));
        }
        memory::check_room((COPIES * size_of::<[f32; N]>()) as u64 * mask_index.len() as u64).in_file(&self.path)?;
        let mut values = vec![[0.0; N]; mask_index.len()];
        let mut first = first.into_iter();
        for component in 0..N.min(self.header.frames) {
            let frame = first.next().map_or_else(|| self.next_frame(), Ok)?;
            values
                .iter_mut()
                .zip(mask_index.indices())
                .for_each(|(value, &index)| value[component] = frame[index as usize]);
        }
        Ok(MaskedVolume { mask_index, values })
    }
}

/// Brain tissue has an MD near 8e-4 mm²/s, so other units stand out by powers of a thousand.
fn in_standard_units(tensors: MaskedVolume<Tensor>, assume: &dyn Fn(String)) -> MaskedVolume<Tensor> {
    let typical_md = quantile(tensors.values.iter().map(Tensor::md).collect(), 0.5);
    let (factor, unit) = match typical_md {
        30.0..3e4 => (1e-6, "µm²/s"),
        0.03..30.0 => (1e-3, "µm²/ms"),
        3e-11..3e-8 => (1e6, "m²/s"),
        _ => return tensors,
    };
    assume(format!("taking its diffusivities to be in {unit}"));
    tensors.map(|tensor| tensor.scaled(factor))
}
