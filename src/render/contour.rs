//! The line on a slice along which a map crosses a level, by marching squares.

use glam::DVec3;

use super::slice::Lattice;

/// The line's segments in world space. `values` are those at the lattice's points.
pub fn contour(lattice: &Lattice, values: &[f32], level: f32) -> Vec<[DVec3; 2]> {
    let [columns, rows] = lattice.counts;
    let mut segments = Vec::new();
    for row in 1..rows {
        for column in 1..columns {
            let corners = [(column - 1, row - 1), (column, row - 1), (column, row), (column - 1, row)];
            let heights = corners.map(|(x, y)| values[y * columns + x] - level);
            let place = |corner: usize| {
                let (x, y) = corners[corner];
                lattice.first + lattice.steps[0] * x as f64 + lattice.steps[1] * y as f64
            };
            let mut crossings = (0..4).filter_map(|from| {
                let to = (from + 1) % 4;
                let height = heights[from];
                ((height >= 0.0) != (heights[to] >= 0.0))
                    .then(|| place(from).lerp(place(to), f64::from(height / (height - heights[to]))))
            });
            while let Some((start, end)) = crossings.next().zip(crossings.next()) {
                segments.push([start, end]);
            }
        }
    }
    segments
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::render::Plane;
    use crate::volume::Grid;

    #[test]
    fn a_cone_gives_a_closed_circle() {
        let bounds = [DVec3::splat(-15.0), DVec3::splat(15.0)];
        let lattice = Lattice::new(&Grid::centred([31; 3], 1.0), Plane::ALL[0], DVec3::ZERO, bounds, 1).unwrap();
        let segments = contour(&lattice, &lattice.sample(|world, _| -world.length() as f32), -9.3);
        assert!(segments.iter().flatten().all(|point| (point.length() - 9.3).abs() < 0.05));
        let length: f64 = segments.iter().map(|[start, end]| start.distance(*end)).sum();
        assert!((length - 9.3 * std::f64::consts::TAU).abs() < 0.3, "{length}");
    }
}
