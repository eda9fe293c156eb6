//! The images that tie a result to the template: its warps, and what an atlas gives.

use glam::Vec3;

use super::{Image, MapWriter};
use crate::diffusion::{TEMPLATE_SPACE, TemplateWarp};
use crate::error::Result;
use crate::formats::MapKind;
use crate::formats::header::{Content, Shape};
use crate::formats::nifti::Storage;
use crate::volume::{MaskIndex, MaskedVolume, Volume};

/// NIfTI's code for vectors that mean nothing to it, which ITK therefore takes as they are.
const INTENT_VECTOR: i16 = 1007;

impl MapWriter {
    /// Writes both ways, each as MRtrix3 and as ANTs apply it. Later images are marked with the space that they lie in.
    pub(super) fn template_warp(&mut self, warp: &TemplateWarp) -> Result<()> {
        // To bring an image somewhere, a tool needs to know where each voxel there comes from.
        for (field, for_mrtrix, for_itk) in [
            (&warp.subject_from_template.0, MapKind::ToMniWarp, MapKind::ToMniItkWarp),
            (&warp.template_from_subject.0, MapKind::FromMniWarp, MapKind::FromMniItkWarp),
        ] {
            let all = MaskIndex::new(&Volume::filled(field.grid, true));
            self.image(Image::of_kind(for_mrtrix, Content::Unknown, &all, 3), &|slot, axis| field.data[slot][axis])?;
            let lps_from_ras = Vec3::new(-1.0, -1.0, 1.0);
            let offset = |index: usize, voxel| lps_from_ras * (field.data[index] - field.grid.world(voxel).as_vec3());
            let offsets = MaskedVolume::from_fn(all.clone(), offset).values;
            let storage = Storage::Shaped(Shape::Vector(INTENT_VECTOR));
            let image = Image { storage, ..Image::of_kind(for_itk, Content::Unknown, &all, 3) };
            self.image(image, &|slot, axis| offsets[slot][axis])?;
        }
        if warp.is_applied {
            self.provenance.space = Some(TEMPLATE_SPACE.to_owned());
        }
        Ok(())
    }

    /// The numbers of regions.
    pub fn labels(&mut self, name: &str, meaning: &str, labels: &MaskedVolume<u32>) -> Result<()> {
        let storage = if labels.values.iter().all(|&label| label < 256) { Storage::Byte } else { Storage::FLOAT };
        let image = Image { storage, ..Image::new(name, meaning, Content::Scalar, &labels.mask_index, 1) };
        self.image(image, &|slot, _| labels.values[slot] as f32)
    }

    /// MRtrix3's five tissue types.
    pub fn five_tissues(&mut self, name: &str, tissues: &MaskedVolume<[f32; 5]>) -> Result<()> {
        let image = Image::new(name, MapKind::FiveTissues.meaning(), Content::Unknown, &tissues.mask_index, 5);
        self.image(image, &|slot, tissue| tissues.values[slot][tissue])
    }
}
