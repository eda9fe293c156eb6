//! The unit meshes that glyphs are shaped from.

use std::collections::HashMap;
use std::sync::OnceLock;

use glam::{Vec2, Vec3};

use crate::diffusion::sh;

/// A level of detail, from 0 up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Detail(usize);

/// For each level: the widest glyph that it serves, in pixels, and the divisions of a geodesic sphere's edge.
const LEVELS: [(f32, usize); 5] = [(15.0, 3), (28.0, 4), (60.0, 6), (130.0, 10), (f32::INFINITY, 22)];

/// Triangles run anticlockwise from outside.
pub struct Sphere {
    /// Direction `i + half` is the opposite of direction `i`.
    pub directions: Vec<Vec3>,
    pub triangles: Vec<[u32; 3]>,
    /// For each term of a series: its value at the first half of the directions, then its gradient's x, y and z there.
    pub harmonics: Vec<Vec<f32>>,
}

impl Detail {
    /// The coarsest that serves a glyph so many pixels wide.
    pub fn for_width(pixels: f32) -> Self {
        Self(LEVELS.iter().position(|level| pixels <= level.0).unwrap_or(0))
    }

    /// Its geodesic sphere, made when it is first needed.
    pub fn sphere(self) -> &'static Sphere {
        static SPHERES: [OnceLock<Sphere>; LEVELS.len()] = [const { OnceLock::new() }; LEVELS.len()];
        SPHERES[self.0].get_or_init(|| Sphere::geodesic(LEVELS[self.0].1))
    }

    /// Longitude and latitude at each vertex of a globe, and its triangles. A superquadric's edges fall on its lines.
    pub fn globe(self) -> (Vec<Vec2>, Vec<[u32; 3]>) {
        let rings = 2 * LEVELS[self.0].1 as u32;
        let columns = 2 * rings + 1;
        let step = std::f32::consts::PI / rings as f32;
        let vertices =
            (0..=rings).flat_map(|ring| (0..columns).map(move |column| Vec2::new(column as f32, ring as f32) * step));
        let corners = (0..rings).flat_map(|ring| (0..columns - 1).map(move |column| ring * columns + column));
        (
            vertices.collect(),
            corners.flat_map(|at| [[at, at + columns, at + columns + 1], [at, at + columns + 1, at + 1]]).collect(),
        )
    }
}

impl Sphere {
    fn geodesic(divisions: usize) -> Self {
        let golden = 0.5 * (1.0 + 5.0_f32.sqrt());
        let seeds = [(1.0, golden), (1.0, -golden), (-1.0, golden), (-1.0, -golden)];
        let corners: Vec<Vec3> = seeds
            .iter()
            .flat_map(|&(a, b)| [Vec3::new(0.0, a, b), Vec3::new(a, b, 0.0), Vec3::new(b, 0.0, a)])
            .collect();
        let triples = (0..12).flat_map(|i| (i + 1..12).flat_map(move |j| (i + 1..12).map(move |k| [i, j, k])));
        let is_face = |[a, b, c]: &[Vec3; 3]| {
            [a.distance(*b), b.distance(*c), c.distance(*a)].iter().all(|edge| (edge - 2.0).abs() < 0.1)
                && a.cross(*b).dot(*c) > 0.0
        };

        // A direction and its opposite share an entry, marked by the index's lowest bit until all are known.
        let mut half = Vec::new();
        let mut known = HashMap::new();
        let mut index_of = |point: Vec3| {
            let key = (point * 64.0).round().as_ivec3();
            if let Some(&index) = known.get(&-key) {
                return 2 * index + 1;
            }
            2 * *known.entry(key).or_insert_with(|| {
                half.push(point.normalize());
                half.len() as u32 - 1
            })
        };
        let mut triangles = Vec::new();
        for [a, b, c] in triples.map(|triple| triple.map(|i| corners[i])).filter(is_face) {
            // Corners rounded to the key's lattice make the points on a shared edge come out exactly equal.
            let [a, b, c] = [a, b, c].map(|corner| (corner * 64.0).round() / 64.0);
            let mut at =
                |(i, j): (usize, usize)| index_of(a * (divisions - i - j) as f32 + b * i as f32 + c * j as f32);
            for (i, j) in (0..divisions).flat_map(|i| (0..divisions - i).map(move |j| (i, j))) {
                triangles.push([(i, j), (i + 1, j), (i, j + 1)].map(&mut at));
                triangles
                    .extend((i + j + 1 < divisions).then(|| [(i + 1, j), (i + 1, j + 1), (i, j + 1)].map(&mut at)));
            }
        }
        let count = half.len() as u32;
        for index in triangles.as_flattened_mut() {
            *index = *index / 2 + *index % 2 * count;
        }

        const STEP: f32 = 0.01;
        let slope = |direction: Vec3, axis: Vec3| {
            let [ahead, behind] = [STEP, -STEP].map(|step| sh::basis::<45>((direction + step * axis).normalize()));
            std::array::from_fn(|term| (ahead[term] - behind[term]) / (2.0 * STEP))
        };
        let mut rows: Vec<[f32; 45]> = half.iter().map(|&direction| sh::basis(direction)).collect();
        rows.extend(Vec3::AXES.iter().flat_map(|&axis| half.iter().map(move |&direction| slope(direction, axis))));
        let harmonics = (0..45).map(|term| rows.iter().map(|row| row[term]).collect()).collect();
        Self {
            directions: half.iter().copied().chain(half.iter().map(|&direction| -direction)).collect(),
            triangles,
            harmonics,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spheres_are_closed_and_face_outwards() {
        for (level, &(_, divisions)) in LEVELS.iter().enumerate() {
            let sphere = Detail(level).sphere();
            assert_eq!(
                (sphere.directions.len(), sphere.triangles.len()),
                (10 * divisions * divisions + 2, 20 * divisions * divisions)
            );
            for [a, b, c] in
                sphere.triangles.iter().map(|triangle| triangle.map(|index| sphere.directions[index as usize]))
            {
                assert!((b - a).cross(c - a).dot(a) > 0.0);
            }
        }
    }
}
