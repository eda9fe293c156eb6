//! Which lesions there are, how large, and where. Places are in the template's millimetres.

use glam::Vec3;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::lesion::{Blob, Lesion, Loss, Plaques, Territory, Texture, Tumour};
use super::noise::{Random, point_between, size_between, sometimes};
use super::{Point, Shapes};

/// Gives the healthy tissue at a place.
pub type Probe<'a> = &'a dyn Fn(Vec3) -> Point;

/// Deeper than any brain.
const DEEP_MM: f32 = 1000.0;

/// The lesions of one patient; none for about a fifth of them.
pub fn lesions(probe: Probe, gadolinium: bool, random: &mut Random) -> Vec<Lesion> {
    let count = match random.random_range(0..100) {
        0..18 => 0,
        18..85 => 1,
        _ => 2,
    };
    let lesion = |_| match random.random_range(0..100) {
        0..34 => Lesion::Loss(old_stroke(probe, random).into()),
        34..37 => Lesion::Loss(fresh_stroke(probe, random).into()),
        37..41 => Lesion::Loss(resection(probe, random).into()),
        41..64 => Lesion::Tumour(tumour(probe, gadolinium, random).into()),
        _ => Lesion::Plaques(plaques(probe, random)),
    };
    (0..count).map(lesion).collect()
}

/// One lesion for the lesion network: more often a tumour that is hard to see, and in a real shape if there are any.
pub fn clinical_lesion(probe: Probe, shapes: &Shapes, gadolinium: bool, random: &mut Random) -> Lesion {
    let lot = if gadolinium && random.random_bool(0.4) { 99 } else { random.random_range(0..100) };
    match lot {
        0..26 => {
            let mut stroke = old_stroke(probe, random);
            if let Some(shape) = shapes.strokes.choose(random).filter(|_| random.random_bool(0.4)) {
                stroke.scar_mm = stroke.scar_mm.min(0.3 * shape.radius_mm);
                stroke.swelling_mm *= (shape.radius_mm / stroke.shape.radius_mm).min(1.0);
                stroke.shape = Blob::of_shape(shape, random);
                stroke.territory = Territory::Anywhere;
                stroke.reach_mm = DEEP_MM;
            }
            Lesion::Loss(stroke.into())
        }
        26..30 => Lesion::Loss(resection(probe, random).into()),
        30..38 => Lesion::Tumour(tumour(probe, gadolinium, random).into()),
        38..62 => Lesion::Tumour(faint_tumour(probe, gadolinium, random).into()),
        62..94 => Lesion::Plaques(visible_plaques(probe, shapes, random)),
        _ => Lesion::Tumour(surface_mass(probe, gadolinium, random).into()),
    }
}

/// As bright as cortex, which it swells and blurs. Some are mottled, as by bleeding.
fn faint_tumour(probe: Probe, gadolinium: bool, random: &mut Random) -> Tumour {
    let centre = search(probe, random, |place, point| point.truth.shares.fluid < 0.5 && place.z > -35.0);
    let radius_mm = size_between(10.0, 32.0, random);
    let spread_mm = random.random_range(0.0..16.0);
    let core_level = random.random_range(0.64..0.9);
    let aside = point_between([-0.5; 3], [0.5; 3], random) * spread_mm;
    let mottling = if random.random_bool(0.4) { 0.05..0.14 } else { 0.01..0.05 };
    Tumour {
        core: Blob::new(centre, radius_mm, Vec3::ONE, 1.0, random).smoothed(0.8),
        oedema: Blob::new(centre + aside, radius_mm + spread_mm, Vec3::new(0.9, 1.2, 1.0), 0.4, random),
        core_level,
        shell_level: if gadolinium && random.random_bool(0.7) { random.random_range(1.0..1.6) } else { core_level },
        shell_mm: if random.random_bool(0.4) { random.random_range(2.0..9.0) } else { f32::INFINITY },
        necrosis_level: random.random_range(0.5..0.75),
        oedema_level: random.random_range(0.76..0.9),
        edge_mm: random.random_range(2.0..5.0),
        infiltration: random.random(),
        swelling_mm: radius_mm * random.random_range(0.1..0.55),
        texture: Texture::new(random.random_range(mottling), random),
    }
}

