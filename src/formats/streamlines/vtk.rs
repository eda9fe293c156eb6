//! VTK's polygonal data, in which 3D Slicer keeps fibres: the legacy `.vtk` and the XML `.vtp`.

use std::io::Read;
use std::panic::UnwindSafe;

use glam::Vec3;
use vtkio::model::{DataSet, Piece, PolyDataPiece, VertexNumbers};
use vtkio::{Vtk, xml};

use super::points::{TractFile, check_limits};
use crate::error::{Error, Result, fail};
use crate::formats::{AxisCodes, memory};

/// The file, a copy of it, the parser's arrays and the streamlines are all held at once.
const COPIES: u64 = 4;
/// The title of `tckconvert`'s files, whose points are in world axes.
const MRTRIX_TITLE: &str = "Data values for Tracks";

pub fn read_legacy(source: &mut impl Read) -> Result<TractFile> {
    let bytes = memory::read_whole(source, COPIES)?;
    let [_, title, encoding, rest] = bytes.splitn(4, |&byte| byte == b'\n').collect::<Vec<_>>()[..] else {
        return Err(damaged());
    };
    let (before, geometry) = rest.split_at(find(rest, "\nPOINTS ").unwrap_or(rest.len()));
    if find(before, "POLYDATA").is_none() {
        fail!("this VTK file holds no fibres, which are polygonal data with lines");
    }
    // The parser knows neither the fields before the points nor every kind of value after the lines.
    let values = ["\nPOINT_DATA ", "\nCELL_DATA "].into_iter().filter_map(|start| find(geometry, start)).min();
    let geometry = &geometry[..values.map_or(geometry.len(), |at| at + 1)];
    let header = [b"# vtk DataFile Version 4.2\nfibres\n", encoding, b"\nDATASET POLYDATA"].concat();
    let vtk = parsed(|| Vtk::parse_legacy_be(header.chain(geometry)).ok())?;

    let title = String::from_utf8_lossy(title);
    let fields = String::from_utf8_lossy(before);
    let field = fields.lines().skip_while(|line| !line.starts_with("SPACE ")).nth(1);
    let stated = title.split_once("SPACE=").map(|(_, space)| space).or(field);
    let space = if title.trim() == MRTRIX_TITLE { Some(AxisCodes::RAS) } else { stated.and_then(space_named) };
    let mut file = fibres(vtk, title.as_bytes(), space)?;
    file.unread.extend(values.map(|_| "VTK arrays".to_owned()));
    Ok(file)
}

pub fn read_xml(source: &mut impl Read) -> Result<TractFile> {
    let bytes = memory::read_whole(source, COPIES)?;
    if find(&bytes, "encoding=\"raw\"").is_some() {
        fail!("this VTK file has raw appended data, which are not read; save it with them encoded");
    }
    let (vtk, space) = parsed(|| {
        let file = xml::VTKFile::parse(&bytes[..]).ok()?;
        let space = space_field(&bytes, &file);
        Some((Vtk::try_from(file).ok()?, space))
    })?;
    fibres(vtk, &[], space)
}

/// The parser indexes by what the file claims, and a damaged file must not end the program.
fn parsed<T>(parse: impl FnOnce() -> Option<T> + UnwindSafe) -> Result<T> {
    std::panic::catch_unwind(parse).ok().flatten().ok_or_else(damaged)
}

fn damaged() -> Error {
    Error::failed("the VTK file is truncated or damaged, or is compressed with something other than zlib")
}

fn find(bytes: &[u8], text: &str) -> Option<usize> {
    bytes.windows(text.len()).position(|window| window == text.as_bytes())
}

fn space_named(text: &str) -> Option<AxisCodes> {
    [AxisCodes::RAS, AxisCodes::LPS].into_iter().find(|codes| text.contains(&codes.to_string()))
}

/// Slicer's string array `SPACE`. The parser passes over strings, but can decode its three letters and a zero as bytes.
fn space_field(bytes: &[u8], file: &xml::VTKFile) -> Option<AxisCodes> {
    let fields = str::from_utf8(&bytes[..find(bytes, "<Piece")?]).ok()?;
    let (tag, text) = fields.split('<').find(|element| element.contains("Name=\"SPACE\""))?.split_once('>')?;
    let attribute = |name: &str| tag.split_once(&format!(" {name}=\""))?.1.split('"').next();
    let array = xml::DataArray {
        scalar_type: xml::ScalarType::UInt8,
        name: String::new(),
        num_comp: 1,
        format: match attribute("format")? {
            "appended" => xml::DataArrayFormat::Appended,
            "binary" => xml::DataArrayFormat::Binary,
            _ => xml::DataArrayFormat::Ascii,
        },
        offset: attribute("offset").and_then(|offset| offset.parse().ok()),
        range_min: None,
        range_max: None,
        data: vec![xml::Data::Data(text.trim().to_owned())],
    };
    let encoding = xml::EncodingInfo {
        byte_order: file.byte_order,
        header_type: file.header_type.unwrap_or(xml::ScalarType::UInt32),
        compressor: file.compressor,
        compression_level: 0,
    };
    let letters = array.into_field_array(4, file.appended_data.as_ref(), encoding).ok()?.data.cast_into::<u8>()?;
    space_named(&String::from_utf8_lossy(&letters))
}

fn fibres(vtk: Vtk, title: &[u8], space: Option<AxisCodes>) -> Result<TractFile> {
    let DataSet::PolyData { pieces, .. } = vtk.data else {
        fail!("this VTK file holds no fibres, which are polygonal data with lines");
    };
    let mut file = TractFile { space, ..TractFile::new(Vec::new(), title, None) };
    let mut total = 0;
    for piece in pieces {
        let Piece::Inline(piece) = piece else { fail!("this VTK file only lists others; open one of those") };
        let PolyDataPiece { points, lines, data, .. } = *piece;
        let points = points.cast_into::<f32>().ok_or_else(damaged)?;
        let points = points.as_chunks::<3>().0;
        let lines = indices_of(lines.unwrap_or_default()).ok_or_else(damaged)?;
        if lines.is_empty() && !points.is_empty() {
            fail!("this VTK file has points but no lines, so it holds no fibres");
        }
        total += lines.iter().map(Vec::len).sum::<usize>();
        check_limits(total, file.streamlines.len() + lines.len())?;
        for line in lines {
            let line = line.into_iter().map(|index| points.get(index as usize).copied().map(Vec3::from));
            file.streamlines.push(line.collect::<Option<_>>().ok_or_else(damaged)?);
        }
        file.unread.extend(data.point.iter().chain(&data.cell).map(|array| array.name().to_owned()));
    }
    Ok(file)
}

/// The points of each line.
fn indices_of(lines: VertexNumbers) -> Option<Vec<Vec<u64>>> {
    let mut indices = Vec::new();
    match lines {
        VertexNumbers::Legacy { vertices, .. } => {
            let mut rest = &vertices[..];
            while let Some(&count) = rest.split_off_first() {
                indices.push(rest.split_off(..count as usize)?.iter().copied().map(u64::from).collect());
            }
        }
        VertexNumbers::XML { connectivity, offsets } => {
            let mut start = 0;
            // Legacy files also give the start of the first line.
            for &end in offsets.strip_prefix(&[0]).unwrap_or(&offsets) {
                indices.push(connectivity.get(start..end as usize)?.to_vec());
                start = end as usize;
            }
        }
    }
    Some(indices)
}
