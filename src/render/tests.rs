use std::sync::Arc;

use glam::{DAffine3, DMat3, DVec3, UVec2, Vec2, Vec3};
use image::RgbImage;

use super::pipelines::Shader;
use super::*;
use crate::diffusion::{LogDomain, LogOdf, Manifold, Origin, Tensor};
use crate::testing::voxel_axes;
use crate::volume::{Field, Grid, Support, Volume};

const SIDE: u32 = 128;

/// One 2 mm voxel at the origin, with a fibre in it.
fn fibre_scene(fibre: Vec3, axes: DMat3, role: Role, origin: Origin) -> Scene {
    let grid = Grid::centred([3; 3], 2.0).moved(DAffine3::from_mat3(axes));
    let support = Support::new(&Volume::from_fn(grid, |_, voxel| voxel == Vec3::ONE));
    let tensors = Field { support, values: vec![Tensor::prolate(fibre, 1.7e-3, 3e-4)] };
    let odfs = tensors.map(|tensor| LogOdf::from_quadratic(0.2 * tensor.log().quadratic_part()).exp());
    let data = if role == Role::Odfs { Data::Odfs(Odfs::Roots(odfs.into())) } else { Data::Tensors(tensors.into()) };
    Scene { layers: vec![Layer::new("", role, data, origin)], ..Scene::default() }
}

fn picture(renderer: &mut Renderer, scene: &Scene, plane: Plane, fov_mm: f32) -> RgbImage {
    let (kind, size) = (ViewKind::Slice(plane), UVec2::splat(SIDE));
    let fitted = scene.fitted_camera(kind, size, Vec2::ZERO);
    let camera = Camera { centre: DVec3::ZERO, mm_per_pixel: fov_mm / SIDE as f32, ..fitted };
    draw_picture(renderer, size, &[PictureView { scene: scene.clone(), kind, camera, corner: UVec2::ZERO }], 1.0, false)
        .unwrap()
}

/// The lit pixels, as offsets to the right of and above the middle.
fn lit(picture: &RgbImage) -> Vec<Vec2> {
    let pixels = picture.enumerate_pixels().filter(|(_, _, pixel)| pixel.0.iter().any(|&channel| channel > 12));
    pixels.map(|(x, y, _)| (UVec2::new(x, y).as_vec2() + 0.5 - 0.5 * SIDE as f32) * Vec2::new(1.0, -1.0)).collect()
}

/// The long axis of a shape that is centred on zero.
fn long_axis(points: &[Vec2]) -> Vec2 {
    let doubled: Vec2 = points.iter().map(|p| Vec2::new(p.x * p.x - p.y * p.y, 2.0 * p.x * p.y)).sum();
    Vec2::from_angle(0.5 * doubled.to_angle())
}

#[test]
fn glyphs_lie_along_the_fibre_on_any_grid() {
    // To the right, the front and the top. A sagittal view has the front on its left.
    let fibre = Vec3::new(3.0, 2.0, 1.5);
    let views = [
        (Plane::Axial, false, Vec2::new(3.0, 2.0)),
        (Plane::Axial, true, Vec2::new(-3.0, 2.0)),
        (Plane::Coronal, false, Vec2::new(3.0, 1.5)),
        (Plane::Sagittal, false, Vec2::new(-2.0, 1.5)),
    ];
    let glyphs =
        [GlyphShape::Line, GlyphShape::Ellipsoid, GlyphShape::Superquadric].map(|shape| (Role::Tensors, shape));
    let mut renderer = Renderer::headless().unwrap();
    for (role, shape) in glyphs.into_iter().chain([(Role::Odfs, GlyphShape::Ellipsoid)]) {
        for axes in voxel_axes() {
            for (plane, radiological, expected) in views {
                let mut scene = Scene { radiological, ..fibre_scene(fibre, axes, role, Origin::Measured) };
                scene.layers[0].look.shape = shape;
                let points = lit(&picture(&mut renderer, &scene, plane, 3.0));
                let degrees = long_axis(&points).dot(expected.normalize()).abs().min(1.0).acos().to_degrees();
                assert!(points.len() > 200 && degrees < 4.0, "{role:?} {shape:?} {plane:?} {axes}: off by {degrees}°");
            }
        }
    }
}