/// A smooth mass that presses in from outside, as a meningioma or a schwannoma does; or a metastasis.
fn surface_mass(probe: Probe, gadolinium: bool, random: &mut Random) -> Tumour {
    let radius_mm = size_between(if gadolinium { 6.0 } else { 11.0 }, 22.0, random);
    let centre = match random.random_range(0..10) {
        // The angle between the pons and the cerebellum.
        0..3 => on_either_side([14., -40., -44.], [28., -22., -26.], random),
        3..8 => search(probe, random, |_, point| point.depth_mm < 0.8 * radius_mm),
        _ => in_tissue(probe, random),
    };
    let level = if gadolinium { random.random_range(1.15..1.7) } else { random.random_range(0.62..0.82) };
    let spread_mm = sometimes(0.4, 14.0, random) - 2.0;
    Tumour {
        core: Blob::new(centre, radius_mm, Vec3::ONE, 1.0, random).smoothed(0.4),
        oedema: Blob::new(centre, radius_mm + spread_mm, Vec3::ONE, 1.0, random),
        core_level: level,
        shell_level: level,
        shell_mm: if random.random_bool(0.25) { random.random_range(3.0..8.0) } else { f32::INFINITY },
        necrosis_level: random.random_range(0.45..0.9),
        oedema_level: random.random_range(0.7..0.88),
        edge_mm: 2.0,
        infiltration: 0.0,
        swelling_mm: radius_mm * random.random_range(0.2..0.6),
        texture: Texture::new(random.random_range(0.01..0.1), random),
    }
}

/// None is as faint as the motor tract is in a healthy brain.
fn visible_plaques(probe: Probe, shapes: &Shapes, random: &mut Random) -> Plaques {
    const FAINTEST: f32 = 0.075;
    let mut plaques = plaques(probe, random);
    if let Some(shape) = shapes.plaques.choose(random).filter(|_| random.random_bool(0.6)) {
        let darkness = size_between(0.09, 0.27, random);
        plaques.spots = vec![(Blob::of_shape(shape, random), [darkness, sometimes(0.7, darkness, random)])];
    }
    for (_, [at_edge, _]) in &mut plaques.spots {
        *at_edge = at_edge.max(FAINTEST);
    }
    plaques
}

/// An old stroke of the left middle cerebral artery, with nothing pushed or pulled.
pub fn typical_stroke(random: &mut Random) -> Lesion {
    let shape = Blob::new(Vec3::new(-46.0, -12.0, 20.0), 26.0, Vec3::new(0.95, 1.35, 1.0), 0.0, random);
    Lesion::Loss(Box::new(Loss {
        shape: shape.smoothed(0.8),
        territory: Territory::Cerebrum { spared_mm: 15.0 },
        reach_mm: DEEP_MM,
        edge_mm: 2.0,
        scar_mm: 5.0,
        scar_level: 0.62,
        cavity_level: 0.34,
        spared_cortex_mm: 3.0,
        strands: 0.15,
        degeneration: 0.05,
        swelling_mm: 0.0,
        ventricle_growth_mm: 0.0,
        texture: Texture::new(0.04, random),
    }))
}

fn old_stroke(probe: Probe, random: &mut Random) -> Loss {
    let cerebrum = |spared_mm| Territory::Cerebrum { spared_mm };
    let (centre, radii, territory) = match random.random_range(0..100) {
        // The middle, posterior and anterior cerebral arteries.
        0..58 => {
            let spared_mm = random.random_range(3.0..24.0);
            (on_either_side([36., -62., -12.], [62., 24., 44.], random), 13.0..46.0, cerebrum(spared_mm))
        }
        58..66 => (on_either_side([8., -95., -12.], [30., -55., 20.], random), 8.0..28.0, cerebrum(1.0)),
        66..72 => (on_either_side([5., -30., 20.], [18., 50., 60.], random), 8.0..26.0, cerebrum(1.0)),
        72..77 => (on_either_side([15., -76., -52.], [40., -50., -32.], random), 6.0..22.0, Territory::Cerebellum),
        // The arteries that pierce the basal ganglia.
        77..88 => (on_either_side([12., -26., 0.], [32., 12., 28.], random), 2.3..16.0, cerebrum(3.0)),
        _ => (in_tissue(probe, random), 3.0..30.0, Territory::Anywhere),
    };
    let radius_mm = size_between(radii.start, radii.end, random);
    let is_rind = radius_mm > 18.0 && random.random_bool(0.4);
    let (radius_mm, reach_mm) =
        if is_rind { (1.25 * radius_mm, random.random_range(12.0..30.0)) } else { (radius_mm, DEEP_MM) };
    Loss {
        shape: Blob::new(centre, radius_mm, Vec3::new(0.85, random.random_range(1.0..1.5), 0.95), 0.25, random),
        territory,
        reach_mm,
        edge_mm: random.random_range(0.8..3.5),
        scar_mm: random.random_range(0.05..0.45) * radius_mm.min(reach_mm).min(25.0),
        scar_level: random.random_range(0.48..0.76),
        cavity_level: random.random_range(0.26..0.5),
        spared_cortex_mm: sometimes(0.6, 12.0, random),
        strands: sometimes(0.8, 0.3, random),
        degeneration: sometimes(0.7, 0.12, random),
        swelling_mm: -sometimes(0.7, 0.14 * radius_mm, random),
        ventricle_growth_mm: sometimes(0.85, 0.22 * radius_mm, random),
        texture: Texture::new(random.random_range(0.01..0.08), random),
    }
}

