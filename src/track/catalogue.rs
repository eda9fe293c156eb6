//! The named bundles, and the files of the atlas that each is learned from.

use std::sync::LazyLock;

use clap::builder::PossibleValue;

/// The person's own left or right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    Left,
    Right,
}

/// The group that a bundle is listed under.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Family {
    Association,
    Projection,
    Limbic,
    Commissural,
    Cerebellar,
}

/// One named bundle, by its place in the catalogue.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Bundle(usize);

struct Tract {
    name: &'static str,
    title: &'static str,
    family: Family,
    colour: u32,
    /// Stems of file names. A `*` stands for `L` or `R`, and makes the tract a pair of bundles.
    files: &'static [&'static str],
}

const fn tract(
    family: Family,
    name: &'static str,
    title: &'static str,
    colour: u32,
    files: &'static [&'static str],
) -> Tract {
    Tract { name, title, family, colour, files }
}

#[rustfmt::skip]
const TRACTS: &[Tract] = {
    use Family::{Association, Cerebellar, Commissural, Limbic, Projection};
    &[
        tract(Association, "arcuate", "arcuate fasciculus", 0xff8a2b, &["ArcuateFasciculus*"]),
        tract(Association, "slf1", "superior longitudinal fasciculus I", 0x8fd694, &["Cingulum*_SuperiorLongitudinalFasciculus1"]),
        tract(Association, "slf2", "superior longitudinal fasciculus II", 0x3fb56b, &["SuperiorLongitudinalFasciculus*_2"]),
        tract(Association, "slf3", "superior longitudinal fasciculus III", 0xb8dd4a, &["SuperiorLongitudinalFasciculus*_3"]),
        tract(Association, "ilf", "inferior longitudinal fasciculus", 0x2ec4b6, &["InferiorLongitudinalFasciculus*"]),
        tract(Association, "ifof", "inferior fronto-occipital fasciculus", 0xb377e0, &["InferiorFrontoOccipitalFasciculus*"]),
        tract(Association, "mdlf", "middle longitudinal fasciculus", 0xd9a08b, &["MiddleLongitudinalFasciculus*"]),
        tract(Association, "uncinate", "uncinate fasciculus", 0xf47fb5, &["UncinateFasciculus*"]),
        tract(Association, "frontal-aslant", "frontal aslant tract", 0xf2b134, &["FrontalAslantTract*"]),
        tract(Association, "parietal-aslant", "parietal aslant tract", 0xd98e32, &["ParietalAslantTract*"]),
        tract(Association, "vof", "vertical occipital fasciculus", 0x7fd1e8, &["VerticalOccipitalFasciculus*"]),
        tract(Projection, "cst", "corticospinal tract", 0x3d8bff, &["CorticospinalTract*"]),
        tract(Projection, "corticobulbar", "corticobulbar tract", 0x62c6ff, &["CorticobulbarTract*"]),
        tract(Projection, "corticopontine-frontal", "frontal corticopontine tract", 0x7d7dff, &["CorticopontineTract*_Frontal"]),
        tract(Projection, "corticopontine-parietal", "parietal corticopontine tract", 0x5fa8c9, &["CorticopontineTract*_Parietal"]),
        tract(Projection, "corticopontine-occipital", "occipital corticopontine tract", 0x9bb4e8, &["CorticopontineTract*_Occipital"]),
        tract(Projection, "medial-lemniscus", "medial lemniscus", 0x45e0d0, &["MedialLemniscus*"]),
        tract(Projection, "optic-radiation", "optic radiation", 0x8ff0f0, &["OpticRadiation*"]),
        tract(Projection, "acoustic-radiation", "acoustic radiation", 0xff9e80, &["AcousticRadiation*"]),
        tract(Projection, "thalamic-anterior", "anterior thalamic radiation", 0xd65db1, &["ThalamicRadiation*_Anterior"]),
        tract(Projection, "thalamic-superior", "superior thalamic radiation", 0xa66bd4, &["ThalamicRadiation*_Superior"]),
        tract(Projection, "thalamic-posterior", "posterior thalamic radiation", 0xe3a6e8, &["ThalamicRadiation*_Posterior"]),
        tract(Limbic, "cingulum", "cingulum", 0x6fdc5c, &["Cingulum*_FrontalParietal", "Cingulum*_FrontalParahippocampal", "Cingulum*_Parolfactory"]),
        tract(Limbic, "cingulum-parahippocampal", "parahippocampal cingulum", 0xa3b845, &["Cingulum*_Parahippocampal", "Cingulum*_ParahippocampalParietal"]),
        tract(Limbic, "fornix", "fornix", 0xf5e6a8, &["Fornix*"]),
        tract(Commissural, "corpus-callosum", "corpus callosum", 0xf0483e, &["CorpusCallosum_ForcepsMinor", "CorpusCallosum_Body", "CorpusCallosum_Tapetum", "CorpusCallosum_ForcepsMajor"]),
        tract(Commissural, "forceps-minor", "forceps minor", 0xff7a6b, &["CorpusCallosum_ForcepsMinor"]),
        tract(Commissural, "callosal-body", "body of the corpus callosum", 0xe0355e, &["CorpusCallosum_Body"]),
        tract(Commissural, "tapetum", "tapetum", 0xe88a5a, &["CorpusCallosum_Tapetum"]),
        tract(Commissural, "forceps-major", "forceps major", 0xc9514a, &["CorpusCallosum_ForcepsMajor"]),
        tract(Cerebellar, "scp", "superior cerebellar peduncles", 0xc8e86b, &["SuperiorCerebellarPeduncle"]),
        tract(Cerebellar, "mcp", "middle cerebellar peduncles", 0xff9f45, &["MiddleCerebellarPeduncle"]),
        tract(Cerebellar, "icp", "inferior cerebellar peduncle", 0x58c9a0, &["InferiorCerebellarPeduncle*"]),
        tract(Cerebellar, "dentatorubrothalamic", "uncrossed dentatorubrothalamic tract", 0xe6c35c, &["NonDecussatingDentatorubrothalamicTract*"]),
    ]
};

