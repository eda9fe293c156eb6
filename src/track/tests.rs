//! Phantoms whose fibres are known.

use std::sync::Arc;

use glam::{DAffine3, DVec3, Vec3, Vec3A};

use super::course::Course;
use super::*;
use crate::diffusion::{DiffusionMaps, Fod, LogDomain, LogOdf, Origin, Tensor, TissueFractions};
use crate::formats::LesionMask;
use crate::progress::Progress;
use crate::register::Warp;
use crate::volume::{MaskIndex, MaskedVolume, Volume};

const ALGORITHMS: [Algorithm; 2] = [Algorithm::Deterministic, Algorithm::Probabilistic];
const WHITE: TissueFractions = TissueFractions { fluid: 0.0, grey: 0.0, white: 1.0 };
const GREY: TissueFractions = TissueFractions { fluid: 0.0, grey: 1.0, white: 0.0 };

/// Tensors, ODFs and FODs of one fibre in each voxel that has a direction.
fn phantom(grid: Grid, direction: impl Fn(Vec3) -> Option<Vec3> + Sync) -> DiffusionMaps {
    let fibres = MaskedVolume::from_options(&Volume::from_fn(grid, |_, voxel| direction(grid.world(voxel).as_vec3())));
    let tensors = fibres.map(|&axis| Tensor::prolate(axis, 1.5e-3, 4e-4));
    DiffusionMaps {
        odfs: Some(tensors.map(|tensor| LogOdf::from_quadratic(tensor.matrix() * 300.0).exp()).into()),
        fods: Some(fibres.map(|&axis| Fod::of_fibres(&[(axis, 1.0)])).into()),
        ..DiffusionMaps::of_tensors(tensors, Origin::Synthetic)
    }
}

fn by(algorithm: Algorithm) -> Method {
    Method { algorithm: Some(algorithm), random_seed: 1 }
}

fn from_point(maps: &DiffusionMaps, source: Source, centre: DVec3, method: Method) -> Vec<Vec<Vec3>> {
    let seeding = Seeding::Ball { centre, radius_mm: 0.1, count: 100 };
    Tractography::new(maps, Some(source)).unwrap().streamlines(seeding, method, &Progress::silent()).unwrap()
}

fn arch() -> DiffusionMaps {
    let turned = DAffine3::from_rotation_x(0.4) * DAffine3::from_scale(DVec3::new(-1.0, 1.0, 1.0));
    phantom(Grid::centred([40; 3], 2.0).moved(turned), |point| (point.y > 0.0).then(|| Vec3::Z.cross(point)))
}

#[test]
fn follows_an_arch_on_a_mirrored_oblique_grid() {
    let maps = arch();
    for source in Source::available(&maps) {
        for (algorithm, tolerance_mm) in ALGORITHMS.into_iter().zip([1.0, 8.0]) {
            let streamlines = from_point(&maps, source, DVec3::Y * 25.0, by(algorithm));
            assert!(streamlines.len() > 90, "{source:?} {algorithm:?}: {}", streamlines.len());
            let is_true = |points: &&Vec<Vec3>| {
                points.iter().all(|point| (point.length() - 25.0).abs() < tolerance_mm)
                    && (length_mm(points) - 25.0 * std::f32::consts::PI).abs() < 4.0 + tolerance_mm
            };
            let count = streamlines.iter().filter(is_true).count();
            assert!(count > 85, "{source:?} {algorithm:?}: {count}");
        }
    }
}

#[test]
fn a_seed_gives_the_same_streamlines_on_any_number_of_cores() {
    let maps = arch();
    let progress = Progress::silent();
    for (source, algorithm) in [(Source::Tensors, ALGORITHMS[0]), (Source::Fods, ALGORITHMS[1])] {
        let run = |threads, random_seed| {
            let seeding = Seeding::WhiteMatter { at_most: 4100 };
            let method = Method { random_seed, ..by(algorithm) };
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| Tractography::new(&maps, Some(source))?.streamlines(seeding, method, &progress)).unwrap()
        };
        let streamlines = run(1, 7);
        assert!(streamlines.len() > 2000);
        assert!(streamlines == run(5, 7));
        assert!(streamlines != run(5, 8));
    }
}

