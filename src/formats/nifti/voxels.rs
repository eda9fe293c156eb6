//! Writing an image's voxels.
//!
//! A file holds frame after frame, and memory holds voxel after voxel. So several frames are made at each visit to a
//! voxel, and they wait, packed, until the frames before them are out.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::ops::Range;

use rayon::prelude::*;

use super::spans::{Span, spans};
use super::{NiftiImage, Storage};
use crate::formats::gzip::{Member, Packer, Piece};
use crate::vectors::{nearest_integer, vectorised};

/// The values in the frames that are made together, unless the image asks for a number of frames.
const VALUES_AT_ONCE: usize = 1 << 24;

#[derive(Default)]
struct Scratch {
    values: Vec<f32>,
    bytes: Vec<u8>,
}

impl NiftiImage<'_> {
    /// The header and then every frame, as gzip if `compressed`.
    pub fn write(&self, output: &mut (impl Write + Send), compressed: bool) -> io::Result<()> {
        let spans = spans(self.mask_index);
        if compressed {
            return self.write_packed(output, &spans);
        }
        output.write_all(&self.header())?;
        let mut scratch = Scratch::default();
        for frame in 0..self.stored_frames() {
            for span in &spans {
                self.for_each_frame(span, frame..frame + 1, &mut scratch, &mut |bytes| output.write_all(bytes))?;
            }
        }
        Ok(())
    }

    fn write_packed(&self, output: &mut (impl Write + Send), spans: &[Span]) -> io::Result<()> {
        let mut member = Member::new(output)?;
        member.add(&Packer::default().pack(&self.header())?)?;
        let blanks = self.blanks(spans)?;
        let mut write = |frames: usize, pieces: Vec<Vec<Piece>>| {
            let mut in_order = (0..frames).flat_map(|frame| {
                let both = spans.iter().zip(&pieces);
                both.map(move |(span, pieces)| (span, pieces.get(frame)))
            });
            in_order.try_for_each(|(span, piece)| member.add(piece.unwrap_or_else(|| &blanks[&span.voxels])))
        };
        let count = self.stored_frames();
        let at_once = self.frames_at_once.unwrap_or((VALUES_AT_ONCE / self.mask_index.len().max(1)).max(1));
        let mut waiting_frames = 0;
        let mut waiting = Vec::new();
        for first in (0..count).step_by(at_once) {
            let frames = first..count.min(first + at_once);
            let (written, packed) = rayon::join(|| write(waiting_frames, waiting), || self.packed(spans, &frames));
            written?;
            waiting_frames = frames.len();
            waiting = packed?;
        }
        write(waiting_frames, waiting)?;
        member.finish()
    }

    /// The piece for each length of blank span, which serves in every frame.
    fn blanks(&self, spans: &[Span]) -> io::Result<BTreeMap<usize, Piece>> {
        let lengths: BTreeSet<usize> = spans.iter().filter(|span| span.is_blank()).map(|span| span.voxels).collect();
        let size = self.storage.datatype().1;
        let zeros = vec![0; lengths.last().map_or(0, |longest| longest * size)];
        let mut packer = Packer::default();
        lengths.into_iter().map(|voxels| Ok((voxels, packer.pack(&zeros[..voxels * size])?))).collect()
    }

    /// For each span, the piece of each frame; or none, where it is blank.
    fn packed(&self, spans: &[Span], frames: &Range<usize>) -> io::Result<Vec<Vec<Piece>>> {
        let pack = |(scratch, packer): &mut (Scratch, Packer), span: &Span| {
            let mut pieces = Vec::new();
            if !span.is_blank() {
                self.for_each_frame(span, frames.clone(), scratch, &mut |bytes| {
                    pieces.push(packer.pack(bytes)?);
                    Ok(())
                })?;
            }
            Ok(pieces)
        };
        spans.par_iter().with_max_len(4).map_init(Default::default, pack).collect()
    }

    /// The three colours of an RGB image make one frame.
    fn stored_frames(&self) -> usize {
        if self.storage == Storage::RGB { 1 } else { self.frames }
    }

    fn for_each_frame(
        &self,
        span: &Span,
        frames: Range<usize>,
        Scratch { values, bytes }: &mut Scratch,
        take: &mut dyn FnMut(&[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let count = span.slots.len();
        let size = self.storage.datatype().1;
        let wanted = if self.storage == Storage::RGB { 0..3 } else { frames.clone() };
        values.resize(count * wanted.len(), 0.0);
        if count > 0 {
            (self.values)(span.slots.clone(), wanted, values);
        }
        // Every frame fills the same runs, so the gaps are cleared once.
        bytes.clear();
        bytes.resize(span.voxels * size, 0);
        for frame in 0..frames.len() {
            let mut rest = &values[frame * count..];
            vectorised(
                #[inline(always)]
                || {
                    for run in &span.runs {
                        self.store(rest, count, &mut bytes[run.start * size..run.end * size]);
                        rest = &rest[run.len()..];
                    }
                },
            );
            take(bytes)?;
        }
        Ok(())
    }

    /// Fills `bytes` from the first of `values`, in which the next frame is `frame_stride` further on.
    #[inline(always)]
    fn store(&self, values: &[f32], frame_stride: usize, bytes: &mut [u8]) {
        match self.storage {
            Storage::Byte => bytes.iter_mut().zip(values).for_each(|(byte, &value)| *byte = value as u8),
            Storage::Int8 { steps_per_unit } => {
                for (byte, &value) in bytes.iter_mut().zip(values) {
                    *byte = nearest_integer(value * steps_per_unit, i8::MAX.into()) as u8;
                }
            }
            Storage::Int16 { steps_per_unit } => {
                for (bytes, &value) in bytes.as_chunks_mut().0.iter_mut().zip(values) {
                    *bytes = (nearest_integer(value * steps_per_unit, i16::MAX.into()) as i16).to_le_bytes();
                }
            }
            Storage::RGB => {
                for (at, colour) in bytes.as_chunks_mut().0.iter_mut().enumerate() {
                    *colour = [0, 1, 2].map(|channel| (255.0 * values[channel * frame_stride + at]).round() as u8);
                }
            }
            Storage::Shaped(_) => {
                bytes.as_chunks_mut().0.iter_mut().zip(values).for_each(|(bytes, value)| *bytes = value.to_le_bytes());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;
    use crate::formats::Content;
    use crate::volume::{Grid, MaskIndex, Volume};

    #[test]
    fn frames_that_are_made_together_come_out_in_order() {
        // There are short gaps and a long one, and the frames take two turns.
        let is_inside = |index: usize| !(60_000..150_000).contains(&index) && index % 100 > 9;
        let mask_index =
            &MaskIndex::new(&Volume::from_fn(Grid::centred([100, 100, 30], 1.0), |index, _| is_inside(index)));
        let frames = VALUES_AT_ONCE / mask_index.len() + 2;
        let value = |index: usize, frame: usize| (index + 7 * frame) as f32;
        let values = &|slots: Range<usize>, frames: Range<usize>, values: &mut [f32]| {
            let places = frames.flat_map(|frame| mask_index.indices()[slots.clone()].iter().map(move |&i| (i, frame)));
            values.iter_mut().zip(places).for_each(|(slot, (index, frame))| *slot = value(index as usize, frame));
        };
        let storage = Storage::FLOAT;
        let content = Content::Unknown;
        let image = NiftiImage {
            mask_index,
            is_oriented: true,
            frames,
            frames_at_once: None,
            storage,
            content,
            description: "",
            values,
        };
        let mut expected = image.header().to_vec();
        for frame in 0..frames {
            let stored = |index| if is_inside(index) { value(index, frame) } else { 0.0 };
            expected.extend((0..mask_index.grid.len()).flat_map(|index| stored(index).to_le_bytes()));
        }
        let [mut plain, mut packed, mut unpacked] = [(); 3].map(|()| Vec::new());
        image.write(&mut plain, false).unwrap();
        image.write(&mut packed, true).unwrap();
        flate2::read::GzDecoder::new(&packed[..]).read_to_end(&mut unpacked).unwrap();
        assert!(plain == expected);
        assert!(unpacked == expected);
    }
}
