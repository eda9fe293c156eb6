//! TrackVis's TRK, as nibabel reads and writes it.

use std::io::{self, BufRead, Read, Write};

use glam::{DAffine3, DMat3, DVec3, Vec3};

use super::attachments::Attachment;
use super::points::{TractFile, check_limits, unreadable};
use super::trk_values::{PROPERTIES_AT, SCALARS_AT, TrkValues};
use crate::error::{Result, fail};
use crate::formats::samples::{Encoding, SampleType};
use crate::volume::Grid;

const TRK_HEADER: usize = 1000;
/// The letters of each world axis's negative and positive end.
const AXIS_LETTERS: [[u8; 2]; 3] = [*b"LR", *b"PA", *b"IS"];

/// For each voxel axis, the world axis that it is named after, and whether it runs towards that one's positive end.
///
/// Readers take the header's letters and its transform for two voxel orders unless the letters are exactly those that
/// nibabel would give: the best aligned axis chooses first, and each takes the nearest world axis that is left.
fn named_axes(axes: DMat3) -> [(usize, bool); 3] {
    /// Closer than this, two cosines are equal but for rounding, and the first wins.
    const TIE: f64 = 1e-12;
    let mut rotation = DMat3::from_cols(axes.x_axis.normalize(), axes.y_axis.normalize(), axes.z_axis.normalize());
    for _ in 0..20 {
        rotation = 0.5 * (rotation + rotation.inverse().transpose());
    }
    let greatest = |values: DVec3| (0..3).find(|&i| values[i] >= values.max_element() - TIE).unwrap_or(0);
    let mut alignments = DVec3::from([0, 1, 2].map(|axis| rotation.col(axis).abs().max_element()));
    let mut named = [(0, true); 3];
    let mut taken = DVec3::ZERO;
    for _ in 0..3 {
        let axis = greatest(alignments);
        let world_axis = greatest(rotation.col(axis).abs() - taken);
        named[axis] = (world_axis, rotation.col(axis)[world_axis] > 0.0);
        alignments[axis] = -1.0;
        taken[world_axis] = 2.0;
    }
    named
}

/// The transform and the axes' names that the header holds. The transform leans towards the named axes by a hair, so
/// that at a tilt of just 45° every reader names them alike.
fn recorded(grid: &Grid) -> (DAffine3, [(usize, bool); 3]) {
    const HAIR: f64 = 2e-6;
    let mut transform = grid.world_from_voxel.as_affine3a().as_daffine3();
    let named = named_axes(transform.matrix3);
    for (axis, (world_axis, _)) in named.into_iter().enumerate() {
        let column = transform.matrix3.col_mut(axis);
        if column[world_axis].abs() < 0.75 * column.length() {
            column[world_axis] *= 1.0 + HAIR;
        }
    }
    let transform = transform.as_affine3a().as_daffine3();
    (transform, named_axes(transform.matrix3))
}

/// From world millimetres to TrackVis's, which run along the voxel axes from the grid's corner.
pub fn trk_from_world(grid: &Grid) -> DAffine3 {
    (recorded(grid).0 * voxel_from_trk(grid.spacing_mm())).inverse()
}

/// TRK points are in millimetres along the voxel axes, from the first voxel's corner.
fn voxel_from_trk(spacing_mm: DVec3) -> DAffine3 {
    DAffine3::from_mat3_translation(DMat3::from_diagonal(spacing_mm.recip()), DVec3::splat(-0.5))
}

/// The 1000 bytes of a version 2 header, with `notice` in its reserved ones.
pub fn write_header(
    output: &mut impl Write,
    count: usize,
    notice: &str,
    grid: &Grid,
    values: &TrkValues,
) -> io::Result<()> {
    let (world_from_voxel, named) = recorded(grid);
    let mut header = [0; TRK_HEADER];
    let mut put = |at: usize, bytes: &[u8]| header[at..at + bytes.len()].copy_from_slice(bytes);
    put(0, b"TRACK");
    put(6, grid.dims.map(|size| (size as i16).to_le_bytes()).as_flattened());
    put(12, grid.spacing_mm().as_vec3().to_array().map(f32::to_le_bytes).as_flattened());
    put(
        440,
        glam::DMat4::from(world_from_voxel).transpose().as_mat4().to_cols_array().map(f32::to_le_bytes).as_flattened(),
    );
    values.describe(&mut put);
    // The format has no field for comments, so this goes in its reserved bytes.
    put(504, notice.as_bytes());
    put(948, &named.map(|(world_axis, is_positive)| AXIS_LETTERS[world_axis][usize::from(is_positive)]));
    put(988, [count as i32, 2, TRK_HEADER as i32].map(i32::to_le_bytes).as_flattened());
    output.write_all(&header)
}