#[test]
fn the_lesser_fibre_of_a_crossing_is_followed_through_it() {
    let maps = phantom(Grid::centred([30, 20, 20], 2.0), |_| Some(Vec3::X));
    let fods = MaskedVolume::from_fn(maps.mask_index.clone(), |_, voxel| {
        let crossed = f32::from(maps.mask_index.grid.world(voxel).x.abs() < 8.0);
        Fod::of_fibres(&[(Vec3::X, 1.0 - 0.65 * crossed), (Vec3::new(0.3, 0.0, 1.0), 0.65 * crossed)])
    });
    let maps = DiffusionMaps { fods: Some(fods.into()), ..maps };
    for algorithm in ALGORITHMS {
        let streamlines = from_point(&maps, Source::Fods, DVec3::X * -20.0, by(algorithm));
        let through = streamlines.iter().filter(|points| points.iter().any(|point| point.x > 20.0)).count();
        assert!(through > 80, "{algorithm:?}: {through}");
    }
}

#[test]
fn tissue_ends_streamlines_in_grey_matter_and_rejects_those_that_meet_water() {
    let maps = phantom(Grid::centred([30, 10, 10], 2.0), |_| Some(Vec3::X));
    // On a grid of its own: white between two slabs of grey, with a pool in the half where y is positive.
    let grid = Grid::centred([60, 20, 20], 1.0);
    let tissue =
        MaskedVolume::from_fn(MaskIndex::new(&Volume::filled(grid, true)), |_, voxel| match grid.world(voxel) {
            point if point.x.abs() > 20.0 => GREY,
            point if point.x.abs() < 2.0 && point.y > 0.0 => TissueFractions::FLUID,
            _ => WHITE,
        });
    let run = |maps: &DiffusionMaps| {
        let tractography = Tractography::new(maps, None).unwrap();
        let seeding = Seeding::WhiteMatter { at_most: 1000 };
        tractography.streamlines(seeding, Method::default(), &Progress::silent()).unwrap()
    };
    assert!(run(&maps).iter().any(|points| points[0].y > 1.0 && length_mm(points) > 55.0));
    let streamlines = run(&DiffusionMaps { tissue: Some(tissue.into()), ..maps });
    assert!((400..600).contains(&streamlines.len()), "{}", streamlines.len());
    for points in streamlines {
        let ends = [points[0], points[points.len() - 1]];
        assert!(ends.iter().all(|end| end.y < 0.1 && (20.0..24.0).contains(&end.x.abs())), "{ends:?}");
    }
}

#[test]
fn values_that_are_not_numbers_give_no_streamlines() {
    let mask_index = MaskIndex::new(&Volume::filled(Grid::centred([12; 3], 2.0), true));
    for value in [f32::NAN, f32::INFINITY] {
        let maps = DiffusionMaps {
            fods: Some(MaskedVolume::from_fn(mask_index.clone(), |_, _| Fod([value; Fod::TERMS])).into()),
            ..DiffusionMaps::of_tensors(
                MaskedVolume::from_fn(mask_index.clone(), |_, _| Tensor([value; 6])),
                Origin::Measured,
            )
        };
        for (source, algorithm) in Source::available(&maps).into_iter().flat_map(|s| ALGORITHMS.map(|a| (s, a))) {
            assert!(from_point(&maps, source, DVec3::ZERO, by(algorithm)).is_empty());
        }
    }
}

/// A brain that lies beside the template, and has no fibres but those around its left corticospinal tract.
struct Pyramidal {
    map: BundleMap,
    bundle: Bundle,
}

impl Pyramidal {
    const SHIFT: DVec3 = DVec3::new(40.0, -10.0, 5.0);

    fn new() -> Self {
        let warp = Warp::from_affine(DAffine3::from_translation(-Self::SHIFT), Grid::centred([1; 3], 1.0));
        Self { map: BundleMap::from_warp(&warp).unwrap(), bundle: Bundle::named("cst-left").unwrap() }
    }

