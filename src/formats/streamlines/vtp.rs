//! VTK's XML form of polygonal data. `vtkio` reads neither raw arrays nor the empty packed ones that VTK always writes.

use std::io::Read;

use base64::Engine;
use quick_xml::events::{BytesStart, Event};

use super::points::TractFile;
use super::vtk::{COPIES, NO_FIBRES, add_lines, damaged, find, lines_ending_at, space_named};
use crate::error::{Result, fail, plain_text};
use crate::formats::memory;
use crate::formats::samples::{Encoding, SampleType};

/// The elements that hold arrays, or say how they are stored.
#[derive(Default)]
struct Document<'a> {
    root: Option<BytesStart<'a>>,
    arrays: Vec<Array<'a>>,
    pieces: usize,
    appended: &'a [u8],
    is_appended_raw: bool,
}

struct Array<'a> {
    element: BytesStart<'a>,
    /// The name of the element that it lies in, such as `Points`.
    parent: Vec<u8>,
    piece: usize,
    text: Vec<u8>,
}

/// The lines of a `.vtp`. Any packing but zlib is refused.
pub fn read(source: &mut impl Read) -> Result<TractFile> {
    let bytes = memory::read_whole(source, COPIES)?;
    let document = Document::parse(&bytes).ok_or_else(damaged)?;
    if document.setting("type") != "PolyData" {
        fail!("{NO_FIBRES}");
    }
    let compressor = document.setting("compressor");
    if !matches!(compressor.as_str(), "" | "vtkZLibDataCompressor") {
        fail!("it is packed with {}, which is not read; save it with zlib", plain_text(&compressor));
    }
    let space = document.array(0, "FieldData", Some("SPACE")).map(|array| document.letters(array)).transpose()?;
    let mut file = TractFile { space: space.as_deref().and_then(space_named), ..TractFile::new(Vec::new(), &[], None) };
    for piece in 1..=document.pieces {
        let points = document.array(piece, "Points", None).map(|array| document.floats(array)).transpose()?;
        let integers =
            |name| document.array(piece, "Lines", Some(name)).map_or(Ok(Vec::new()), |array| document.integers(array));
        let lines = lines_ending_at(&integers("connectivity")?, &integers("offsets")?).ok_or_else(damaged)?;
        add_lines(&mut file, &points.unwrap_or_default(), lines)?;
    }
    let values = document.arrays.iter().filter(|array| matches!(&array.parent[..], b"PointData" | b"CellData"));
    file.unread.extend(values.map(|array| attribute(&array.element, "Name")));
    Ok(file)
}

/// Empty if the element lacks it.
fn attribute(element: &BytesStart, name: &str) -> String {
    let found = element.try_get_attribute(name).ok().flatten();
    found.map(|found| String::from_utf8_lossy(found.value.trim_ascii()).into_owned()).unwrap_or_default()
}

