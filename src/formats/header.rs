//! What every image container says of its contents.

use std::path::PathBuf;

use glam::{DAffine3, DVec3};

use super::convention::Layout;
use super::samples::Encoding;
use crate::diffusion::Origin;
use crate::error::{Result, fail};
use crate::volume::Grid;

const MAX_SIDE: usize = 2048;
const MAX_VOXELS: usize = 1 << 28;
/// The most volumes that an image may have.
pub const MAX_FRAMES: usize = 4096;
const MAX_VALUES: u64 = 1 << 33;
const VOXEL_SIZE_MM: std::ops::RangeInclusive<f64> = 0.01..=100.0;

/// What a file is taken for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Scalar,
    /// Shares of fluid, grey and white matter.
    Tissue,
    /// Directions, which are in the axes of some convention.
    Vectors,
    /// Red, green and blue, which no convention turns.
    Colours,
    /// Offsets in world millimetres, likewise.
    Displacement,
    /// Tensors, or perhaps an order-2 series: only the values can tell.
    SixComponents,
    Harmonics,
    /// Two or more directions in each voxel, three volumes to each.
    Peaks,
    Dwi,
    Unknown,
}

/// An image's grid, and what its file says of the values, whatever the container.
#[derive(Clone, Debug)]
pub struct Header {
    pub grid: Grid,
    /// Whether the file says how its grid lies. If not, left and right are unknown.
    pub is_oriented: bool,
    /// The number of 3D volumes.
    pub frames: usize,
    pub shape: Shape,
    pub synthetic: bool,
    /// What the file says that it holds.
    pub declared: Option<Content>,
    /// The layout of its tensors, vectors or harmonics: as the file names it, or as found once they are read.
    pub layout: Option<Layout>,
    /// A gradient table inside the file: x, y and z in world axes, then b.
    pub gradients: Vec<[f32; 4]>,
    /// Whether only the scan's own fibres can settle that table's signs.
    pub gradients_may_be_flipped: bool,
    /// The axis of `grid` along which the file itself says that phase was encoded.
    pub phase_axis: Option<usize>,
    /// For each axis in the order of storage, the axis of `grid` that it is and whether it runs backwards. Only a
    /// `.mif` tells the two apart.
    pub stored_axes: [(usize, bool); 3],
    pub format: &'static str,
}

/// How a NIfTI file holds the several values of a voxel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Volumes,
    /// Along a fifth axis, as DIPY and ANTs keep tensors.
    SymmetricMatrix,
    /// Along a fifth axis, with this intent code.
    Vector(i16),
    /// A byte each for red, green and blue.
    Rgb,
}

/// A header, and how to find and decode the values that follow it.
pub struct StoredImage {
    pub header: Header,
    pub encoding: Encoding,
    pub packing: Packing,
    /// Bytes to pass over before the first value.
    pub gap: u64,
    /// The file that holds the values, if the header's own does not.
    pub data_file: Option<PathBuf>,
    /// For values that are not stored volume after volume.
    pub strides: Option<Strides>,
}

/// How the values are compressed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    /// Along with the header, if at all.
    AsHeader,
    /// By themselves, after a plain header.
    Gzip,
}

/// Where each value lies in a file that has its own order of axes.
#[derive(Clone, Copy)]
pub struct Strides {
    /// The signed distance between neighbours along each axis.
    pub steps: [isize; 4],
    /// Values stored for each voxel, which may be more than are read.
    pub per_voxel: usize,
    /// Whether those values are the layers of a segmentation, of which the highest label is read.
    pub merges_layers: bool,
}

impl Header {
    /// A single scalar volume.
    pub(super) fn volume(grid: Grid, format: &'static str) -> Self {
        Self {
            grid,
            is_oriented: true,
            frames: 1,
            shape: Shape::Volumes,
            synthetic: false,
            declared: None,
            layout: None,
            gradients: Vec::new(),
            gradients_may_be_flipped: false,
            phase_axis: None,
            stored_axes: [0, 1, 2].map(|axis| (axis, false)),
            format,
        }
    }

    /// Synthetic or not. [`super::ImageFile::origin`] also says when that is unknown.
    pub fn origin(&self) -> Origin {
        if self.synthetic { Origin::Synthetic } else { Origin::Measured }
    }

    /// Such as `96x96x60x31`, with no fourth number for a single volume.
    pub fn shape_text(&self) -> String {
        let [nx, ny, nz] = self.grid.dims;
        if self.frames == 1 { format!("{nx}x{ny}x{nz}") } else { format!("{nx}x{ny}x{nz}x{}", self.frames) }
    }

    /// The grid as it is stored, and so as it was in the NIfTI file that a `.mif` was made from. Bvecs, sidecars and
    /// other tools' directions speak of these axes.
    pub(super) fn stored_grid(&self) -> Grid {
        let mut voxel_from_stored = DAffine3::ZERO;
        for (stored, (axis, backwards)) in self.stored_axes.into_iter().enumerate() {
            *voxel_from_stored.matrix3.col_mut(stored) = DVec3::AXES[axis] * if backwards { -1.0 } else { 1.0 };
            voxel_from_stored.translation[axis] = if backwards { (self.grid.dims[axis] - 1) as f64 } else { 0.0 };
        }
        let dims = self.stored_axes.map(|(axis, _)| self.grid.dims[axis]);
        Grid { dims, world_from_voxel: self.grid.world_from_voxel * voxel_from_stored }
    }

    /// Refuses what is too large to be a brain scan, before anything is allocated for it.
    pub fn check_limits(&self) -> Result<()> {
        /// A voxel's volume over that of a box with its edges, below which its axes are nearly in one plane.
        const LEAST_SQUARENESS: f64 = 0.1;
        const FARTHEST_MM: f64 = 1e6;
        if self.grid.dims.iter().any(|&side| side > MAX_SIDE)
            || self.grid.len() > MAX_VOXELS
            || self.frames > MAX_FRAMES
            || self.grid.len() as u64 * self.frames as u64 > MAX_VALUES
        {
            fail!(
                "its size, {}, is past the limits ({MAX_SIDE} voxels a side, {MAX_VOXELS} a volume, {MAX_FRAMES} volumes, {MAX_VALUES} values)",
                self.shape_text()
            );
        }
        let spacing = self.grid.spacing_mm();
        if !spacing.to_array().iter().all(|size| VOXEL_SIZE_MM.contains(size)) {
            fail!("its voxels measure {spacing:.4} mm, which cannot be right; check the header's units");
        }
        let squareness = self.grid.voxel_volume_mm3() / spacing.element_product();
        let is_near = self.grid.world_from_voxel.translation.abs().cmplt(DVec3::splat(FARTHEST_MM)).all();
        if squareness < LEAST_SQUARENESS || !is_near {
            fail!("its voxel-to-world transform is degenerate");
        }
        Ok(())
    }
}

/// The voxel axis that a sidecar, a header or the user names, as in `j-`.
pub fn phase_axis_named(name: &str) -> Option<usize> {
    let letter = name.trim().trim_matches(['-', '+']).to_ascii_lowercase();
    ["i", "j", "k", "x", "y", "z"].iter().position(|known| *known == letter).map(|index| index % 3)
}
