use std::sync::Arc;

use glam::{DAffine3, DMat3, DVec3, UVec2, Vec2, Vec3};
use image::RgbImage;

use super::pipelines::Shader;
use super::*;
use crate::diffusion::{Fod, LogDomain, LogOdf, Manifold, Origin, Tensor};
use crate::testing::voxel_axes;
use crate::volume::{Grid, MaskIndex, MaskedVolume, Volume};

const SIDE: u32 = 128;

/// One 2 mm voxel at the origin, with a fibre in it.
fn fibre_scene(fibre: Vec3, axes: DMat3, role: Role, origin: Origin) -> Scene {
    let grid = Grid::centred([3; 3], 2.0).moved(DAffine3::from_mat3(axes));
    let mask_index = MaskIndex::new(&Volume::from_fn(grid, |_, voxel| voxel == Vec3::ONE));
    let tensors = MaskedVolume { mask_index, values: vec![Tensor::prolate(fibre, 1.7e-3, 3e-4)] };
    let odfs = tensors.map(|tensor| LogOdf::from_quadratic(0.2 * tensor.log().quadratic_part()).exp());
    let data = match role {
        Role::Odfs => Data::Odfs(Odfs::Roots(odfs.into())),
        Role::Fods => Data::Odfs(Odfs::Fibres(tensors.map(|_| Fod::of_fibres(&[(fibre, 1.0)])).into())),
        _ => Data::Tensors(tensors.into()),
    };
    Scene { layers: vec![Layer::new("", role, data, origin)], ..Scene::default() }
}

fn picture(renderer: &mut Renderer, scene: &Scene, plane: Plane, fov_mm: f32) -> RgbImage {
    let kind = ViewKind::Slice(plane);
    let size = UVec2::splat(SIDE);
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
    for (role, shape) in glyphs.into_iter().chain([Role::Odfs, Role::Fods].map(|role| (role, GlyphShape::Ellipsoid))) {
        for axes in voxel_axes() {
            for (plane, radiological, expected) in views {
                let mut scene = Scene { radiological, ..fibre_scene(fibre, axes, role, Origin::Measured) };
                scene.layers[0].look.shape = shape;
                let points = lit(&picture(&mut renderer, &scene, plane, 3.0));
                let degrees = long_axis(&points).dot(expected.normalize()).abs().min(1.0).acos().to_degrees();
                assert!(points.len() > 200, "{role:?} {shape:?} {plane:?} {axes}: off by {degrees}°");
                assert!(degrees < 4.0, "{role:?} {shape:?} {plane:?} {axes}: off by {degrees}°");
            }
        }
    }
}

#[test]
fn a_small_odf_has_the_outline_of_its_mesh_from_any_side() {
    /// Fields of view in which the glyph is wide enough for a mesh, and a quarter as wide.
    const FOV_MM: [f32; 2] = [3.0, 12.0];
    let mut renderer = Renderer::headless().unwrap();
    for turn in [DMat3::IDENTITY, DMat3::from_rotation_z(0.7) * DMat3::from_rotation_x(0.4)] {
        let scene = fibre_scene(Vec3::new(3.0, 2.0, 1.5), DMat3::IDENTITY, Role::Odfs, Origin::Measured);
        let scene = Scene { frame_from_world: DAffine3::from_mat3(turn), ..scene };
        for plane in Plane::ALL {
            let [mesh, outline] = FOV_MM.map(|fov_mm| lit(&picture(&mut renderer, &scene, plane, fov_mm)));
            let scale = FOV_MM[1] / FOV_MM[0];
            let within_a_pixel = |a: &Vec2, b: &Vec2| a.distance(scale * b) < 1.5 * scale;
            assert!(outline.len() > 50, "{plane:?}");
            assert!(outline.iter().all(|b| mesh.iter().any(|a| within_a_pixel(a, b))), "{plane:?}");
            assert!(mesh.iter().all(|a| outline.iter().any(|b| within_a_pixel(a, b))), "{plane:?}");
        }
    }
}

