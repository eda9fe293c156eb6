//! The bundle model: each part of the atlas as a mixture of tubes, in template space.
//!
//! A tube stands for a cluster of streamlines (QuickBundles, Garyfallidis 2012). It keeps their mean course, how far
//! they spread around it, and how many they were.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use glam::Vec3;
use serde::{Deserialize, Serialize};

use super::{Bundle, Streamlines, length_mm};
use crate::error::{Error, Result, fail};
use crate::formats::archive::{Archive, ArchiveWriter, Block, Kind};
use crate::formats::read_streamlines;
use crate::progress::Progress;

/// The points along each tube.
pub const POINTS: usize = 24;
type Curve = [Vec3; POINTS];

const KIND: Kind = Kind { name: "dtisynth bundles", version: 1 };
const BUILTIN: &[u8] = include_bytes!("../../assets/bundles.dtisynth");
const TERMS: &str = "Learned from the HCP1065 tractography atlas (Yeh 2022; WU-Minn HCP data). CC BY-SA 4.0";
/// Lengths are stored in these steps, far finer than a registration is right.
const UNIT_MM: f32 = 0.25;
/// A streamline joins a cluster whose mean it follows this closely on average.
const CLUSTER_MM: f32 = 7.0;
/// Anything shorter in the atlas is a fragment, and has no shape to learn.
const SHORTEST_MM: f32 = 25.0;

/// One cluster of the atlas's streamlines: its mean course, its spread and its count.
#[derive(Clone, Debug, PartialEq)]
pub struct Tube {
    pub centre: Curve,
    /// At each point, the root mean square distance of the members from the centre, across it.
    pub spread_mm: [f32; POINTS],
    pub members: u32,
}

/// The tubes of each file of the atlas, by the stem of its name.
#[derive(Debug, PartialEq)]
pub struct BundleModel(BTreeMap<String, Vec<Tube>>);

#[derive(Serialize, Deserialize)]
struct Header {
    terms: String,
    /// For each part, the members of each of its tubes.
    parts: BTreeMap<String, Vec<u32>>,
    /// For each point of each tube: x, y, z and spread, less those of the point before.
    steps: Block,
}

impl BundleModel {
    /// The one inside the program, unpacked at each call.
    pub fn builtin() -> Result<Self> {
        Self::from_bytes(BUILTIN)
    }

    /// The files that [`Self::learn`] reads.
    pub fn files(atlas: &Path) -> Vec<PathBuf> {
        part_names().iter().map(|name| part_file(atlas, name)).collect()
    }

    /// `atlas` is a folder of TCK files in template space. The result depends on nothing else.
    pub fn learn(atlas: &Path, progress: &Progress) -> Result<Self> {
        let names = part_names();
        let mut parts = BTreeMap::new();
        for (index, name) in names.iter().enumerate() {
            progress.step("Learning the bundles", index as f32 / names.len() as f32)?;
            let path = part_file(atlas, name);
            let tubes = cluster(&read_streamlines(&path)?.streamlines);
            if tubes.is_empty() {
                return Err(Error::file(&path, format!("it has no streamline of {SHORTEST_MM} mm or more")));
            }
            parts.insert(name.clone(), tubes);
        }
        let tubes = || parts.values().flatten();
        let streamlines: u32 = tubes().map(|tube| tube.members).sum();
        progress.note(format!("{} tubes stand for {streamlines} streamlines", tubes().count()));
        Ok(Self(parts))
    }

    pub(super) fn tubes(&self, bundle: Bundle) -> Vec<Tube> {
        /// Further from the midline than this, the motor cortex serves the hand and the face.
        const LATERAL_MM: f32 = 38.0;
        let own = |bundle: Bundle| bundle.parts().filter_map(|name| self.0.get(&name)).flatten();
        let mut tubes: Vec<Tube> = own(bundle).cloned().collect();
        // The atlas has the corticospinal tract's lateral fan on the left only, though people have it on both sides.
        if let Some(left) = Bundle::named("cst-left").filter(|_| bundle.name() == "cst-right") {
            let fan = own(left).filter(|tube| tube.centre.iter().any(|point| point.x < -LATERAL_MM));
            tubes.extend(fan.map(|tube| Tube { centre: tube.centre.map(|point| point.with_x(-point.x)), ..*tube }));
        }
        tubes
    }