/// Scalars and properties are only listed.
pub fn read(source: &mut impl BufRead) -> Result<TractFile> {
    Ok(read_with(source, |_, _| ())?.0)
}

/// The scalars and properties.
pub fn attachments(source: &mut impl BufRead) -> Result<Vec<Attachment>> {
    Ok(read_with(source, TrkValues::read_record)?.1.into_attachments())
}

/// `keep` is shown the stored numbers of each streamline.
fn read_with(source: &mut impl BufRead, keep: fn(&mut TrkValues, &[f32])) -> Result<(TractFile, TrkValues)> {
    let mut header = vec![0; TRK_HEADER];
    source.read_exact(&mut header).map_err(unreadable)?;
    let big_endian = header[996..] == (TRK_HEADER as i32).to_be_bytes();
    let read = |source: &mut dyn Read, sample, count| {
        Encoding::unscaled(sample, big_endian).read(source, count).map_err(unreadable)
    };
    let field = |at: usize, sample, count| {
        read(&mut &header[at..], sample, count).map(|values| values.into_iter().map(f64::from).collect::<Vec<_>>())
    };
    let dims = field(6, SampleType::I16, 3)?;
    let spacing = DVec3::from_slice(&field(12, SampleType::F32, 3)?);
    let scalars = field(SCALARS_AT, SampleType::U16, 1)?[0] as usize;
    let properties = field(PROPERTIES_AT, SampleType::U16, 1)?[0] as usize;
    let mut attached = TrkValues::named_in(&header, scalars, properties);
    let matrix = glam::DMat4::from_cols_slice(&field(440, SampleType::F32, 16)?).transpose();
    if matrix.w_axis.w == 0.0 || !matrix.determinant().is_normal() {
        fail!("its header has no voxel-to-world transform, so its streamlines cannot be placed");
    }
    let grid = Grid { dims: [0, 1, 2].map(|axis| dims[axis] as usize), world_from_voxel: DAffine3::from_mat4(matrix) };

    // The header's voxel order may differ from its transform's. This follows nibabel, and so TrackVis.
    let order = if header[948] == 0 { b"LPS" } else { &header[948..951] };
    let named = named_axes(grid.world_from_voxel.matrix3);
    let mut reordering = DAffine3::ZERO;
    for (stored, letter) in order.iter().map(u8::to_ascii_uppercase).enumerate() {
        let Some(world_axis) = AXIS_LETTERS.iter().position(|ends| ends.contains(&letter)) else {
            fail!("its voxel order is not valid")
        };
        let axis = named.iter().position(|named| named.0 == world_axis).unwrap_or(stored);
        let flipped = named[axis].1 != (letter == AXIS_LETTERS[world_axis][1]);
        reordering.matrix3.col_mut(axis)[stored] = if flipped { -1.0 } else { 1.0 };
        reordering.translation[stored] = if flipped { dims[stored] - 1.0 } else { 0.0 };
    }
    if reordering.matrix3.determinant() == 0.0 {
        fail!("its voxel order is not valid");
    }
    let world_from_trk = grid.world_from_voxel * reordering * voxel_from_trk(spacing);

    let mut streamlines = Vec::new();
    let mut total = 0;
    while !source.fill_buf().map_err(unreadable)?.is_empty() {
        let count = read(source, SampleType::U32, 1)?[0] as usize;
        total += count;
        // A streamline's extra values are held for a moment too.
        check_limits(total.max(count.saturating_mul(3 + scalars) / 3), streamlines.len() + 1)?;
        let values = read(source, SampleType::F32, count * (3 + scalars) + properties)?;
        keep(&mut attached, &values);
        let points = values.chunks(3 + scalars).take(count).map(|point| Vec3::from_slice(point).as_dvec3());
        streamlines.push(points.map(|point| world_from_trk.transform_point3(point).as_vec3()).collect());
    }
    if (streamlines.len() as f64) < field(988, SampleType::I32, 1)?[0] {
        fail!("the file is truncated");
    }
    let is_reordered = (0..3).any(|axis| reordering.matrix3.col(axis)[axis] == 0.0);
    let file = TractFile::new(streamlines, &header, (!is_reordered).then_some(grid));
    Ok((TractFile { unread: attached.paths(), ..file }, attached))
}