#[test]
fn a_small_round_odf_is_a_ball_with_no_peaks() {
    let mask_index = MaskIndex::new(&Volume::filled(Grid::centred([1; 3], 2.0), true));
    let nearly_round = Tensor::prolate(Vec3::X, 1.02e-3, 1e-3).log().quadratic_part();
    let odfs = MaskedVolume { mask_index, values: vec![LogOdf::from_quadratic(0.2 * nearly_round).exp()] };
    let layer = Layer::new("", Role::Odfs, Data::Odfs(Odfs::Roots(odfs.into())), Origin::Measured);
    let mut renderer = Renderer::headless().unwrap();
    let [plain, with_peaks] = [false, true].map(|peaks| {
        let layers = vec![layer.clone().with_look(Look { peaks, threshold: 0.0, ..layer.look })];
        picture(&mut renderer, &Scene { layers, ..Scene::default() }, Plane::Axial, 6.0)
    });
    assert!(lit(&plain).len() > 10);
    assert!(plain == with_peaks);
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
fn every_shader_translates_and_fits_a_device_with_the_default_limits() {
    let adapter = super::adapter::headless_adapter(&[wgpu::Backends::PRIMARY]).unwrap();
    let (device, _) = pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor::default())).unwrap();
    let with_choice = |choice| {
        [
            Shader::Slice { solid: choice, mapped: choice },
            Shader::Silhouette { solid: choice },
            Shader::Glass { coloured: choice },
        ]
    };
    let plain = [Shader::Ellipsoid, Shader::Superquadric, Shader::Odf, Shader::Lines, Shader::Tubes];
    for shader in [&plain[..], &with_choice(false), &with_choice(true)].concat() {
        crate::testing::assert_portable(&shader.source());
        // wgpu panics at a pipeline that is past the device's limits.
        shader.pipeline(&device, 4);
    }
}

#[test]
fn the_key_says_abnormal_only_where_something_is() {
    let says_so = |abnormality: f32| {
        let map = Volume::filled(Grid::centred([3; 3], 2.0), abnormality);
        let layers = Layer::all_of("abnormality.nii.gz", Data::Image(map.into()), Origin::Synthetic);
        let scene = Scene { layers, ..Scene::default() };
        let kind = ViewKind::Slice(Plane::Axial);
        let marks = annotate(&scene, kind, &scene.fitted_camera(kind, UVec2::splat(SIDE), Vec2::ZERO), 1.0, true);
        marks.iter().any(|mark| matches!(mark, Mark::Text { text, .. } if text == "Abnormal"))
    };
    assert_eq!([0.3, 0.7].map(says_so), [false, true]);
}

#[test]
fn both_fibres_of_a_crossing_are_drawn_at_any_size_and_as_peaks() {
    let mut renderer = Renderer::headless().unwrap();
    let fibres = [Vec3::new(1.0, 0.3, 0.0), Vec3::new(-0.2, 1.0, 0.0)].map(Vec3::normalize);
    let mask_index = MaskIndex::new(&Volume::filled(Grid::centred([1; 3], 2.0), true));
    let fods = MaskedVolume { mask_index, values: vec![Fod::of_fibres(&fibres.map(|fibre| (fibre, 0.5)))] };
    let layer = Layer::new("", Role::Fods, Data::Odfs(Odfs::Fibres(fods.into())), Origin::Measured);
    // A large glyph is a mesh, and a small one a few ellipsoids.
    for (fov_mm, peaks) in [(3.0, false), (3.0, true), (8.0, false), (8.0, true)] {
        let scene = Scene { layers: vec![layer.clone().with_look(Look { peaks, ..layer.look })], ..Scene::default() };
        let radius = SIDE as f32 / fov_mm;
        let mut tips = lit(&picture(&mut renderer, &scene, Plane::Axial, fov_mm));
        tips.retain(|point| point.length() > 0.7 * radius);
        let along =
            fibres.map(|fibre| tips.iter().filter(|tip| tip.normalize().dot(fibre.truncate()).abs() > 0.94).count());
        assert!(along.iter().all(|&count| count > 8), "{fov_mm} {peaks} {along:?}");
        assert!(along[0] + along[1] == tips.len(), "{fov_mm} {peaks} {along:?}");
    }
}

/// A ball of radius 20 mm with one value, as a file holds it: zero outside.
fn ball(role: Role, value: f32) -> Layer {
    let grid = Grid::centred([25; 3], 2.0).moved(DAffine3::from_mat3(voxel_axes()[3]));
    let image = Volume::from_fn(grid, |_, voxel| value * f32::from(grid.world(voxel).length() < 20.0));
    Layer::new("", role, Data::Image(image.into()), Origin::Measured)
}

#[test]
fn a_map_keeps_its_value_up_to_its_rim() {
    let scene = Scene { layers: vec![ball(Role::Fa, 0.8)], ..Scene::default() };
    let picture = picture(&mut Renderer::headless().unwrap(), &scene, Plane::Axial, 50.0);
    assert!(lit(&picture).len() > 7000);
    assert!(picture.pixels().all(|pixel| pixel[0] == 0 || pixel[0].abs_diff(204) < 3));
}

