//! Round trips and fuzzing. `tests/reference/` checks the same formats against other people's code.

use std::collections::BTreeSet;
use std::io::Cursor;
use std::path::Path;

use glam::{DAffine3, DMat3, DVec3, Vec3};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::gzip::Stream;
use super::streamlines::parse_streamlines;
use super::*;
use crate::diffusion::{DiffusionMaps, Fod, Fods, LogDomain, LogOdf, LogTensor, Origin};
use crate::error::Result;
use crate::network::kernels::check::{random_values, relative_error};
use crate::progress::Progress;
use crate::testing::voxel_axes;
use crate::volume::{Channels, Grid, MaskIndex, MaskedVolume, Volume};

pub(super) fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

fn any_grid() -> impl Strategy<Value = Grid> {
    let parts = (0..5_usize, [0.5..3.0_f64, 0.5..3.0, 0.5..3.0], [1..6_usize, 1..6, 1..6], -200.0..200.0_f64);
    parts.prop_map(|(axes, spacing, dims, shift)| {
        let matrix = voxel_axes()[axes] * DMat3::from_diagonal(spacing.into());
        Grid { dims, world_from_voxel: DAffine3::from_mat3_translation(matrix, DVec3::new(shift, 7.0, -shift)) }
    })
}

fn random_field<T: Channels>(grid: Grid, seed: u64) -> MaskedVolume<T> {
    let values = bytemuck::cast_slice(&random_values(grid.len() * T::COUNT, seed)).to_vec();
    MaskedVolume { mask_index: MaskIndex::new(&Volume::filled(grid, true)), values }
}

/// Writes one synthetic image, and gives the file's bytes.
fn written(name: &str, convention: Convention, write: impl FnOnce(&mut MapWriter) -> Result<()>) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    let mut writer = MapWriter::single_file(&path, convention, Origin::Synthetic).unwrap().0;
    write(&mut writer).unwrap();
    writer.commit().unwrap();
    std::fs::read(path).unwrap()
}

fn open(bytes: Vec<u8>) -> Result<ImageFile> {
    let length = bytes.len() as u64;
    ImageFile::from_stream(Stream::new(Cursor::new(bytes), length).unwrap(), Path::new("scan.nii"), &Progress::silent())
}

fn read(bytes: Vec<u8>) -> Result<Values> {
    open(bytes)?.into_values(None, &Progress::silent())
}

fn tensor_file() -> Vec<u8> {
    let tensors = random_field::<LogTensor>(Grid::centred([3, 4, 2], 2.0), 1).map(LogDomain::exp);
    written("t.nii", Convention::Ants, |writer| writer.tensors("t", &tensors))
}

fn streamline_file(name: &str, streamlines: &[Vec<Vec3>], grid: Option<&Grid>) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    write_streamlines(&folder.path().join(name), streamlines, Origin::Synthetic, grid).unwrap();
    std::fs::read(folder.path().join(name)).unwrap()
}

/// One valid file for each parser of images.
fn image_files() -> Vec<Vec<u8>> {
    let voxels = [0, 0, 128, 63].repeat(24);
    let mif = "mrtrix image\ndim: 2,2,2,3\nvox: 1,1,1,1\nlayout: -1,+2,+3,+0\ndatatype: Float32LE\nscaling: 0,2\n\
        transform: 1,0,0,0\ntransform: 0,1,0,0\ntransform: 0,0,1,0\nfile: . 200\nEND\n";
    let mut mgh = [257_u32, 2, 3, 4, 1, 3].map(u32::to_be_bytes).concat();
    mgh.resize(284, 0);
    let mut nifti2 = vec![0; 544];
    nifti2[..16].copy_from_slice(b"\x1c\x02\0\0n+2\0\r\n\x1a\n\x10\0\x20\0");
    nifti2[16..48].copy_from_slice(&[3_u64, 2, 3, 4].map(u64::to_le_bytes).concat());
    let nrrd = "NRRD0005\ntype: float\nspace: LPS\nsizes: 2 2 2 3\nspace directions: none (1,0,0) (0,1,0) (0,0,1)\n\
        kinds: list domain domain domain\nendian: little\nencoding: raw\nSegment0_Layer:=0\n\n";
    let headers = [format!("{mif:\0<200}").into_bytes(), mgh, nifti2, nrrd.into()];
    let colours = random_field::<Vec3>(Grid::centred([3, 4, 2], 2.0), 1).map(|colour| colour.abs());
    let rgb =
        written("c.nii", Convention::Fsl, |writer| writer.unturned("c", "", Content::Colours, Shape::Rgb, &colours));
    headers.into_iter().map(|header| [header, voxels.clone()].concat()).chain([tensor_file(), rgb]).collect()
}

