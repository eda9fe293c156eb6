//! VTK's polygonal data, in which 3D Slicer keeps fibres: the legacy `.vtk`, and what the XML form shares with it.

use std::io::Read;

use glam::Vec3;
use vtkio::Vtk;
use vtkio::model::{DataSet, Piece, VertexNumbers};

use super::points::{TractFile, check_limits};
use crate::error::{Error, Result, fail};
use crate::formats::{AxisCodes, memory};

/// The file, a copy of it, the parser's arrays and the streamlines are all held at once.
pub const COPIES: u64 = 4;
/// The refusal of a VTK file that holds something else.
pub const NO_FIBRES: &str = "this VTK file holds no fibres, which are polygonal data with lines";
/// The title of `tckconvert`'s files, whose points are in world axes.
const MRTRIX_TITLE: &str = "Data values for Tracks";

/// The lines of a legacy file. Its other arrays are only noted as unread.
pub fn read(source: &mut impl Read) -> Result<TractFile> {
    let bytes = memory::read_whole(source, COPIES)?;
    let [_, title, encoding, rest] = bytes.splitn(4, |&byte| byte == b'\n').collect::<Vec<_>>()[..] else {
        return Err(damaged());
    };
    let (before, geometry) = rest.split_at(find(rest, "\nPOINTS ").unwrap_or(rest.len()));
    if find(before, "POLYDATA").is_none() {
        fail!("{NO_FIBRES}");
    }
    // The parser knows neither the fields before the points nor every kind of value after the lines.
    let values = ["\nPOINT_DATA ", "\nCELL_DATA "].into_iter().filter_map(|start| find(geometry, start)).min();
    let geometry = &geometry[..values.map_or(geometry.len(), |at| at + 1)];
    let header = [b"# vtk DataFile Version 4.2\nfibres\n", encoding, b"\nDATASET POLYDATA"].concat();
    let vtk = Vtk::parse_legacy_be(header.chain(geometry)).map_err(|_| damaged())?;
    let DataSet::PolyData { pieces, .. } = vtk.data else { fail!("{NO_FIBRES}") };

    let title = String::from_utf8_lossy(title);
    let fields = String::from_utf8_lossy(before);
    let field = fields.lines().skip_while(|line| !line.starts_with("SPACE ")).nth(1);
    let stated = title.split_once("SPACE=").map(|(_, space)| space).or(field);
    let space = if title.trim() == MRTRIX_TITLE { Some(AxisCodes::RAS) } else { stated.and_then(space_named) };
    let mut file = TractFile { space, ..TractFile::new(Vec::new(), title.as_bytes(), None) };
    for piece in pieces {
        let Piece::Inline(piece) = piece else { fail!("{NO_FIBRES}") };
        let lines = match piece.lines.unwrap_or_default() {
            VertexNumbers::Legacy { vertices, .. } => counted_lines(&vertices),
            VertexNumbers::XML { connectivity, offsets } => lines_ending_at(&connectivity, &offsets),
        };
        let coordinates = piece.points.cast_into::<f32>().ok_or_else(damaged)?;
        add_lines(&mut file, &coordinates, lines.ok_or_else(damaged)?)?;
    }
    file.unread.extend(values.map(|_| "VTK arrays".to_owned()));
    Ok(file)
}

/// The error for a file that is cut short or makes no sense.
pub fn damaged() -> Error {
    Error::failed("the VTK file is truncated or damaged")
}

/// Where the text first occurs among the bytes.
pub fn find(bytes: &[u8], text: &str) -> Option<usize> {
    bytes.windows(text.len()).position(|window| window == text.as_bytes())
}

/// RAS or LPS, if the text has either in it.
pub fn space_named(text: &str) -> Option<AxisCodes> {
    [AxisCodes::RAS, AxisCodes::LPS].into_iter().find(|codes| text.contains(&codes.to_string()))
}

/// Each line lists the indices of its points.
pub fn add_lines(file: &mut TractFile, coordinates: &[f32], lines: Vec<Vec<u64>>) -> Result<()> {
    let points = coordinates.as_chunks::<3>().0;
    if lines.is_empty() && !points.is_empty() {
        fail!("{NO_FIBRES}");
    }
    let total = file.streamlines.iter().map(Vec::len).chain(lines.iter().map(Vec::len)).sum();
    check_limits(total, file.streamlines.len() + lines.len())?;
    for line in lines {
        let line = line.into_iter().map(|index| points.get(index as usize).copied().map(Vec3::from));
        file.streamlines.push(line.collect::<Option<_>>().ok_or_else(damaged)?);
    }
    Ok(())
}

/// From a list in which each line's indices follow their count.
fn counted_lines(mut rest: &[u32]) -> Option<Vec<Vec<u64>>> {
    let mut lines = Vec::new();
    while let Some(&count) = rest.split_off_first() {
        lines.push(rest.split_off(..count as usize)?.iter().copied().map(u64::from).collect());
    }
    Some(lines)
}

/// From a list of all indices, and the places in it where lines end.
pub fn lines_ending_at(indices: &[u64], ends: &[u64]) -> Option<Vec<Vec<u64>>> {
    let mut lines = Vec::new();
    let mut start = 0;
    // Legacy files also give the start of the first line.
    for &end in ends.strip_prefix(&[0]).unwrap_or(ends) {
        lines.push(indices.get(start..end as usize)?.to_vec());
        start = end as usize;
    }
    Some(lines)
}