#[test]
fn colour_fa_names_the_world_axis_on_any_grid() {
    let mut renderer = Renderer::headless().unwrap();
    for axes in voxel_axes() {
        for (axis, fibre) in Vec3::AXES.into_iter().enumerate() {
            let scene = fibre_scene(fibre, axes, Role::ColorFa, Origin::Measured);
            let pixel = picture(&mut renderer, &scene, Plane::Axial, 3.0).get_pixel(SIDE / 2, SIDE / 2).0;
            assert!((0..3).all(|channel| (pixel[channel] > 200) == (channel == axis)), "{pixel:?} for axis {axis}");
        }
    }
}

#[test]
fn the_front_right_of_the_head_is_at_the_top_right_unless_radiological() {
    let mut renderer = Renderer::headless().unwrap();
    for axes in voxel_axes() {
        let grid = Grid::centred([31; 3], 2.0).moved(DAffine3::from_mat3(axes));
        let spot = |_, voxel| f32::from(grid.world(voxel).distance(DVec3::new(16.0, 8.0, 0.0)) < 5.0);
        let layer = Layer::new("", Role::Fa, Data::Image(Arc::new(Volume::from_fn(grid, spot))), Origin::Measured);
        for (radiological, expected) in [(false, Vec2::new(32.0, 16.0)), (true, Vec2::new(-32.0, 16.0))] {
            let scene = Scene { layers: vec![layer.clone()], radiological, ..Scene::default() };
            let points = lit(&picture(&mut renderer, &scene, Plane::Axial, 64.0));
            let middle = points.iter().sum::<Vec2>() / points.len() as f32;
            assert!(middle.distance(expected) < 2.0, "{middle} for {axes}");
        }
    }
}

#[test]
fn synthetic_data_is_marked_even_without_annotations() {
    let mut renderer = Renderer::headless().unwrap();
    for origin in [Origin::Measured, Origin::Synthetic] {
        let scene = fibre_scene(Vec3::X, DMat3::IDENTITY, Role::Tensors, origin);
        let marked = lit(&picture(&mut renderer, &scene, Plane::Axial, 6.0)).iter().any(|point| point.y < -40.0);
        assert_eq!(marked, origin == Origin::Synthetic);
    }
}

#[test]
fn every_shader_validates_with_no_optional_capability() {
    use wgpu::naga::valid::{Capabilities, ValidationFlags, Validator};
    for shader in [
        Shader::Slice { solid: true, mapped: true },
        Shader::Ellipsoid,
        Shader::Superquadric,
        Shader::Odf,
        Shader::Lines,
        Shader::Tubes,
        Shader::Glass { coloured: true },
    ] {
        let module = wgpu::naga::front::wgsl::parse_str(&shader.source()).unwrap();
        Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
    }
}

#[test]
fn the_key_says_abnormal_only_where_something_is() {
    let says_so = |abnormality: f32| {
        let map = Volume::filled(Grid::centred([3; 3], 2.0), abnormality);
        let layers = Layer::all_of("abnormality.nii.gz", Data::Image(map.into()), Origin::Synthetic);
        let (scene, kind) = (Scene { layers, ..Scene::default() }, ViewKind::Slice(Plane::Axial));
        let marks = annotate(&scene, kind, &scene.fitted_camera(kind, UVec2::splat(SIDE), Vec2::ZERO), 1.0, true);
        marks.iter().any(|mark| matches!(mark, Mark::Text { text, .. } if text == "Abnormal"))
    };
    assert_eq!([0.3, 0.7].map(says_so), [false, true]);
}