impl<'a> Document<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut reader = quick_xml::Reader::from_reader(bytes);
        reader.config_mut().expand_empty_elements = true;
        let mut document = Self::default();
        let mut open: Vec<Vec<u8>> = Vec::new();
        let is_array = |name: &[u8]| matches!(name, b"DataArray" | b"Array");
        loop {
            match reader.read_event().ok()? {
                Event::Start(element) => {
                    let name = element.name().0.to_vec();
                    match &name[..] {
                        b"VTKFile" => document.root = Some(element),
                        b"Piece" => document.pieces += 1,
                        // What follows need not be XML.
                        b"AppendedData" => {
                            let rest = bytes.get(reader.buffer_position() as usize..)?;
                            document.appended = rest.trim_ascii_start().strip_prefix(b"_")?;
                            document.is_appended_raw = attribute(&element, "encoding") == "raw";
                            return Some(document);
                        }
                        name if is_array(name) => {
                            let parent = open.last()?.clone();
                            document.arrays.push(Array { element, parent, piece: document.pieces, text: Vec::new() });
                        }
                        _ => {}
                    }
                    open.push(name);
                }
                Event::Text(text) if open.last().is_some_and(|name| is_array(name)) => {
                    document.arrays.last_mut()?.text.extend_from_slice(&text);
                }
                Event::End(_) => drop(open.pop()),
                Event::Eof => return open.is_empty().then_some(document),
                _ => {}
            }
        }
    }

    fn setting(&self, name: &str) -> String {
        self.root.as_ref().map(|root| attribute(root, name)).unwrap_or_default()
    }

    fn is_big_endian(&self) -> bool {
        self.setting("byte_order") == "BigEndian"
    }

    /// Pieces count from 1, and the whole file's fields come before the first.
    fn array(&self, piece: usize, parent: &str, name: Option<&str>) -> Option<&Array<'a>> {
        let has_name = |array: &&Array| name.is_none_or(|name| attribute(&array.element, "Name") == name);
        self.arrays.iter().filter(|array| array.piece == piece && array.parent == parent.as_bytes()).find(has_name)
    }

    fn letters(&self, array: &Array) -> Result<String> {
        let bytes = if array.is_text() { array.words()? } else { self.bytes(array)? };
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn floats(&self, array: &Array) -> Result<Vec<f32>> {
        let sample = match attribute(&array.element, "type").as_str() {
            _ if array.is_text() => return array.words(),
            "Float32" => SampleType::F32,
            "Float64" => SampleType::F64,
            _ => fail!("its points are not floating-point numbers"),
        };
        let bytes = self.bytes(array)?;
        let count = bytes.len() / sample.bytes();
        Encoding::unscaled(sample, self.is_big_endian()).read(&mut &bytes[..], count).map_err(|_| damaged())
    }

    fn integers(&self, array: &Array) -> Result<Vec<u64>> {
        let size = match attribute(&array.element, "type").as_str() {
            _ if array.is_text() => return array.words(),
            "Int32" | "UInt32" => 4,
            "Int64" | "UInt64" => 8,
            _ => fail!("its lines are not whole numbers of 32 or 64 bits"),
        };
        let is_big_endian = self.is_big_endian();
        Ok(self.bytes(array)?.chunks(size).map(|bytes| integer(bytes, is_big_endian)).collect())
    }

    /// The values of an array that is not text, unpacked.
    fn bytes(&self, array: &Array) -> Result<Vec<u8>> {
        let stored = self.stored(array).ok_or_else(damaged)?;
        let mut rest = &stored[..];
        let size = if self.setting("header_type") == "UInt64" { 8 } else { 4 };
        let is_big_endian = self.is_big_endian();
        let mut word =
            || rest.split_off(..size).map(|bytes| integer(bytes, is_big_endian) as usize).ok_or_else(damaged);
        if self.setting("compressor").is_empty() {
            let length = word()?;
            return rest.get(..length).map(<[u8]>::to_vec).ok_or_else(damaged);
        }
        let blocks = word()?;
        // The plain lengths of a block and of the last come before the packed ones.
        let lengths = (0..blocks.saturating_add(2)).map(|_| word()).collect::<Result<Vec<_>>>()?;
        let mut plain = Vec::new();
        for &length in &lengths[2..] {
            let block = rest.split_off(..length).ok_or_else(damaged)?;
            plain.extend(memory::read_whole(&mut flate2::bufread::ZlibDecoder::new(block), COPIES)?);
            memory::check_room(plain.len() as u64)?;
        }
        Ok(plain)
    }

    /// An array's header and data, and perhaps what follows them.
    fn stored(&self, array: &Array) -> Option<Vec<u8>> {
        if attribute(&array.element, "format") != "appended" {
            return from_base64(&array.text);
        }
        let offset = |array: &Array| attribute(&array.element, "offset").parse::<usize>().ok();
        let start = offset(array)?;
        let end = self.arrays.iter().filter_map(offset).filter(|&other| other > start).min();
        let stored = self.appended.get(start..end.unwrap_or(self.appended.len()))?;
        if self.is_appended_raw {
            return Some(stored.to_vec());
        }
        from_base64(&stored[..find(stored, "<").unwrap_or(stored.len())])
    }
}

impl Array<'_> {
    fn is_text(&self) -> bool {
        attribute(&self.element, "format") == "ascii"
    }

    fn words<T: std::str::FromStr>(&self) -> Result<Vec<T>> {
        String::from_utf8_lossy(&self.text).split_whitespace().map(|word| word.parse().map_err(|_| damaged())).collect()
    }
}

fn integer(bytes: &[u8], is_big_endian: bool) -> u64 {
    let append = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
    if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
}

/// A header and its data may each be padded by themselves.
fn from_base64(text: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for part in text.trim_ascii().split(|&letter| letter == b'=') {
        base64::engine::general_purpose::STANDARD_NO_PAD.decode_vec(part, &mut bytes).ok()?;
    }
    Some(bytes)
}
