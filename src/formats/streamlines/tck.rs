//! MRtrix3's TCK: points in world millimetres, with NaN between streamlines and infinity after the last.

use std::io::{self, BufRead, Write};

use glam::Vec3;

use super::points::{TractFile, check_limits, unreadable};
use crate::error::{Result, fail};
use crate::formats::mif::TextHeader;
use crate::formats::samples::SampleType;

/// Always 256 bytes, so that it can be written again once the count is known.
pub fn write_header(output: &mut impl Write, count: usize, notice: &str) -> io::Result<()> {
    const OFFSET: usize = 256;
    let comment = if notice.is_empty() { String::new() } else { format!("comments: {notice}\n") };
    let header = format!(
        "mrtrix tracks\ndatatype: Float32LE\ncount: {count}\nsoftware: dtisynth\n{comment}file: . {OFFSET}\nEND\n"
    );
    write!(output, "{header:\0<OFFSET$}")
}

/// The whole file. Points that are not floats are refused, and so is a file that ends before its infinity.
pub fn read(source: &mut impl BufRead) -> Result<TractFile> {
    let header = TextHeader::read(source)?;
    let encoding = header.encoding()?;
    if !matches!(encoding.sample, SampleType::F32 | SampleType::F64) {
        fail!("its points are not floating-point numbers");
    }
    header.skip_to_data(source)?;
    let mut streamlines = Vec::new();
    let mut points = Vec::new();
    let mut total = 0;
    loop {
        let count = (source.fill_buf().map_err(unreadable)?.len() / (3 * encoding.sample.bytes())).max(1);
        for point in encoding.read(source, 3 * count).map_err(unreadable)?.chunks(3).map(Vec3::from_slice) {
            if point.x.is_infinite() {
                if !points.is_empty() {
                    streamlines.push(points);
                }
                return Ok(TractFile::new(streamlines, header.text.as_bytes(), None));
            } else if point.is_nan() {
                streamlines.push(std::mem::take(&mut points));
            } else {
                points.push(point);
                total += 1;
            }
        }
        check_limits(total, streamlines.len())?;
    }
}