#[test]
fn layers_on_one_plane_do_not_speckle_in_3d() {
    let tissue = Volume::filled(Grid::centred([41; 3], 1.3), 1.0);
    let under = Layer::new("", Role::T1, Data::Image(tissue.into()), Origin::Measured);
    let mut over = ball(Role::Map, 1.0);
    over.look.colour_map = ColourMap::Heat;
    over.look.window = [0.0, 2.0];
    let scene = Scene { layers: vec![under, over], cursor: DVec3::new(0.3, 0.7, -0.4), ..Scene::default() };
    let camera = scene.fitted_camera(ViewKind::Solid, UVec2::splat(SIDE), Camera::DEFAULT_ORBIT);
    // Only the middle of the ball is in view.
    let camera = Camera { mm_per_pixel: 10.0 / SIDE as f32, ..camera };
    let picture = Renderer::headless().unwrap().capture(&DrawList::of_scene(&scene, ViewKind::Solid, camera, 1.0));
    assert!(picture.unwrap().pixels().all(|pixel| pixel[0] > 200 && pixel[2] < 20));
}

#[test]
fn glyphs_and_colours_turn_with_the_frame() {
    let mut renderer = Renderer::headless().unwrap();
    let turn = DMat3::from_rotation_z(0.7);
    // It runs to the front of the frame.
    let fibre = (turn.transpose() * DVec3::Y).as_vec3();
    for role in [Role::ColorFa, Role::Tensors, Role::Odfs, Role::Fods] {
        let scene = fibre_scene(fibre, DMat3::IDENTITY, role, Origin::Measured);
        let scene = Scene { frame_from_world: DAffine3::from_mat3(turn), ..scene };
        let picture = picture(&mut renderer, &scene, Plane::Axial, 3.0);
        let [red, green, _] = picture.get_pixel(SIDE / 2, SIDE / 2 - 25).0.map(u32::from);
        assert!(green > 2 * red, "{role:?}: {red}, {green}");
        assert!(role == Role::ColorFa || long_axis(&lit(&picture)).y.abs() > 0.995, "{role:?}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn opengl_draws_what_vulkan_draws() {
    let on = |backends| Renderer::on(&adapter::headless_adapter(&[backends]).unwrap()).unwrap();
    let mut opengl = on(wgpu::Backends::GL).multisampled();
    let mut vulkan = on(wgpu::Backends::VULKAN).multisampled();
    let mut assert_alike = |name: &str, scene: &Scene, kind: ViewKind, fov_mm: f32| {
        let fitted = scene.fitted_camera(kind, UVec2::splat(SIDE), Camera::DEFAULT_ORBIT);
        let camera = Camera { mm_per_pixel: fov_mm / SIDE as f32, ..fitted };
        let list = DrawList::of_scene(scene, kind, camera, 1.0);
        let expected = vulkan.capture(&list).unwrap();
        let drawn = opengl.capture(&list).unwrap();
        let is_wrong = |(a, b): &(&image::Rgb<u8>, &image::Rgb<u8>)| (0..3).any(|i| a[i].abs_diff(b[i]) > 40);
        let wrong = drawn.pixels().zip(expected.pixels()).filter(is_wrong).count();
        let lit = lit(&expected).len();
        assert!(10 * wrong < lit, "{name} in {kind:?} at {fov_mm} mm: {wrong} of {lit} pixels differ");
    };

    let fibre = Vec3::new(3.0, 2.0, 1.5);
    let glyphs = [Role::ColorFa, Role::Tensors, Role::Odfs, Role::Fods].map(|role| (role, GlyphShape::Ellipsoid));
    for (role, shape) in glyphs.into_iter().chain([(Role::Tensors, GlyphShape::Superquadric)]) {
        let mut scene = fibre_scene(fibre, DMat3::IDENTITY, role, Origin::Measured);
        scene.layers[0].look.shape = shape;
        for kind in [ViewKind::Slice(Plane::Axial), ViewKind::Solid] {
            // A large glyph is a mesh, and a small one is not.
            for fov_mm in [3.0, 8.0] {
                assert_alike(&format!("{role:?} {shape:?}"), &scene, kind, fov_mm);
            }
        }
    }
    let streamline = vec![Vec3::new(-20.0, -5.0, -10.0), Vec3::ZERO, Vec3::new(20.0, 15.0, 10.0)];
    let tracts = Layer::new("", Role::Tracts, Data::Tracts(vec![streamline].into()), Origin::Measured);
    for tubes in [false, true] {
        let layers = vec![ball(Role::Outline, 1.0), tracts.clone().with_look(Look { tubes, ..tracts.look })];
        let scene = Scene { layers, solid: Solid::SURFACE, ..Scene::default() };
        assert_alike("a lesion and a streamline", &scene, ViewKind::Solid, 60.0);
    }
}

#[test]
fn each_of_many_odf_meshes_has_its_own_shape() {
    const ACROSS: u32 = 8;
    const CELL: u32 = 64;
    let grid = Grid::centred([ACROSS as usize, ACROSS as usize, 1], 2.0);
    let fibre_at = |index: usize| Vec2::from_angle(0.4 * index as f32);
    let odf = |index, _| {
        let tensor = Tensor::prolate(fibre_at(index).extend(0.0), 1.7e-3, 3e-4);
        LogOdf::from_quadratic(0.2 * tensor.log().quadratic_part()).exp()
    };
    let odfs = MaskedVolume::from_fn(MaskIndex::new(&Volume::filled(grid, true)), odf);
    let layer = Layer::new("", Role::Odfs, Data::Odfs(Odfs::Roots(odfs.into())), Origin::Measured);
    let scene = Scene { layers: vec![layer], ..Scene::default() };
    let kind = ViewKind::Slice(Plane::Axial);
    let fitted = scene.fitted_camera(kind, UVec2::splat(ACROSS * CELL), Vec2::ZERO);
    let camera = Camera { centre: DVec3::ZERO, mm_per_pixel: 2.0 / CELL as f32, ..fitted };
    let picture = Renderer::headless().unwrap().capture(&DrawList::of_scene(&scene, kind, camera, 1.0)).unwrap();
    for index in 0..ACROSS * ACROSS {
        let corner = CELL * UVec2::new(index % ACROSS, ACROSS - 1 - index / ACROSS);
        let cell = image::imageops::crop_imm(&picture, corner.x, corner.y, CELL, CELL).to_image();
        let to_middle = 0.5 * (SIDE - CELL) as f32 * Vec2::new(1.0, -1.0);
        let points: Vec<Vec2> = lit(&cell).into_iter().map(|point| point + to_middle).collect();
        assert!(long_axis(&points).dot(fibre_at(index as usize)).abs() > 0.99, "glyph {index}");
    }
}

#[test]
fn the_cpu_draws_what_wgpu_draws() {
    let grid = Grid::centred([24; 3], 2.0).moved(DAffine3::from_mat3(voxel_axes()[4]));
    let place = |voxel| grid.world(voxel).as_vec3();
    let brain = MaskIndex::new(&Volume::from_fn(grid, |_, voxel| place(voxel).length() < 20.0));
    let fibre = |_, voxel| Tensor::prolate((place(voxel) + Vec3::new(9.0, 5.0, 3.0)).normalize(), 1.7e-3, 3e-4);
    let lesion = Volume::from_fn(grid, |_, voxel| place(voxel).distance(Vec3::new(8.0, 4.0, 2.0)) < 8.0);
    let arc = |offset: f32| {
        (0..30).map(|step| Vec3::new(step as f32 - 15.0, offset, 0.03 * (step * step) as f32 - 12.0)).collect()
    };
    let t1 = Volume::from_fn(grid, |_, voxel| 100.0 + 2.0 * place(voxel).x + place(voxel).z);
    let layers = [
        (Role::T1, Data::Image(t1.into())),
        (Role::ColorFa, Data::Tensors(MaskedVolume::from_fn(brain, fibre).into())),
        (Role::Outline, Data::Mask(lesion.into())),
        (Role::Tracts, Data::Tracts([arc(-9.0), arc(6.0)].into())),
    ];
    let layers = layers.map(|(role, data)| Layer::new("", role, data, Origin::Measured));
    let scene = Scene { layers: layers.into(), solid: Solid::SURFACE, ..Scene::default() };
    let mut renderer = Renderer::headless().unwrap();
    for kind in ViewKind::ALL {
        let mut scene = scene.clone();
        // On a slice, the CPU draws no streamlines.
        scene.layers.retain(|layer| kind == ViewKind::Solid || layer.role != Role::Tracts);
        let camera = scene.fitted_camera(kind, UVec2::splat(2 * SIDE), Camera::DEFAULT_ORBIT);
        let expected = renderer.capture(&DrawList::of_scene(&scene, kind, camera, 1.0)).unwrap();
        let difference = |other: &RgbImage| -> u32 {
            expected.iter().zip(other.iter()).map(|(a, b)| u32::from(a.abs_diff(*b))).sum()
        };
        let drawn = draw_on_cpu(&scene, kind, camera);
        let mirrored = image::imageops::flip_horizontal(&drawn);
        let brightness: u32 = expected.iter().map(|&channel| u32::from(channel)).sum();
        let errors = [&drawn, &mirrored].map(|picture| difference(picture) as f32 / brightness as f32);
        assert!(errors[0] < 0.08, "{kind:?}: {errors:?}");
        assert!(errors[1] > 2.0 * errors[0], "{kind:?}: {errors:?}");
    }
}
