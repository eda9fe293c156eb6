//! DICOM's data sets (PS3.5, section 7), as views of a file's bytes.
//!
//! The `dicom-object` crate allocates whatever length a file claims, and gives nothing of a damaged file. Sorting a
//! disc needs the opposite of both.

use dicom_core::dictionary::{DataDictionary, DataDictionaryEntry};
use dicom_core::{Tag, VR};
use dicom_dictionary_std::{StandardDataDictionary, tags};
use dicom_encoding::text::{SpecificCharacterSet, TextCodec};

/// Scanners nest sequences five or six deep, and each level is an item within an element.
const MAX_NESTING: usize = 64;
const UNDEFINED_LENGTH: u32 = u32::MAX;
/// The group of items and their delimiters, which have no VR.
const ITEM_GROUP: u16 = 0xfffe;
const ITEM: Tag = Tag(ITEM_GROUP, 0xe000);
const PIXEL_GROUP: u16 = 0x7fe0;

/// How elements are encoded.
#[derive(Clone, Copy, Debug, Default)]
pub struct Syntax {
    pub explicit_vr: bool,
    pub big_endian: bool,
}

/// One tag and the bytes of its value.
#[derive(Clone, Copy)]
pub struct Element<'a> {
    pub tag: Tag,
    /// `UN` where the file does not say.
    vr: VR,
    pub value: &'a [u8],
    /// Whether a delimiter ends it, as it does compressed pixels.
    pub delimited: bool,
    /// Of its value.
    pub syntax: Syntax,
}

/// The elements of one level. A sequence is parsed only when it is asked for.
#[derive(Default)]
pub struct DataSet<'a> {
    elements: Vec<Element<'a>>,
    /// Whether everything before the pixels was read, and they follow.
    pub reaches_pixels: bool,
    /// Whether the bytes end inside an element, or make no sense from some point on.
    pub is_cut: bool,
}

impl Syntax {
    /// Judged by the first element, since some files have no word on it and others a wrong one.
    pub fn of(bytes: &[u8]) -> Self {
        let explicit_vr = matches!(*bytes, [_, _, _, _, a, b, ..] if VR::from_binary([a, b]).is_some());
        Self { explicit_vr, big_endian: explicit_vr && bytes[0] < bytes[1] }
    }

    /// The bytes of one number, lowest first.
    pub fn ordered<const N: usize>(self, mut bytes: [u8; N]) -> [u8; N] {
        if self.big_endian {
            bytes.reverse();
        }
        bytes
    }

    fn take<const N: usize>(self, bytes: &mut &[u8]) -> Option<[u8; N]> {
        let (first, rest) = bytes.split_first_chunk()?;
        *bytes = rest;
        Some(self.ordered(*first))
    }

    fn take_tag(self, bytes: &mut &[u8]) -> Option<Tag> {
        Some(Tag(u16::from_le_bytes(self.take(bytes)?), u16::from_le_bytes(self.take(bytes)?)))
    }
}

impl<'a> Element<'a> {
    /// Takes the next element or item from the front of `bytes`.
    pub fn take(bytes: &mut &'a [u8], syntax: Syntax) -> Option<Self> {
        Self::take_nested(bytes, syntax, 0)
    }

    fn take_nested(bytes: &mut &'a [u8], syntax: Syntax, depth: usize) -> Option<Self> {
        use VR::{OB, OD, OF, OL, OV, OW, SQ, SV, UC, UN, UR, UT, UV};
        let tag = syntax.take_tag(bytes)?;
        let has_vr = syntax.explicit_vr && tag.group() != ITEM_GROUP;
        let vr = if has_vr { VR::from_binary(Syntax::default().take(bytes)?)? } else { UN };
        let length = match vr {
            _ if !has_vr => u32::from_le_bytes(syntax.take(bytes)?),
            OB | OD | OF | OL | OV | OW | SQ | SV | UC | UN | UR | UT | UV => {
                syntax.take::<2>(bytes)?;
                u32::from_le_bytes(syntax.take(bytes)?)
            }
            _ => u16::from_le_bytes(syntax.take(bytes)?).into(),
        };
        // What an archive could not name stays as it came: implicit and little-endian.
        let syntax = if has_vr && vr == UN { Syntax::default() } else { syntax };
        if length != UNDEFINED_LENGTH {
            return Some(Self { tag, vr, value: bytes.split_off(..length as usize)?, delimited: false, syntax });
        }
        if depth == MAX_NESTING {
            return None;
        }
        let start = *bytes;
        loop {
            let value = &start[..start.len() - bytes.len()];
            let inner = Self::take_nested(bytes, syntax, depth + 1)?.tag;
            if inner.group() == ITEM_GROUP && inner != ITEM {
                return Some(Self { tag, vr, value, delimited: true, syntax });
            }
        }
    }