    fn grid() -> Grid {
        Grid::centred([40, 40, 76], 2.0).moved(DAffine3::from_translation(Self::SHIFT + DVec3::new(-20.0, -25.0, 12.0)))
    }

    /// `bend` makes the fibres' direction from the bundle's.
    fn maps(&self, bend: fn(Vec3) -> Vec3) -> DiffusionMaps {
        let places = |course| (0..=Course::END as usize).map(move |along| Course::at(course, along as f32));
        let stations: Vec<_> = self.map.courses(self.bundle).iter().flat_map(places).collect();
        phantom(Self::grid(), |point| {
            let distances = stations.iter().map(|station| (station.centre.distance(Vec3A::from(point)), station));
            let (distance, station) = distances.min_by(|a, b| a.0.total_cmp(&b.0))?;
            (distance < 10.0).then(|| bend(station.tangent.into()))
        })
    }

    fn trace(&self, tractography: &Tractography, method: Method) -> TracedBundle {
        tractography.bundle(&self.map, self.bundle, method, &Progress::silent()).unwrap()
    }

    fn ball(centre: DVec3, radius_mm: f64) -> Volume<bool> {
        Volume::from_fn(Self::grid(), |_, voxel| Self::grid().world(voxel).distance(centre) < radius_mm)
    }
}

#[test]
fn a_bundle_is_found_where_the_data_have_it_and_is_not_invented_where_they_do_not() {
    let brain = Pyramidal::new();
    let along = brain.maps(|axis| axis);
    let across = brain.maps(|axis| axis.cross(Vec3::X));
    for source in Source::available(&along) {
        for algorithm in ALGORITHMS {
            let trace = |maps| brain.trace(&Tractography::new(maps, Some(source)).unwrap(), by(algorithm)).row;
            let row = trace(&along);
            assert!(row.status == Status::Found, "{source:?} {algorithm:?} {row:?}");
            assert!(row.streamlines > 1000, "{source:?} {algorithm:?} {row:?}");
            assert!((110.0..145.0).contains(&row.length_mm.unwrap()), "{row:?}");
            assert!(row.lesion_share.is_none(), "{row:?}");
            assert!((row.fa.unwrap() - 0.686).abs() < 0.002, "{row:?}");
            assert!((row.md.unwrap() - 7.667e-4).abs() < 1e-6, "{row:?}");
            assert_eq!(trace(&across).status, Status::NotFound, "{source:?} {algorithm:?}");
        }
    }
}

#[test]
fn a_lesion_cuts_a_synthetic_bundle_but_measured_fibres_are_followed_through_it() {
    let brain = Pyramidal::new();
    let maps = brain.maps(|axis| axis);
    let centre = brain.map.centre(brain.bundle);
    let with = |maps: &DiffusionMaps, mask| {
        let lesion = LesionMask { mask, kinds: None };
        brain.trace(&Tractography::new(&with_lesion(maps, &lesion).unwrap(), None).unwrap(), Method::default())
    };
    let cut = with(&maps, Pyramidal::ball(centre, 14.0)).row;
    assert!(cut.status == Status::Cut, "{cut:?}");
    assert!(cut.streamlines == 0, "{cut:?}");
    assert!(cut.lesion_share.unwrap() > 0.05, "{cut:?}");
    assert!(cut.caution().unwrap().starts_with("Left corticospinal tract: cut by a lesion"));
    let table = bundle_table(&[cut], Origin::Synthetic);
    assert!(
        table.lines().nth(1).unwrap().starts_with("cst-left\tsynthetic\tcut\t0\tn/a\t0.00\tn/a\tn/a\t0."),
        "{table}"
    );

    let grazed = with(&maps, Pyramidal::ball(centre + DVec3::X * 5.0, 5.0));
    assert!(grazed.row.status == Status::PartlyCut, "{:?}", grazed.row);
    assert!(grazed.row.streamlines > 100, "{:?}", grazed.row);
    assert!(grazed.streamlines.iter().flatten().all(|p| p.as_dvec3().distance(centre + DVec3::X * 5.0) > 2.5));

    let abnormality = MaskedVolume::from_fn(maps.mask_index.clone(), |_, _| 0.4);
    let faint = DiffusionMaps { abnormality: Some(Arc::new(abnormality)), ..maps.clone() };
    assert_eq!(with(&faint, Pyramidal::ball(centre, 0.0)).row.lesion_share, Some(0.0));

    let measured = with(&DiffusionMaps { origin: Origin::Measured, ..maps.clone() }, Pyramidal::ball(centre, 14.0)).row;
    assert!(measured.status == Status::Found, "{measured:?}");
    assert!(measured.lesion_share.unwrap() > 0.05, "{measured:?}");

    let refusal = |mask| with_lesion(&maps, &LesionMask { mask, kinds: None }).err().unwrap().to_string();
    assert!(refusal(Volume::filled(Pyramidal::grid(), true)).contains("something else"));
    let far = Pyramidal::grid().moved(DAffine3::from_translation(DVec3::X * 500.0));
    assert!(refusal(Volume::filled(far, true)).contains("outside the brain"));
}

