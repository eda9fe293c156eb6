//! FA and MD along a bundle, as in automated fibre quantification (Yeatman 2012).

use glam::{DVec3, Vec3};
use rayon::prelude::*;

use super::course::Course;
use super::shapes::BundleModel;
use super::{Bundle, BundleMap, Side, Streamlines, length_mm, voxel_from_world};
use crate::diffusion::{Manifold, Origin, Tensor};
use crate::error::Result;
use crate::formats::tsv::{Table, number_cell, origin_cell};
use crate::volume::MaskedVolume;

const NODES: usize = 100;
/// Streamlines are turned to run one way by this many points of each.
const POINTS_TO_ORIENT: usize = 12;
const COLUMNS: [&str; 8] = ["bundle", "data", "node", "fa", "md", "x_mm", "y_mm", "z_mm"];

/// Samples the bundles of one brain.
pub struct Profiler {
    fa_and_md: MaskedVolume<[f32; 2]>,
    model: BundleModel,
}

/// The means over a bundle's streamlines, at even steps along each.
#[derive(Clone, Debug)]
pub struct Profile {
    pub bundle: Bundle,
    /// None if it has no streamlines. They run upwards, forwards or, from the midline or the left, sideways.
    pub nodes: Vec<Node>,
}

/// One step of a profile.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    /// In world millimetres.
    pub centre: DVec3,
    pub fa: Option<f64>,
    /// In mm²/s.
    pub md: Option<f64>,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    position: DVec3,
    fa: f64,
    md: f64,
    /// The streamlines that have data here.
    count: usize,
}

impl Profiler {
    /// Of one brain's tensors.
    pub fn new(tensors: &MaskedVolume<Tensor>) -> Result<Self> {
        let fa_and_md = tensors.map(|tensor| [tensor.anisotropy(), tensor.md()]);
        Ok(Self { fa_and_md, model: BundleModel::builtin()? })
    }

    /// The streamlines may each run either way.
    pub fn profile(&self, map: &BundleMap, bundle: Bundle, streamlines: &Streamlines) -> Profile {
        /// In chunks of a fixed size, so that the sums are the same on any number of cores.
        const CHUNK: usize = 128;
        let standard = self.standard(map, bundle);
        let partial: Vec<_> = streamlines.par_chunks(CHUNK).map(|chunk| self.sums(chunk, &standard)).collect();
        let node = |index: usize| {
            let total = |part: fn(&Sums) -> f64| partial.iter().map(|sums| part(&sums[index])).sum::<f64>();
            let count = total(|sums| sums.count as f64);
            Node {
                centre: partial.iter().map(|sums| sums[index].position).sum::<DVec3>() / streamlines.len() as f64,
                fa: (count > 0.0).then(|| total(|sums| sums.fa) / count),
                md: (count > 0.0).then(|| total(|sums| sums.md) / count),
            }
        };
        Profile { bundle, nodes: if streamlines.is_empty() { Vec::new() } else { (0..NODES).map(node).collect() } }
    }

    fn sums(&self, streamlines: &Streamlines, standard: &[Vec3; POINTS_TO_ORIENT]) -> [Sums; NODES] {
        let voxel_from_world = voxel_from_world(self.fa_and_md.grid());
        let mut sums = [Sums::default(); NODES];
        for streamline in streamlines {
            let mut points: [Vec3; NODES] = evenly_spaced(streamline);
            let step = (NODES - 1) / (POINTS_TO_ORIENT - 1);
            let distance = |at: fn(usize) -> usize| {
                standard.iter().enumerate().map(|(i, point)| point.distance(points[at(i * step)])).sum::<f32>()
            };
            if distance(|node| NODES - 1 - node) < distance(|node| node) {
                points.reverse();
            }
            for (sums, point) in sums.iter_mut().zip(points) {
                sums.position += point.as_dvec3();
                let ([fa, md], coverage) =
                    self.fa_and_md.sample_with_coverage(voxel_from_world.transform_point3(point));
                if coverage > 0.0 && (fa + md).is_finite() {
                    sums.fa += f64::from(fa);
                    sums.md += f64::from(md);
                    sums.count += 1;
                }
            }
        }
        sums
    }

    /// The bundle's main course in this brain. Which way it runs is settled in the template, so it is the same for
    /// everyone, and by the left bundle of a pair, so that both sides agree.
    fn standard(&self, map: &BundleMap, bundle: Bundle) -> [Vec3; POINTS_TO_ORIENT] {
        let main_tube = |bundle: Bundle| {
            let tubes = self.model.tubes(bundle).into_iter().enumerate();
            let (index, tube) = tubes.max_by_key(|(_, tube)| tube.members).expect("every bundle has a tube");
            let span = tube.centre[tube.centre.len() - 1] - tube.centre[0];
            (index, if bundle.side() == Some(Side::Left) { span.with_x(-span.x) } else { span })
        };
        let (index, span) = main_tube(bundle);
        let (_, leader) = main_tube(Bundle::named(&bundle.name().replace("-right", "-left")).unwrap_or(bundle));
        let forwards = leader * leader[leader.abs().max_position()].signum();
        let course = &map.courses(bundle)[index];
        let mut points = std::array::from_fn(|i| {
            Vec3::from(course.at(Course::END * i as f32 / (POINTS_TO_ORIENT - 1) as f32).centre)
        });
        if span.dot(forwards) < 0.0 {
            points.reverse();
        }
        points
    }
}

impl Profile {
    /// The index of the node that is nearest to a point, and its distance in millimetres.
    pub fn nearest_node(&self, point: DVec3) -> Option<(usize, f64)> {
        self.nodes.iter().map(|node| node.centre.distance(point)).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// A row for each node of each bundle, also of those that have no streamlines.
pub fn profile_table(profiles: &[Profile], origin: Origin) -> Table {
    let mut table = Table::new(&COLUMNS);
    for profile in profiles {
        for index in 0..NODES {
            let node = profile.nodes.get(index);
            let mut row = vec![
                profile.bundle.name().to_owned(),
                origin_cell(origin),
                (index + 1).to_string(),
                number_cell(node.and_then(|node| node.fa), 4),
                number_cell(node.and_then(|node| node.md), 7),
            ];
            row.extend([0, 1, 2].map(|axis| number_cell(node.map(|node| node.centre[axis]), 1)));
            table.rows.push(row);
        }
    }
    table
}

/// Points at even steps of length along a line, from its first to its last.
fn evenly_spaced<const N: usize>(line: &[Vec3]) -> [Vec3; N] {
    let step_mm = length_mm(line) / (N - 1) as f32;
    let mut segment = 0;
    let mut start_mm = 0.0;
    std::array::from_fn(|index| {
        let wanted_mm = step_mm * index as f32;
        while let Some(&[from, to]) = line.get(segment..segment + 2) {
            let length_mm = from.distance(to);
            if wanted_mm < start_mm + length_mm {
                return from.lerp(to, (wanted_mm - start_mm) / length_mm);
            }
            start_mm += length_mm;
            segment += 1;
        }
        line.last().copied().unwrap_or_default()
    })
}