/// Two fibres, as text in the legacy form of this title and in the XML form.
fn vtk_files(title: &str) -> [String; 2] {
    let points = "1 2 3 4 5 6 7 8 9 0 1 2 3 4 5";
    let legacy = format!(
        "# vtk DataFile Version 4.2\n{title}\nASCII\nDATASET POLYDATA\nPOINTS 5 float\n{points}\nLINES 2 7\n2 0 1\n3 4 3 2\n"
    );
    let xml = format!(
        r#"<VTKFile type="PolyData" version="0.1" byte_order="LittleEndian"><PolyData>
        <Piece NumberOfPoints="5" NumberOfLines="2">
        <Points><DataArray type="Float32" NumberOfComponents="3" format="ascii">{points}</DataArray></Points>
        <Lines><DataArray type="Int64" Name="connectivity" format="ascii">0 1 4 3 2</DataArray>
        <DataArray type="Int64" Name="offsets" format="ascii">2 5</DataArray></Lines></Piece></PolyData></VTKFile>"#
    );
    [legacy, xml]
}

/// Bytes that sit at the edges of what fields can hold, or that change a number in a text header.
pub(super) fn damage() -> impl Strategy<Value = Vec<(prop::sample::Index, u8)>> {
    let byte = prop_oneof![any::<u8>(), prop::sample::select(b"\0\x01\x7f\x80\xff9-e,\n".to_vec())];
    prop::collection::vec((any::<prop::sample::Index>(), byte), 1..8)
}