    /// The model's file, with places and spreads rounded to fixed steps.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut steps: Vec<i16> = Vec::new();
        for tube in self.0.values().flatten() {
            let mut before = [0; 4];
            for (point, spread) in tube.centre.iter().zip(tube.spread_mm) {
                let now = point.extend(spread).to_array().map(|mm| (mm / UNIT_MM).round() as i16);
                steps.extend(now.iter().zip(before).map(|(now, before)| now.wrapping_sub(before)));
                before = now;
            }
        }
        let members = |tubes: &[Tube]| tubes.iter().map(|tube| tube.members).collect();
        let parts = self.0.iter().map(|(name, tubes)| (name.clone(), members(tubes))).collect();
        let mut writer = ArchiveWriter::default();
        let header = Header { terms: TERMS.to_owned(), parts, steps: writer.add(&steps) };
        writer.finish(KIND, &header, flate2::Compression::best())
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let archive = Archive::parse(bytes, KIND)?;
        let header: Header = archive.header()?;
        if let Some(missing) = part_names().iter().find(|name| header.parts.get(*name).is_none_or(Vec::is_empty)) {
            fail!("the bundle model lacks {missing}; make it again with `dtisynth learn-bundles`");
        }
        let count: usize = header.parts.values().map(Vec::len).sum();
        let steps: Vec<i16> = archive.array(header.steps, count * POINTS * 4)?;
        let mut stored = steps.chunks(POINTS * 4);
        let unpack = |(members, steps): (u32, &[i16])| {
            let mut tube = Tube { centre: [Vec3::ZERO; POINTS], spread_mm: [0.0; POINTS], members };
            let mut now = [0; 4];
            for (index, step) in steps.chunks(4).enumerate() {
                now = std::array::from_fn(|i| step[i].wrapping_add(now[i]));
                let [x, y, z, spread] = now.map(|units| f32::from(units) * UNIT_MM);
                tube.centre[index] = Vec3::new(x, y, z);
                tube.spread_mm[index] = spread;
            }
            tube
        };
        let mut parts = BTreeMap::new();
        for (name, members) in header.parts {
            parts.insert(name, members.into_iter().zip(&mut stored).map(unpack).collect());
        }
        Ok(Self(parts))
    }
}

fn part_names() -> BTreeSet<String> {
    Bundle::all().iter().flat_map(|bundle| bundle.parts()).collect()
}

fn part_file(atlas: &Path, name: &str) -> PathBuf {
    atlas.join(format!("{name}.tck"))
}

pub(super) fn cluster(streamlines: &Streamlines) -> Vec<Tube> {
    /// QuickBundles depends on the order of its input, and these rounds of k-means undo most of that.
    const ROUNDS: usize = 4;
    let curves: Vec<Curve> =
        streamlines.iter().filter(|points| length_mm(points) >= SHORTEST_MM).map(|points| resampled(points)).collect();
    let (mut clusters, mut centres): (Vec<Vec<Curve>>, Vec<Curve>) = (Vec::new(), Vec::new());
    for curve in &curves {
        match nearest(curve, &centres) {
            Some((index, aligned, distance)) if distance <= CLUSTER_MM => {
                clusters[index].push(aligned);
                centres[index] = mean_curve(&clusters[index]);
            }
            _ => {
                clusters.push(vec![*curve]);
                centres.push(*curve);
            }
        }
    }
    for _ in 0..ROUNDS {
        clusters = vec![Vec::new(); centres.len()];
        for (index, aligned, _) in curves.iter().filter_map(|curve| nearest(curve, &centres)) {
            clusters[index].push(aligned);
        }
        clusters.retain(|members| !members.is_empty());
        centres = clusters.iter().map(|members| mean_curve(members)).collect();
    }
    let tube = |(members, centre): (&Vec<Curve>, Curve)| {
        let spread_at = |i: usize| {
            let across = |member: &Curve| (member[i] - centre[i]).reject_from_normalized(tangent(&centre, i));
            (members.iter().map(|member| across(member).length_squared()).sum::<f32>() / members.len() as f32).sqrt()
        };
        Tube { centre, spread_mm: std::array::from_fn(spread_at), members: members.len() as u32 }
    };
    clusters.iter().zip(centres).map(tube).collect()
}

