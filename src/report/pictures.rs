//! The report's mosaic of slices, and its views of the bundles.

use std::f32::consts::{FRAC_PI_2, PI};

use glam::{DVec3, UVec2, Vec2};
use image::{GenericImage, RgbImage};

use crate::error::{Error, Result};
use crate::render::{Camera, Layer, Mark, Plane, Role, Scene, Solid, ViewKind, annotate, draw_on_cpu, paint};
use crate::track::{Bundle, Side};

/// About 230 dots an inch across a sheet.
const WIDTH: u32 = 1680;
const COLUMNS: u32 = 5;
const TEXT_SCALE: f32 = 1.5;

/// Two pairs of rows, each with the T1w above the same slices of a `map`: first axial ones, then coronal and sagittal.
/// One slice in each plane passes through each of `points`, the first before the rest.
pub fn mosaic(scene: &Scene, map: Role, points: &[DVec3]) -> Result<RgbImage> {
    let [low, high] = scene.bounds();
    // At shares of the brain's extent along a plane's normal.
    let slices = |plane: Plane, shares: &[f64]| {
        let axis = plane.normal();
        let usual = shares.iter().map(|share| low[axis] + share * (high - low)[axis]).collect();
        let wanted = points.iter().map(|&point| scene.frame_from_world.transform_point3(point)[axis]);
        with_places(usual, wanted).into_iter().map(move |place| (plane, place))
    };
    let axial: Vec<_> = slices(Plane::Axial, &[0.3, 0.43, 0.55, 0.67, 0.79]).collect();
    let upright: Vec<_> =
        slices(Plane::Coronal, &[0.36, 0.51, 0.66]).chain(slices(Plane::Sagittal, &[0.25, 0.75])).collect();

    let heights = [400, 320];
    let mut picture = RgbImage::new(WIDTH, 2 * heights.iter().sum::<u32>());
    let mut top = 0;
    for (slices, height) in [axial, upright].into_iter().zip(heights) {
        for role in [Role::T1, map] {
            let mut scene = scene.clone();
            scene.show_only(&[Role::T1, Role::Outline, role]);
            for (column, &(plane, place)) in (0..).zip(&slices) {
                let mut focus = scene.middle();
                focus[plane.normal()] = place;
                scene.cursor = scene.world_from_frame(focus);
                let size = UVec2::new(WIDTH / COLUMNS, height);
                let view = view(&scene, ViewKind::Slice(plane), size, Vec2::ZERO, None)?;
                picture.copy_from(&view, column * size.x, top).map_err(Error::failed)?;
            }
            top += height;
        }
    }
    Ok(picture)
}

/// Each `wanted` place takes that of the nearest `usual` one.
fn with_places(mut usual: Vec<f64>, wanted: impl Iterator<Item = f64>) -> Vec<f64> {
    /// Nearer slices show the same.
    const SAME_MM: f64 = 2.0;
    let mut places: Vec<f64> = Vec::new();
    for place in wanted {
        let gap = |index: &usize| (usual[*index] - place).abs();
        let nearest = (0..usual.len()).min_by(|a, b| gap(a).total_cmp(&gap(b)));
        if let Some(index) = nearest.filter(|_| places.iter().all(|taken| (taken - place).abs() > SAME_MM)) {
            usual.remove(index);
            places.push(place);
        }
    }
    places.extend(usual);
    places.sort_by(f64::total_cmp);
    places
}

/// Each side's bundles from that side, and between them those that show best from the front or the back.
pub fn bundle_views(scene: &Scene, bundles: &[(Bundle, &Layer)]) -> Result<RgbImage> {
    const SIZE: UVec2 = UVec2::new(WIDTH / 3, 520);
    let middle = if scene.radiological { ("From the front", PI, None) } else { ("From behind", 0.0, None) };
    let mut views =
        [("From the left", -FRAC_PI_2, Some(Side::Left)), middle, ("From the right", FRAC_PI_2, Some(Side::Right))];
    if scene.radiological {
        views.reverse();
    }
    let mut picture = RgbImage::new(WIDTH, SIZE.y);
    for (column, (title, azimuth, side)) in (0..).zip(views) {
        let is_shown = |bundle: Bundle| match side {
            Some(_) => bundle.side() == side,
            None => bundle.side().is_none() || bundle.name().starts_with("cst"),
        };
        let mut scene = Scene { solid: Solid::SURFACE, ..scene.clone() };
        for layer in scene.layers.iter_mut().filter(|layer| layer.role == Role::Tracts) {
            layer.look.visible = bundles.iter().any(|(bundle, own)| own.id == layer.id && is_shown(*bundle));
        }
        let view = view(&scene, ViewKind::Solid, SIZE, Vec2::new(azimuth, 0.0), Some(title))?;
        picture.copy_from(&view, column * SIZE.x, 0).map_err(Error::failed)?;
    }
    Ok(picture)
}

/// Filled by the brain, with its title, sides and notice. The captions take the place of the keys.
fn view(scene: &Scene, kind: ViewKind, size: UVec2, orbit: Vec2, title: Option<&str>) -> Result<RgbImage> {
    let [low, high] = scene.bounds();
    let fitted = scene.fitted_camera(kind, size, orbit);
    let extent = (fitted.axes.transpose() * (high - low).as_vec3()).truncate().abs();
    let camera = Camera { mm_per_pixel: (extent * Vec2::new(1.08, 1.16) / size.as_vec2()).max_element(), ..fitted };
    let mut marks = annotate(scene, kind, &camera, TEXT_SCALE, false);
    let title = match (title, kind) {
        (None, ViewKind::Slice(plane)) => {
            format!("{} = {:.0} mm", ["x", "y", "z"][plane.normal()], scene.focus()[plane.normal()].round() + 0.0)
        }
        _ => title.unwrap_or_default().to_owned(),
    };
    let points = size.as_vec2() / TEXT_SCALE;
    let mut write = |text: &str, anchor: Vec2| {
        let at = 4.0 + (points - 8.0) * anchor;
        marks.push(Mark::Text { text: text.to_owned(), at, anchor, size: 13.0, colour: [235; 3] });
    };
    write(&title, Vec2::ZERO);
    let right = camera.axes.x_axis;
    let mut letters = if right.x.abs() > right.y.abs() { ["L", "R"] } else { ["P", "A"] };
    if right.element_sum() < 0.0 {
        letters.reverse();
    }
    write(letters[0], Vec2::new(0.0, 0.2));
    write(letters[1], Vec2::new(1.0, 0.2));
    let mut picture = draw_on_cpu(scene, kind, camera);
    paint(&mut picture, &marks, TEXT_SCALE)?;
    Ok(picture)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chosen_slice_and_the_lesions_are_both_shown_once() {
        let places = |wanted: &[f64]| with_places(vec![0.0, 20.0, 40.0], wanted.iter().copied());
        assert_eq!(places(&[]), [0.0, 20.0, 40.0]);
        assert_eq!(places(&[26.0, 22.0]), [0.0, 22.0, 26.0]);
        assert_eq!(places(&[26.0, 25.0]), [0.0, 26.0, 40.0]);
    }
}