pub(super) fn damaged(mut bytes: Vec<u8>, changes: &[(prop::sample::Index, u8)]) -> Vec<u8> {
    changes.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
    bytes
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn diffusion_images_come_back_in_every_convention(grid in any_grid(), seed: u64) {
        let tensors = random_field::<LogTensor>(grid, seed).map(LogDomain::exp);
        let roots = random_field::<LogOdf>(grid, seed).map(|log| log.scaled(0.2).exp());
        let odfs = roots.map(|root| root.density());
        let vectors = random_field::<Vec3>(grid, seed).map(|vector| vector.normalize());
        let shapes = random_field::<Fod>(grid.with_spacing(2.0).covering(&grid, 1), seed).into();
        let compact = Fods::Compact { shapes, amounts: vectors.map(|vector| 1.0 + vector.x.abs()).into() };
        prop_assert!(compact.in_full().values.iter().all(|fod| fod.norm() > 0.1));
        let close = |a: &[f32], b: &[f32]| relative_error(a, b) < 1e-3;
        for convention in Convention::ALL {
            let file = written("t.nii.gz", convention, |writer| writer.tensors("t", &tensors));
            prop_assert_eq!(open(file.clone())?.header.origin(), Origin::Synthetic);
            let Values::Tensors(back) = read(file)? else { panic!("not tensors") };
            prop_assert!(back.grid().matches(&grid));
            prop_assert!(close(bytemuck::cast_slice(&tensors.values), bytemuck::cast_slice(&back.values)));

            for file in [
                written("o.nii", convention, |writer| writer.odfs("o", &roots)),
                written("o.nii", convention, |writer| writer.densities("o", &odfs, 45)),
                written("o.nii", convention, |writer| writer.fods("o", &odfs.map(|density| Fod(density.0)).into())),
            ] {
                let Values::Odfs(back) = read(file)? else { panic!("not ODFs") };
                prop_assert!(odfs.values.iter().zip(&back.values).all(|(a, b)| close(&a.0, &b.0)));
            }

            let fod_file = |fods: &Fods| written("f.nii.gz", convention, |writer| writer.fods("f", fods));
            prop_assert!(fod_file(&compact) == fod_file(&Fods::Full(compact.in_full())));

            let file = written("v.nii", convention, |writer| writer.vectors("v", "", &vectors));
            let Values::Vectors(back) = read(file)? else { panic!("not vectors") };
            prop_assert!(close(bytemuck::cast_slice(&vectors.values), bytemuck::cast_slice(&back.values)));
        }
    }

    #[test]
    fn streamlines_come_back_in_every_format(grid in any_grid(), seed: u64) {
        let points: Vec<Vec3> = random_values(30, seed).chunks(3).map(|point| 80.0 * Vec3::from_slice(point)).collect();
        let streamlines = [points[..3].to_vec(), points[3..].to_vec()];
        for (name, grid) in [("a.tck", None), ("a.trk", None), ("a.trk", Some(&grid)), ("a.trx", Some(&grid))] {
            let back = parse_streamlines(&mut &streamline_file(name, &streamlines, grid)[..])?;
            prop_assert!(grid.is_none_or(|grid| back.grid.is_some_and(|back| back.matches(grid))));
            prop_assert_eq!((back.origin, back.streamlines[0].len()), (Origin::Synthetic, 3));
            prop_assert!(back.streamlines.concat().iter().zip(&points).all(|(a, b)| a.distance(*b) < 1e-2));
        }
    }
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn a_damaged_image_is_read_or_refused_by_name(changes in damage()) {
        static FILES: std::sync::LazyLock<Vec<Vec<u8>>> = std::sync::LazyLock::new(image_files);
        for error in FILES.iter().filter_map(|file| read(damaged(file.clone(), &changes)).err()) {
            prop_assert!(error.to_string().starts_with("scan.nii: "), "{}", error);
        }
    }

    #[test]
    fn damaged_streamlines_are_refused_or_finite(changes in damage()) {
        static FILES: std::sync::LazyLock<Vec<Vec<u8>>> = std::sync::LazyLock::new(|| {
            let ours = ["a.tck", "a.trk", "a.trx"].map(|name| streamline_file(name, &[vec![Vec3::ONE; 9], vec![Vec3::X; 4]], None));
            ours.into_iter().chain(vtk_files("SPACE=LPS").map(String::into_bytes)).collect()
        });
        for file in FILES.iter().filter_map(|file| parse_streamlines(&mut &damaged(file.clone(), &changes)[..]).ok()) {
            prop_assert!(file.streamlines.concat().iter().all(|point| point.is_finite()));
        }
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    /// An archive's checksums stop nearly all damage short of its members, so these are damaged unpacked.
    #[test]
    fn a_damaged_trx_folder_or_mih_is_read_or_refused_by_name(changes in damage(), victim in 0..3_usize) {
        let folder = tempfile::tempdir().unwrap();
        let header = r#"{"VOXEL_TO_RASMM": [[1,0,0,0],[0,1,0,0],[0,0,1,0],[0,0,0,1]], "DIMENSIONS": [9,9,9],
            "NB_VERTICES": 4, "NB_STREAMLINES": 2}"#;
        let mih = "mrtrix image\ndim: 2,1,2,3\nvox: 1,1,1,1\nlayout: -1,+2,+3,+0\ndatatype: Int16BE\n\
            pe_scheme: 0,-1,0,0.1\ndw_scheme: 0,0,1,900\nfile: positions.3.float16 0\n";
        let offsets = [0_u32, 1, 4].map(u32::to_le_bytes).concat();
        let files = [("header.json", header.into()), ("offsets.uint32", offsets), ("a.mih", mih.into()), ("positions.3.float16", [0, 60].repeat(12))];
        for (index, (name, bytes)) in files.into_iter().enumerate() {
            std::fs::write(folder.path().join(name), if index == victim { damaged(bytes, &changes) } else { bytes }).unwrap();
        }
        let image = ImageFile::open_as_stored(&folder.path().join("a.mih"), None, &Progress::silent()).and_then(|mut image| image.next_frame());
        let tracts = read_streamlines(folder.path()).map(|file| file.streamlines);
        match victim {
            2 => prop_assert_eq!(tracts.as_ref().unwrap(), &[vec![Vec3::ONE], vec![Vec3::ONE; 3]]),
            _ => prop_assert_eq!(image.as_ref().unwrap(), &[60.0; 4]),
        }
        for error in image.err().into_iter().chain(tracts.err()) {
            prop_assert!(error.to_string().starts_with(&*folder.path().to_string_lossy()), "{}", error);
        }
    }
}