pub(super) fn tangent(curve: &Curve, index: usize) -> Vec3 {
    (curve[(index + 1).min(POINTS - 1)] - curve[index.saturating_sub(1)]).normalize_or(Vec3::Z)
}

/// The centre with the least mean distance from a curve, which is turned to run the same way, and that distance.
fn nearest(curve: &Curve, centres: &[Curve]) -> Option<(usize, Curve, f32)> {
    let mut reversed = *curve;
    reversed.reverse();
    let distance = |a: &Curve, b: &Curve| a.iter().zip(b).map(|(a, b)| a.distance(*b)).sum::<f32>() / POINTS as f32;
    let pairs =
        centres.iter().enumerate().flat_map(|(i, centre)| [curve, &reversed].map(|c| (i, c, distance(c, centre))));
    pairs.min_by(|a, b| a.2.total_cmp(&b.2)).map(|(index, curve, distance)| (index, *curve, distance))
}

fn mean_curve(curves: &[Curve]) -> Curve {
    std::array::from_fn(|i| curves.iter().map(|curve| curve[i]).sum::<Vec3>() / curves.len() as f32)
}

/// Evenly spaced points from one end to the other of a line of two or more.
fn resampled(points: &[Vec3]) -> Curve {
    let spacing = length_mm(points) / (POINTS - 1) as f32;
    let mut segment = 0;
    let mut passed = 0.0;
    std::array::from_fn(|index| {
        let wanted = index as f32 * spacing;
        let length = |segment: usize| points[segment].distance(points[segment + 1]);
        while segment + 2 < points.len() && passed + length(segment) < wanted {
            passed += length(segment);
            segment += 1;
        }
        points[segment].lerp(points[segment + 1], ((wanted - passed) / length(segment).max(1e-6)).min(1.0))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_that_run_together_either_way_become_one_tube() {
        let line =
            |x: f32, from: f32, to: f32| vec![Vec3::new(x, 0.0, from), Vec3::new(x, 0.0, 9.0), Vec3::new(x, 0.0, to)];
        let tubes =
            cluster(&[line(-2.0, 0.0, 46.0), line(30.0, 0.0, 46.0), line(2.0, 46.0, 0.0), line(60.0, 0.0, 10.0)]);
        assert_eq!(tubes.iter().map(|tube| tube.members).collect::<Vec<_>>(), [2, 1]);
        for index in 0..POINTS {
            assert!(tubes[0].centre[index].distance(Vec3::Z * 2.0 * index as f32) < 1e-3);
            assert!((tubes[0].spread_mm[index] - 2.0).abs() < 1e-3);
        }
    }

    #[test]
    fn the_builtin_model_is_small_and_survives_a_round_trip() {
        let model = BundleModel::builtin().unwrap();
        assert_eq!(BundleModel::from_bytes(&model.to_bytes().unwrap()).unwrap(), model);
        assert!(BUILTIN.len() < 200_000);
    }

    #[test]
    fn each_bundle_lies_on_its_own_side() {
        let model = BundleModel::builtin().unwrap();
        for &bundle in Bundle::all() {
            let xs: Vec<f32> = model.tubes(bundle).iter().flat_map(|tube| tube.centre).map(|point| point.x).collect();
            let x = xs.iter().sum::<f32>() / xs.len() as f32;
            let side =
                (x.abs() > 5.0).then_some(if x < 0.0 { crate::track::Side::Left } else { crate::track::Side::Right });
            assert_eq!(side, bundle.side(), "{bundle:?} lies at {x}");
        }
    }
}