    /// The contents of a sequence's items, or of the fragments of compressed pixels.
    pub fn items(self) -> impl Iterator<Item = &'a [u8]> {
        let mut bytes = self.value;
        std::iter::from_fn(move || Self::take(&mut bytes, self.syntax).filter(|item| item.tag == ITEM))
            .map(|item| item.value)
    }

    fn numbers(&self, unnamed: impl FnOnce() -> VR) -> Vec<f64> {
        macro_rules! binary {
            ($type:ty) => {
                (self.value.as_chunks().0.iter())
                    .map(|&raw| f64::from(<$type>::from_le_bytes(self.syntax.ordered(raw))))
                    .collect()
            };
        }
        let values: Vec<f64> = match if matches!(self.vr, VR::UN | VR::OB) { unnamed() } else { self.vr } {
            VR::FD => binary!(f64),
            VR::FL => binary!(f32),
            VR::US => binary!(u16),
            VR::SS => binary!(i16),
            VR::UL => binary!(u32),
            VR::SL => binary!(i32),
            _ => trimmed(self.value).split('\\').map(|word| word.trim().parse().unwrap_or(f64::NAN)).collect(),
        };
        if values.iter().all(|value| value.is_finite()) { values } else { Vec::new() }
    }
}

impl<'a> DataSet<'a> {
    /// Reads as far as the bytes make sense, and no further than the pixels.
    pub fn parse(mut bytes: &'a [u8], syntax: Syntax) -> Self {
        let mut set = Self::default();
        while !bytes.is_empty() && !set.reaches_pixels {
            let tag = syntax.take_tag(&mut { bytes });
            set.reaches_pixels = matches!(tag, Some(Tag(PIXEL_GROUP, 0x8..=0x10)));
            match Element::take(&mut bytes, syntax) {
                // Zeros would otherwise read as any number of empty elements.
                Some(element) if element.tag != Tag(0, 0) => set.elements.push(element),
                _ => return Self { is_cut: true, ..set },
            }
        }
        set
    }

    /// In the file's order.
    pub fn tags(&self) -> impl Iterator<Item = Tag> {
        self.elements.iter().map(|element| element.tag)
    }

    /// The first element with this tag, at this level only.
    pub fn get(&self, tag: Tag) -> Option<Element<'a>> {
        self.elements.iter().find(|element| element.tag == tag).copied()
    }

    /// Empty if the element is absent.
    pub fn text(&self, tag: Tag) -> String {
        self.get(tag).map(|element| trimmed(element.value)).unwrap_or_default()
    }

    /// The same for names and descriptions, which are in the file's own character set.
    pub fn decoded_text(&self, tag: Tag) -> String {
        let bytes = self.get(tag).map(|element| element.value).unwrap_or_default();
        let characters = SpecificCharacterSet::from_code(&self.text(tags::SPECIFIC_CHARACTER_SET)).unwrap_or_default();
        characters.decode(bytes).map_or_else(|_| trimmed(bytes), |text| trimmed(text.as_bytes()))
    }

    /// The values of a standard element; none if it is absent, or if any is not a finite number.
    pub fn numbers(&self, tag: Tag) -> Vec<f64> {
        let standard = || StandardDataDictionary.by_tag(tag).map_or(VR::DS, |entry| entry.vr().relaxed());
        self.get(tag).map(|element| element.numbers(standard)).unwrap_or_default()
    }

    /// The element's first number. `None` if it is missing or holds none.
    pub fn number(&self, tag: Tag) -> Option<f64> {
        self.numbers(tag).first().copied()
    }

    /// The values of a private element, whose VR no dictionary knows.
    pub fn numbers_as(&self, tag: Tag, vr: VR) -> Vec<f64> {
        self.get(tag).map(|element| element.numbers(|| vr)).unwrap_or_default()
    }

    /// The data sets of a sequence; none if the tag is missing.
    pub fn items(&self, tag: Tag) -> impl Iterator<Item = DataSet<'a>> + use<'a> {
        let sequence = self.get(tag);
        sequence.into_iter().flat_map(|element| element.items().map(move |item| Self::parse(item, element.syntax)))
    }

    /// A private element, in the block that `creator` reserved. Anonymisers drop such names, so the first is the default.
    pub fn private(&self, group: u16, creator: &str, element: u8) -> Tag {
        let reserves = |tag: &Tag| {
            tag.group() == group
                && (0x10..=0xff).contains(&tag.element())
                && self.text(*tag).eq_ignore_ascii_case(creator)
        };
        let block = self.tags().find(reserves).map_or(0x10, Tag::element);
        Tag(group, block << 8 | u16::from(element))
    }
}

/// Text without the spaces and nulls that pad it.
pub fn trimmed(text: &[u8]) -> String {
    String::from_utf8_lossy(text).trim_matches([' ', '\0']).to_owned()
}