#[test]
fn a_forced_run_removes_its_own_stale_maps_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let grid = Grid::centred([2; 3], 1.0);
    let run = |extras: &[&str], inputs: &[&Path]| {
        let destination = Destination::new(folder.path(), &[""; 0], inputs, true).unwrap();
        let mut writer =
            MapWriter::new(&destination, Convention::Mrtrix, Origin::Synthetic, Provenance::default()).unwrap();
        let (progress, warnings) = Progress::silent().recording();
        let maps = DiffusionMaps::empty(MaskIndex::new(&Volume::filled(grid, true)), Origin::Synthetic);
        writer.diffusion_maps(&maps, &progress).unwrap();
        for name in extras {
            writer.frames(name, "", grid, &[vec![1.0; 8]]).unwrap();
        }
        writer.commit().unwrap();
        warnings.causes().len()
    };
    run(&["odf", "fod", "tissue", "abnormality", "simulated_T1w", "simulated_lesion_mask", "notes"], &[]);
    // The user edits one map in a program that keeps its header, and then makes another the next run's input.
    let mut edited = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::copy(&mut Stream::open(&path("abnormality.nii.gz")).unwrap().bytes, &mut edited).unwrap();
    std::fs::write(path("abnormality.nii.gz"), edited.finish().unwrap()).unwrap();
    assert_eq!(run(&[], &[&path("simulated_T1w.nii.gz")]), 1);
    let left = || {
        std::fs::read_dir(folder.path())
            .unwrap()
            .map(|entry| file_name(&entry.unwrap().path()))
            .collect::<BTreeSet<_>>()
    };
    let kept = ["mask", "abnormality", "notes", "simulated_T1w", "simulated_lesion_mask"];
    assert_eq!(left(), MapWriter::names_of(kept).into_iter().collect());
    run(&[], &[]);
    assert_eq!(left(), MapWriter::names_of(&kept[..3]).into_iter().collect());
}

#[test]
fn bids_files_are_inherited_from_the_nearest_that_applies() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    for (name, text) in [
        ("dwi.bvec", ""),
        ("acq-a_dwi.bvec", ""),
        ("acq-b_dwi.bval", ""),
        ("dwi.json", r#"{"PhaseEncodingDirection": "j-"}"#),
        ("sub-1/sub-1_dwi.bval", ""),
        ("sub-1/ses-1/dwi/sub-1_ses-1_acq-a_part-mag_dwi.json", "{}"),
        ("sub-1/ses-1/dwi/sub-1_ses-1_acq-a_part-mag_dwi.nii", ""),
        ("sub-1/ses-1/dwi/sub-1_ses-1_acq-a_part-phase_dwi.nii", ""),
        ("sub-1/ses-1/anat/sub-1_ses-1_part-mag_T1w.nii.gz", ""),
        ("sub-1/ses-1/anat/sub-1_ses-1_part-phase_T1w.nii.gz", ""),
        ("sub-1/ses-1/anat/sub-1_ses-1_UNIT1.nii.gz", ""),
        ("sub-1/ses-2/anat/sub-1_ses-2_UNIT1.nii.gz", ""),
    ] {
        std::fs::create_dir_all(path(name).parent().unwrap()).unwrap();
        std::fs::write(path(name), text).unwrap();
    }
    let person = bids::find_people(folder.path()).unwrap().remove(0);
    let t1s: Vec<_> = person.t1s.iter().map(|t1| file_name(t1)).collect();
    assert_eq!(t1s, ["sub-1_ses-1_part-mag_T1w.nii.gz", "sub-1_ses-2_UNIT1.nii.gz"]);
    let [dwi] = &person.dwis[..] else { panic!("{:?}", person.dwis) };
    let expected = ["sub-1/sub-1_dwi.bval", "acq-a_dwi.bvec", "dwi.json"].map(path);
    assert!(dwi.paths().skip(1).eq(&expected), "{dwi:?}");
}

#[test]
fn the_first_releases_dipy_files_keep_their_meaning() {
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released");
    let read = |name: &str, stated| match ImageFile::open(&released.join(name), &Progress::silent())
        .unwrap()
        .into_values(stated, &Progress::silent())
    {
        Ok(Values::Tensors(field)) => bytemuck::cast_slice(&field.values).to_vec(),
        Ok(Values::Odfs(field)) => field.values.iter().flat_map(|density| density.0).collect::<Vec<f32>>(),
        _ => panic!("{name} holds neither tensors nor ODFs"),
    };
    for (map, convention) in
        [("tensor", Convention::Dipy), ("odf", Convention::Dipy), ("odf", Convention::Descoteaux07)]
    {
        for stated in [None, Some(convention)] {
            let found = read(&format!("{map}-{}.nii.gz", convention.name()), stated);
            assert!(
                relative_error(&read(&format!("{map}-mrtrix.nii.gz"), None), &found) < 1e-4,
                "{map} {convention:?}"
            );
        }
    }
}

