//! Stacking a series' slices into a volume.

use std::collections::BTreeMap;
use std::path::Path;

use dicom_pixeldata::{ConvertOptions, ModalityLutOption, PixelDecoder};
use glam::{DAffine3, DVec3};
use rayon::prelude::*;

use super::series::Frame;
use super::{Series, guarded};
use crate::error::{Error, Result, fail};
use crate::formats::image::Header;
use crate::volume::Grid;

impl Series {
    /// Orders the slices and checks that they form one whole volume.
    pub(in crate::formats) fn arrange(&mut self, warn: &mut dyn FnMut(&str)) -> Result<Header> {
        if self.is_diffusion {
            fail!(
                "series {} is a diffusion scan; convert it with dcm2niix, which also writes its gradients, then run `dtisynth fit`",
                self.number
            );
        }
        let Some(mut placed) =
            self.frames.drain(..).map(|frame| Some((frame.geometry?, frame))).collect::<Option<Vec<_>>>()
        else {
            fail!("its images do not say where in the patient they lie; try converting them with dcm2niix");
        };
        let ([_, across, down], size) = (placed[0].0, placed[0].1.size);
        if placed.iter().any(|(geometry, frame)| {
            frame.size != size || !geometry[1].abs_diff_eq(across, 1e-3) || !geometry[2].abs_diff_eq(down, 1e-3)
        }) {
            fail!("its slices differ in size or direction, as a localiser's do");
        }
        let normal = across.cross(down).normalize_or_zero();
        placed.sort_by(|a, b| a.0[0].dot(normal).total_cmp(&b.0[0].dot(normal)));
        // A file that was copied twice is the same image, and not a second volume.
        placed.dedup_by(|a, b| {
            a.0[0].abs_diff_eq(b.0[0], 1e-4) && a.1.instance.is_some() && a.1.instance == b.1.instance
        });
        let mut gaps: Vec<f64> = placed.windows(2).map(|pair| (pair[1].0[0] - pair[0].0[0]).dot(normal)).collect();
        gaps.sort_by(f64::total_cmp);
        let Some(&usual) = gaps.get(gaps.len().saturating_sub(1) / 2) else { fail!("it has only one slice") };
        if gaps[0] < 1e-3 {
            fail!("it holds several volumes (echoes, times or diffusion directions); convert it with dcm2niix");
        }
        let missing: f64 = gaps.iter().map(|gap| (gap / usual).round() - 1.0).filter(|&count| count > 0.0).sum();
        if missing > 0.0 {
            fail!("slices are missing: {missing} of {}", placed.len() as f64 + missing);
        }
        if gaps.iter().any(|gap| (gap / usual - 1.0).abs() > 0.1) {
            fail!("its slices are unevenly spaced, or some are missing");
        }
        if placed.iter().filter_map(|slice| slice.1.instance).reduce(f64::min).is_some_and(|first| first > 1.0) {
            warn("its image numbers do not start at 1, so slices may be missing from one side");
        }

        let (first, last) = (placed[0].0[0], placed[placed.len() - 1].0[0]);
        let ras_from_dicom = DAffine3::from_scale(DVec3::new(-1.0, -1.0, 1.0));
        let world_from_voxel =
            ras_from_dicom * DAffine3::from_cols(across, down, (last - first) / gaps.len() as f64, first);
        self.frames = placed.into_iter().map(|slice| slice.1).collect();
        Ok(Header::volume(Grid { dims: [size[0], size[1], self.frames.len()], world_from_voxel }, "DICOM"))
    }

    /// The voxels, after [`Self::arrange`].
    pub(in crate::formats) fn decode(&self) -> Result<Vec<f32>> {
        let mut by_file: BTreeMap<&Path, Vec<(usize, &Frame)>> = BTreeMap::new();
        self.frames
            .iter()
            .enumerate()
            .for_each(|(slice, frame)| by_file.entry(&frame.file).or_default().push((slice, frame)));
        let decoded: Vec<_> = by_file
            .into_par_iter()
            .map(|(path, frames)| guarded(path, || decode_file(path, &frames)))
            .collect::<Result<_>>()?;
        let mut slices: Vec<(usize, Vec<f32>)> = decoded.into_iter().flatten().collect();
        slices.sort_by_key(|slice| slice.0);
        Ok(slices.into_iter().flat_map(|slice| slice.1).collect())
    }
}

fn decode_file(path: &Path, frames: &[(usize, &Frame)]) -> Result<Vec<(usize, Vec<f32>)>> {
    let object =
        dicom_object::open_file(path).map_err(|_| Error::file(path, "the DICOM file is truncated or damaged"))?;
    let undecodable = |error: dicom_pixeldata::Error| {
        Error::file(path, format!("its pixels cannot be decoded ({error}); try converting it with dcm2niix"))
    };
    let pixels = object.decode_pixel_data().map_err(undecodable)?;
    let stored = ConvertOptions::new().with_modality_lut(ModalityLutOption::None);
    let decode = |&(slice, frame): &(usize, &Frame)| {
        let values: Vec<f32> = pixels.to_vec_frame_with_options(frame.index as u32, &stored).map_err(undecodable)?;
        if values.len() != frame.size[0] * frame.size[1] {
            return Err(Error::file(path, "it is not a greyscale image"));
        }
        // Without a modality table, the crate gives a signed pixel's bits as an unsigned number.
        let signed = pixels.pixel_representation() == dicom_pixeldata::PixelRepresentation::Signed;
        let range = f64::from(pixels.bits_allocated()).exp2();
        let rescale = |value: f64| {
            (if signed && value >= 0.5 * range { value - range } else { value }) * frame.slope + frame.intercept
        };
        Ok((slice, values.into_iter().map(|value| rescale(value.into()) as f32).collect()))
    };
    frames.iter().map(decode).collect()
}