fn fresh_stroke(probe: Probe, random: &mut Random) -> Loss {
    let stroke = old_stroke(probe, random);
    Loss {
        scar_mm: f32::INFINITY,
        scar_level: random.random_range(0.55..0.75),
        degeneration: 0.0,
        swelling_mm: sometimes(0.8, 0.15 * stroke.shape.radius_mm, random),
        ventricle_growth_mm: 0.0,
        ..stroke
    }
}

fn resection(probe: Probe, random: &mut Random) -> Loss {
    let shape = Blob::new(in_tissue(probe, random), size_between(10.0, 32.0, random), Vec3::ONE, 1.0, random);
    Loss {
        shape: shape.smoothed(0.5),
        territory: Territory::Cerebrum { spared_mm: 1.0 },
        reach_mm: DEEP_MM,
        edge_mm: 0.7,
        scar_mm: random.random_range(0.0..3.0),
        cavity_level: random.random_range(0.24..0.38),
        spared_cortex_mm: 0.0,
        strands: 0.0,
        swelling_mm: 0.0,
        texture: Texture::new(0.015, random),
        ..old_stroke(probe, random)
    }
}

fn tumour(probe: Probe, gadolinium: bool, random: &mut Random) -> Tumour {
    let wanted = random.random_range(0.0..0.9);
    let centre = search(probe, random, |_, point| point.truth.shares.white >= wanted);
    let radius_mm = size_between(5.0, 28.0, random);
    let spread_mm = random.random_range(0.0..18.0);
    let aside = point_between([-0.5; 3], [0.5; 3], random) * spread_mm;
    let bleeding = random.random_bool(0.07);
    let core_level = if bleeding { random.random_range(1.0..1.4) } else { random.random_range(0.5..0.85) };
    let enhancing = gadolinium && random.random_bool(0.8);
    Tumour {
        core: Blob::new(centre, radius_mm, Vec3::ONE, 1.0, random).smoothed(0.7),
        oedema: Blob::new(centre + aside, radius_mm + spread_mm, Vec3::new(0.9, 1.2, 1.0), 0.4, random),
        core_level,
        shell_level: if enhancing { random.random_range(1.0..1.6) } else { core_level },
        shell_mm: if random.random_bool(0.6) { random.random_range(1.5..7.0) } else { f32::INFINITY },
        necrosis_level: random.random_range(0.32..0.62),
        oedema_level: random.random_range(0.62..0.88),
        edge_mm: random.random_range(1.0..4.5),
        infiltration: if random.random_bool(0.4) { 1.0 } else { 0.0 },
        swelling_mm: radius_mm * random.random_range(0.0..0.55),
        texture: Texture::new(random.random_range(0.01..0.07), random),
    }
}

fn plaques(probe: Probe, random: &mut Random) -> Plaques {
    let count = size_between(8.0, 50.0, random) as usize;
    let largest_mm = random.random_range(6.0..15.0);
    // In some scans plaques are black, and in others they can hardly be seen.
    let darkness = size_between(0.055, 0.25, random);
    let spot = |_| {
        let near_ventricles = random.random_bool(0.65);
        let reach_mm = if near_ventricles { 9.0 } else { f32::INFINITY };
        let centre = search(probe, random, |place, point| {
            point.truth.shares.white > 0.85 && point.to_ventricle_mm < reach_mm && !in_deep_nuclei(place)
        });
        let radius_mm =
            if near_ventricles { size_between(3.0, largest_mm, random) } else { size_between(2.3, 6.0, random) };
        let darkening = [darkness * random.random_range(0.6..1.3), sometimes(0.6, 1.4 * darkness, random)];
        (Blob::new(centre, radius_mm, Vec3::new(0.85, 1.25, 1.0), 0.5, random), darkening)
    };
    let spots = (0..count).map(spot).collect();
    Plaques { spots, texture: Texture::new(random.random_range(0.1..0.5), random) }
}

/// The thalamus and pallidum are nearly as bright as white matter.
fn in_deep_nuclei(place: Vec3) -> bool {
    ((place.with_x(place.x.abs()) - Vec3::new(14.0, -12.0, 2.0)) / Vec3::new(18.0, 26.0, 17.0)).length() < 1.0
}

/// A place in a box on the right, or in its mirror image.
fn on_either_side(low: [f32; 3], high: [f32; 3], random: &mut Random) -> Vec3 {
    point_between(low, high, random) * Vec3::new(if random.random() { 1.0 } else { -1.0 }, 1.0, 1.0)
}

fn in_tissue(probe: Probe, random: &mut Random) -> Vec3 {
    search(probe, random, |_, point| point.truth.shares.fluid < 0.5)
}

/// A random place in the brain that suits, or the last one tried.
pub fn search(probe: Probe, random: &mut Random, suits: impl Fn(Vec3, &Point) -> bool) -> Vec3 {
    let mut place = Vec3::ZERO;
    for _ in 0..1000 {
        place = point_between([-72., -106., -70.], [72., 72., 82.], random);
        let point = probe(place);
        if point.truth.brain > 0.9 && suits(place, &point) {
            break;
        }
    }
    place
}