struct Entry {
    name: String,
    tract: &'static Tract,
    side: Option<Side>,
}

static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    let mut entries = Vec::new();
    for tract in TRACTS {
        if tract.files[0].contains('*') {
            entries.push(Entry { name: format!("{}-left", tract.name), tract, side: Some(Side::Left) });
            entries.push(Entry { name: format!("{}-right", tract.name), tract, side: Some(Side::Right) });
        } else {
            entries.push(Entry { name: tract.name.to_owned(), tract, side: None });
        }
    }
    entries
});

impl Family {
    /// As a heading.
    pub fn title(self) -> &'static str {
        match self {
            Self::Association => "Association",
            Self::Projection => "Projection",
            Self::Limbic => "Limbic",
            Self::Commissural => "Commissural",
            Self::Cerebellar => "Cerebellar",
        }
    }
}

impl Bundle {
    /// In the catalogue's order.
    pub fn all() -> &'static [Self] {
        static ALL: LazyLock<Vec<Bundle>> = LazyLock::new(|| (0..ENTRIES.len()).map(Bundle).collect());
        &ALL
    }

    /// The one whose `name` is exactly this.
    pub fn named(name: &str) -> Option<Self> {
        ENTRIES.iter().position(|entry| entry.name == name).map(Self)
    }

    /// As on the command line, and in the names of files.
    pub fn name(self) -> &'static str {
        &ENTRIES[self.0].name
    }

    /// In words, with a capital, and with its side if it has one.
    pub fn title(self) -> String {
        let tract = self.tract();
        match self.side() {
            Some(Side::Left) => format!("Left {tract}"),
            Some(Side::Right) => format!("Right {tract}"),
            None => self.tract_title(),
        }
    }

    /// The title less its side.
    pub fn tract_title(self) -> String {
        let tract = self.tract();
        tract[..1].to_uppercase() + &tract[1..]
    }

    /// The same, as it is written within a sentence.
    pub fn tract(self) -> &'static str {
        ENTRIES[self.0].tract.title
    }

    /// `None` for a bundle that is not one of a pair.
    pub fn side(self) -> Option<Side> {
        ENTRIES[self.0].side
    }

    /// The group that it is listed under.
    pub fn family(self) -> Family {
        ENTRIES[self.0].tract.family
    }

    /// In sRGB. The right side has a darker shade than the left.
    pub fn colour(self) -> [u8; 3] {
        let [_, red, green, blue] = ENTRIES[self.0].tract.colour.to_be_bytes();
        let shade = if self.side() == Some(Side::Right) { 0.65 } else { 1.0 };
        [red, green, blue].map(|channel| (shade * f32::from(channel)) as u8)
    }

    /// The share of its expected length that a streamline must run along. The fornix's two ends are thinner than a
    /// voxel and lie in water, so that only its middle can be followed.
    pub(super) fn least_cover(self) -> f32 {
        if ENTRIES[self.0].tract.name == "fornix" { 0.5 } else { 0.8 }
    }

    /// Its place in [`Self::all`].
    pub(super) fn index(self) -> usize {
        self.0
    }

    /// The stems of the atlas's files that make it up.
    pub(super) fn parts(self) -> impl Iterator<Item = String> {
        let letter = if self.side() == Some(Side::Left) { "L" } else { "R" };
        ENTRIES[self.0].tract.files.iter().map(move |file| file.replace('*', letter))
    }
}

impl std::fmt::Debug for Bundle {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.name())
    }
}

impl clap::ValueEnum for Bundle {
    fn value_variants<'a>() -> &'a [Self] {
        Self::all()
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()))
    }
}
