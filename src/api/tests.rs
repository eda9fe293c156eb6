use std::sync::{Arc, LazyLock, Mutex, OnceLock};

use glam::Vec3;

use super::*;
use crate::testing::{BUILTIN, sample_at_2_mm};
use crate::volume::Volume;

fn image_of(volume: &Volume<f32>) -> Image {
    let [nx, ny, nz] = volume.grid.dims;
    let affine = glam::DMat4::from(volume.grid.world_from_voxel).transpose().to_cols_array_2d();
    Image::new([nx, ny, nz, 1], affine, volume.data.clone()).unwrap()
}

/// The sample from memory, with a ball of lesion on its left motor tract, and the shares of the job that were reported.
static PATIENT: LazyLock<(Synthesis, Vec<f32>)> = LazyLock::new(|| {
    let t1 = sample_at_2_mm();
    let centre = glam::DVec3::new(-26.0, -18.0, 24.0);
    let mask = Volume::from_fn(t1.grid, |_, voxel| f32::from(t1.grid.world(voxel).distance(centre) < 12.0));
    let head = Head::from_image(&image_of(&t1)).unwrap().with_lesion_image(&image_of(&mask)).unwrap();
    let shares = Arc::new(Mutex::new(Vec::new()));
    let kept = shares.clone();
    let control = Control::new(move |_, done| kept.lock().unwrap().push(done));
    let options = Options::default().odfs(true).voxel_size_mm(3.0);
    let synthesis = Model(BUILTIN.clone()).synthesize_with(&head, &options, &control).unwrap();
    (synthesis, shares.lock().unwrap().clone())
});

#[test]
fn whole_arrays_are_those_of_the_saved_files() {
    let maps = PATIENT.0.maps();
    let folder = tempfile::tempdir().unwrap();
    maps.save(folder.path()).unwrap();
    assert_eq!(maps.save(folder.path()).unwrap_err().kind(), ErrorKind::OutputExists);
    for (map, name) in
        [(Map::Tensor, "tensor"), (Map::Fa, "fa"), (Map::Odf, "odf"), (Map::Fod, "fod"), (Map::Lesion, "lesion")]
    {
        let progress = Progress::silent();
        let mut file =
            crate::formats::ImageFile::open(&folder.path().join(format!("{name}.nii.gz")), &progress).unwrap();
        let stored = file.raw_frames(&progress).unwrap().concat();
        let image = maps.image(map).unwrap();
        assert_eq!(image.values().len(), stored.len(), "{name}");
        let tolerance = 3e-3 * stored.iter().copied().fold(0.0, f32::max);
        assert!(tolerance > 0.0, "{name}");
        assert!(image.values().iter().zip(stored).all(|(a, b)| (a - b).abs() <= tolerance), "{name}");
        assert!(image.to_scalar().map_or(true, |volume| volume.grid.matches(&file.header.grid)));
    }

    let warps = [maps, &Maps::open(folder.path()).unwrap()].map(|maps| maps.results.maps.warp.clone().unwrap());
    assert_eq!(warps[0].subject_from_template, warps[1].subject_from_template);
    assert_eq!(warps[0].template_from_subject, warps[1].template_from_subject);
}

#[test]
fn a_lesion_disconnects_its_own_side() {
    let control = Control::default();
    let regions = PATIENT.0.maps().regions(None, &control).unwrap();
    let table = regions.table();
    let cut_share = |name: &str| table.number(table.rows().iter().position(|row| row[1] == name).unwrap(), "cut_share");
    assert!(cut_share("Left_Precentral") > Some(0.2), "{table}");
    assert!(cut_share("Right_Pars_Opercularis") < Some(0.02), "{table}");

    let bundles = PATIENT.0.maps().bundles(&["cst-left", "cst-right"], &control).unwrap();
    assert!(bundles[0].streamlines.len() < bundles[1].streamlines.len() / 2);
    let height = |node| bundles[1].profile.number(node, "z_mm").unwrap();
    assert!(height(99) > height(0) + 60.0);
}

#[test]
fn maps_in_the_templates_space_need_no_second_warp() {
    let control = Control::default();
    let warped = PATIENT.0.maps().in_mni_space(Some(4.0), &control).unwrap();
    let folder = tempfile::tempdir().unwrap();
    warped.save(folder.path()).unwrap();
    let warp = Maps::open(folder.path()).unwrap().results.maps.warp.unwrap().remaining();
    let point = Vec3::new(-30.0, 11.0, 25.0);
    assert!(warp.subject_from_template.world_map()(point).distance(point) < 1e-3);
}

#[test]
fn jobs_report_their_progress_and_can_be_cancelled() {
    assert!(PATIENT.1.len() > 10);
    assert!(PATIENT.1.last() > Some(&0.8));
    let handle = Arc::new(OnceLock::<Control>::new());
    let stopper = handle.clone();
    let control = handle.get_or_init(|| Control::new(move |_, _| stopper.get().unwrap().cancel()));
    let stopped = PATIENT.0.maps().streamlines(100_000, control);
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn bad_input_is_an_error_of_its_kind() {
    let identity = glam::DMat4::IDENTITY.to_cols_array_2d();
    assert!(Image::new([2, 2, 2, 1], identity, vec![0.0; 7]).is_err());
    assert!(Image::new([2, 2, 2, 1], [[0.0, 0.0, 0.0, 1.0]; 4], vec![0.0; 8]).is_err());
    assert!(Head::from_image(&Image::new([2, 2, 2, 2], identity, vec![0.0; 16]).unwrap()).is_err());
    let missing = Head::open("no such file.nii").err().unwrap();
    assert_eq!(missing.kind(), ErrorKind::File);
    assert_eq!(missing.path(), Some(Path::new("no such file.nii")));

    let mut noise = sample_at_2_mm();
    noise.data.iter_mut().enumerate().for_each(|(index, value)| *value = (index * 7919 % 1013) as f32);
    let head = Head::from_image(&image_of(&noise)).unwrap();
    let refusal = Model(BUILTIN.clone()).synthesize(&head, &Options::default()).err().unwrap();
    assert_eq!(refusal.kind(), ErrorKind::Refused);
}
