//! Whether the prior and the bundles follow a tumour's push, which the simulator knows.

use glam::DAffine3;

use super::lesion::{Blob, Texture, Tumour};
use super::*;
use crate::synth::{self, Options, Synthesis, synthesize};
use crate::testing::{BUILTIN, sample_labelled};
use crate::tissue::outline_grid;
use crate::track::{Bundle, BundleMap};
use crate::volume::statistics::mean;

const CENTRE: Vec3 = Vec3::new(-32.0, -14.0, 24.0);
const RADIUS_MM: f32 = 22.0;

fn with_tumour(swelling_mm: f32) -> Body<'static> {
    let random = &mut Random::seed_from_u64(1);
    let mut body = Body::new(sample_labelled(), Ageing::default(), random);
    let tumour = Tumour {
        core: Blob::new(CENTRE, RADIUS_MM, Vec3::ONE, 0.0, random).smoothed(0.4),
        oedema: Blob::new(CENTRE, RADIUS_MM + 4.0, Vec3::ONE, 0.0, random),
        core_level: 0.65,
        shell_level: 0.65,
        shell_mm: f32::INFINITY,
        necrosis_level: 0.5,
        oedema_level: 0.8,
        edge_mm: 2.0,
        infiltration: 0.0,
        swelling_mm,
        texture: Texture::new(0.02, random),
    };
    body.lesions.push(Lesion::Tumour(tumour.into()));
    body
}

/// With its true mask, whose core is said to be of this kind.
fn synthesized(body: &Body, core: LesionKind) -> (Synthesis, BundleMap) {
    let grid = outline_grid();
    let points = Volume::from_fn(grid, |_, voxel| {
        let place = grid.world(voxel).as_vec3();
        let mut point = body.healthy(place);
        body.paint(place, &mut point);
        point
    });
    let kinds = points.map(|point| point.truth.kind.filter(|_| point.truth.lesion >= 0.5));
    let kinds = kinds.map(|kind| kind.map(|kind| if kind.is_mass() { core } else { kind }));
    let mask = kinds.map(|kind| kind.is_some()).into();
    let lesion = Some(synth::Lesion { mask, kinds: Some(kinds.into()), path: "mask".into() });
    let options = Options { lesion, prior_only: true, ..Options::default() };
    let progress = Progress::silent();
    let synthesis = synthesize(&points.map(|point| point.t1), &BUILTIN, &options, &progress).unwrap();
    let bundles = BundleMap::find(&synthesis.maps, &BUILTIN.template, &progress).unwrap();
    (synthesis, bundles)
}

/// The mean errors, in mm, of the prior in the centimetre around the tumour, and of the middles of the nearby bundles.
fn errors(body: &Body, found: &(Synthesis, BundleMap), healthy: &(Synthesis, BundleMap)) -> [f64; 2] {
    let world = Grid { dims: [1; 3], world_from_voxel: DAffine3::IDENTITY };
    let [warp, healthy_warp] =
        [found, healthy].map(|case| case.0.anatomy.template_from_subject.voxel_map(&world, &world));
    let grid = outline_grid();
    let places = (0..grid.len()).map(|index| grid.world(grid.point(index)).as_vec3());
    let around = places.filter(|place| (RADIUS_MM..RADIUS_MM + 10.0).contains(&place.distance(CENTRE)));
    let of_prior = around.map(|place| warp(place).distance(healthy_warp(body.healthy(place).source)));
    let middles = Bundle::all().iter().map(|&bundle| [found, healthy].map(|case| case.1.centre(bundle).as_vec3()));
    let nearby = middles.filter(|[_, before]| (10.0..RADIUS_MM + 10.0).contains(&before.distance(CENTRE)));
    let of_bundles = nearby.map(|[now, before]| body.healthy(now).source.distance(before));
    [mean(of_prior).unwrap(), mean(of_bundles).unwrap()]
}

#[test]
fn the_prior_and_the_bundles_follow_a_mass_and_stay_for_a_tumour_that_pushes_nothing() {
    let unharmed = Body::new(sample_labelled(), Ageing::default(), &mut Random::seed_from_u64(1));
    let healthy = synthesized(&unharmed, LesionKind::Tumour);
    let pushed = with_tumour(10.0);
    let unmoved = errors(&pushed, &healthy, &healthy);
    let as_cavity = errors(&pushed, &synthesized(&pushed, LesionKind::Cavity), &healthy);
    let followed = errors(&pushed, &synthesized(&pushed, LesionKind::Tumour), &healthy);
    let still = with_tumour(0.0);
    let stayed = errors(&still, &synthesized(&still, LesionKind::Tumour), &healthy);
    println!(
        "unmoved {unmoved:.1?}, with the lesion only left out {as_cavity:.1?}, followed {followed:.1?}, still {stayed:.1?}"
    );
    for part in 0..2 {
        assert!(followed[part] < 0.5 * unmoved[part]);
        assert!(followed[part] < 0.85 * as_cavity[part]);
        assert!(stayed[part] < 2.5);
    }
}