#[test]
fn a_bundle_runs_through_what_spares_its_fibres_and_its_course_shows_the_damage() {
    use crate::diffusion::LesionKind::{Oedema, Plaque, Tumour};
    let brain = Pyramidal::new();
    let maps = brain.maps(|axis| axis);
    let mask = Pyramidal::ball(brain.map.centre(brain.bundle), 14.0);
    let row_of = |maps: &DiffusionMaps, kind| {
        let lesion = LesionMask { kinds: Some(mask.map(|inside| inside.then_some(kind))), mask: mask.clone() };
        brain.trace(&Tractography::new(&with_lesion(maps, &lesion).unwrap(), None).unwrap(), Method::default()).row
    };
    for (kind, status) in [(Oedema, "runs through oedema"), (Plaque, "runs through plaques")] {
        let row = row_of(&maps, kind);
        assert_eq!(row.status.to_string(), status);
        assert!(row.streamlines > 1000, "{row:?}");
    }
    let tensors = maps.tensors.as_ref().unwrap();
    let round = Tensor::prolate(Vec3::X, 2e-3, 2e-3);
    let tensors =
        tensors.map_with_voxel(|&tensor, voxel| if mask.nearest(voxel) == Some(true) { round } else { tensor });
    let cut = row_of(&DiffusionMaps { tensors: Some(tensors.into()), ..maps.clone() }, Tumour);
    let healthy = 1.0 - f64::from(cut.lesion_share.unwrap());
    assert_eq!((cut.status, cut.fa), (Status::Cut, None));
    assert!((cut.course_fa.unwrap() - 0.686 * healthy).abs() < 0.01, "{cut:?}");
    assert!((cut.course_md.unwrap() - (7.667e-4 * healthy + 2e-3 * (1.0 - healthy))).abs() < 2e-5, "{cut:?}");
}

#[test]
fn bundles_are_expected_on_their_own_course() {
    let brain = Pyramidal::new();
    for &bundle in Bundle::all() {
        assert!(brain.map.expected_at(brain.map.centre(bundle)).contains(&bundle), "{bundle:?}");
    }
    let splenium = brain.map.expected_at(Pyramidal::SHIFT + DVec3::new(0.0, -38.0, 14.0));
    assert!(splenium.iter().any(|bundle| bundle.name() == "forceps-major"));
    assert!(!splenium.contains(&brain.bundle));
    assert!(brain.map.expected_at(DVec3::splat(200.0)).is_empty());
}

#[test]
fn what_is_no_brain_gets_no_bundles() {
    let progress = Progress::silent();
    let maps = phantom(Grid::centred([10; 3], 2.0), |_| Some(Vec3::X));
    let error = BundleMap::find(&maps, &crate::model::standard_template().unwrap(), &progress).err().unwrap();
    assert!(error.to_string().contains("fill 8 mL"), "{error}");
}