#[test]
fn a_file_cut_anywhere_is_refused() {
    for file in image_files() {
        assert!(read(file.clone()).is_ok());
        assert!((0..file.len()).all(|length| read(file[..length].to_vec()).is_err()));
    }
}

#[test]
fn oversized_claims_are_refused_from_the_header_alone() {
    for (dims, cause) in [
        ([3_i16, 30_000, 9, 9, 1], "limits"),
        ([4, 2000, 2000, 60, 900], "limits"),
        ([3, 500, 500, 500, 1], "truncated"),
    ] {
        let mut file = tensor_file();
        file[40..50].copy_from_slice(&dims.map(i16::to_le_bytes).concat());
        let error = open(file).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_limits_admit_a_half_millimetre_head_and_an_hcp_scan() {
    for (dims, frames) in [([512, 512, 512], 1), ([145, 174, 145], 288)] {
        header::Header { frames, ..header::Header::volume(Grid::centred(dims, 0.5), "") }.check_limits().unwrap();
    }
}

#[test]
fn vtk_fibres_are_read_only_in_a_known_space() {
    let folder = tempfile::tempdir().unwrap();
    let read = |text: &str, stated| {
        std::fs::write(folder.path().join("a"), text).unwrap();
        read_oriented_streamlines(&folder.path().join("a"), stated).map(|file| file.streamlines[1][0])
    };
    let [named, _] = vtk_files("3D Slicer output. SPACE=LPS");
    assert_eq!(read(&named, None).unwrap(), Vec3::new(-3.0, -4.0, 5.0));
    assert!(read(&named, Some(AxisCodes::RAS)).unwrap_err().cause().contains("LPS and not RAS"));
    for nameless in vtk_files("vtk output") {
        assert!(read(&nameless, None).unwrap_err().cause().contains("left and right are unknown"));
        assert_eq!(read(&nameless, Some(AxisCodes::RAS)).unwrap(), Vec3::new(3.0, 4.0, 5.0));
    }
}

#[test]
fn the_layers_of_a_segmentation_make_one_mask_in_world_axes() {
    let header = "NRRD0004\ntype: unsigned char\ndimension: 4\nspace: left-posterior-superior\nsizes: 2 3 1 1\n\
        space directions: none (2,0,0) (0,2,0) (0,0,2)\nkinds: list domain domain domain\nencoding: raw\n\
        space origin: (10,20,30)\nSegment0_Layer:=0\nSegment1_Layer:=1\n\n";
    let mask = open([header.as_bytes(), &[1, 0, 0, 0, 0, 1]].concat()).unwrap().into_scalar().unwrap();
    assert_eq!(mask.data, [1.0, 0.0, 1.0]);
    assert_eq!(mask.grid.world(Vec3::X), DVec3::new(-12.0, -20.0, 30.0));
}

#[test]
fn an_image_with_no_orientation_opens_only_with_one_stated() {
    const FORM_CODES: std::ops::Range<usize> = 252..256;
    let silent = &Progress::silent();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.nii");
    let grid = Grid::centred([2, 1, 1], 2.0);
    let mut bytes = written("a.nii", Convention::Mrtrix, |writer| writer.frames("a", "", grid, &[vec![1.0, 0.0]]));
    bytes[FORM_CODES].fill(0);
    std::fs::write(&path, bytes).unwrap();
    assert!(read_scalar(&path, silent).err().unwrap().cause().contains("left and right are unknown"));

    let stated = ImageFile::open_oriented(&path, None, "LAS".parse().ok(), silent).unwrap().header.grid;
    assert_eq!(stated.world(Vec3::ZERO), DVec3::X);
    assert_eq!(read_mask(&path, stated, silent).unwrap().data, [true, false]);
    let scanned = stated.moved(DAffine3::from_translation(DVec3::Y));
    assert!(read_mask(&path, scanned, silent).err().unwrap().cause().contains("left and right are unknown"));
}
