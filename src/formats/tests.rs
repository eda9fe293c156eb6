//! Round trips and fuzzing. `tests/reference/` checks the same formats against other people's code.

use std::io::Cursor;
use std::path::Path;

use glam::{DAffine3, DMat3, DVec3, Vec3};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::gzip::Stream;
use super::streamlines::parse_streamlines;
use super::*;
use crate::diffusion::{LogDomain, LogOdf, LogTensor, Origin};
use crate::error::Result;
use crate::network::kernels::check::{random_values, relative_error};
use crate::progress::Progress;
use crate::testing::voxel_axes;
use crate::volume::{Channels, Field, Grid, Support, Volume};

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

fn any_grid() -> impl Strategy<Value = Grid> {
    let parts = (0..5_usize, [0.5..3.0_f64, 0.5..3.0, 0.5..3.0], [1..6_usize, 1..6, 1..6], -200.0..200.0_f64);
    parts.prop_map(|(axes, spacing, dims, shift)| {
        let matrix = voxel_axes()[axes] * DMat3::from_diagonal(spacing.into());
        Grid { dims, world_from_voxel: DAffine3::from_mat3_translation(matrix, DVec3::new(shift, 7.0, -shift)) }
    })
}

fn random_field<T: Channels>(grid: Grid, seed: u64) -> Field<T> {
    let values = bytemuck::cast_slice(&random_values(grid.len() * T::COUNT, seed)).to_vec();
    Field { support: Support::new(&Volume::filled(grid, true)), values }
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
    let mut mgh = [1_u32, 2, 3, 4, 1, 3].map(u32::to_be_bytes).concat();
    mgh.resize(284, 0);
    let mut nifti2 = vec![0; 544];
    nifti2[..16].copy_from_slice(b"\x1c\x02\0\0n+2\0\r\n\x1a\n\x10\0\x20\0");
    nifti2[16..48].copy_from_slice(&[3_u64, 2, 3, 4].map(u64::to_le_bytes).concat());
    let headers = [format!("{mif:\0<200}").into_bytes(), mgh, nifti2];
    headers.into_iter().map(|header| [header, voxels.clone()].concat()).chain([tensor_file()]).collect()
}

/// Bytes that sit at the edges of what fields can hold, or that change a number in a text header.
fn damage() -> impl Strategy<Value = Vec<(prop::sample::Index, u8)>> {
    let byte = prop_oneof![any::<u8>(), prop::sample::select(b"\0\x01\x7f\x80\xff9-e,\n".to_vec())];
    prop::collection::vec((any::<prop::sample::Index>(), byte), 1..8)
}

fn damaged(mut bytes: Vec<u8>, changes: &[(prop::sample::Index, u8)]) -> Vec<u8> {
    changes.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
    bytes
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn diffusion_images_come_back_in_every_convention(grid in any_grid(), seed: u64) {
        let tensors = random_field::<LogTensor>(grid, seed).map(LogDomain::exp);
        let odfs = random_field::<LogOdf>(grid, seed).map(|log| log.scaled(0.2).exp().density());
        let vectors = random_field::<Vec3>(grid, seed).map(|vector| vector.normalize());
        let close = |a: &[f32], b: &[f32]| relative_error(a, b) < 1e-3;
        for convention in Convention::ALL {
            let file = written("t.nii.gz", convention, |writer| writer.tensors("t", &tensors));
            prop_assert_eq!(open(file.clone())?.header.origin(), Origin::Synthetic);
            let Values::Tensors(back) = read(file)? else { panic!("not tensors") };
            prop_assert!(back.grid().matches(&grid));
            prop_assert!(close(bytemuck::cast_slice(&tensors.values), bytemuck::cast_slice(&back.values)));

            let file = written("o.nii", convention, |writer| writer.densities("o", &odfs, 45));
            let Values::Odfs(back) = read(file)? else { panic!("not ODFs") };
            prop_assert!(odfs.values.iter().zip(&back.values).all(|(a, b)| close(&a.0, &b.0)));

            let file = written("v.nii", convention, |writer| writer.vectors("v", "", &vectors));
            let Values::Vectors(back) = read(file)? else { panic!("not vectors") };
            prop_assert!(close(bytemuck::cast_slice(&vectors.values), bytemuck::cast_slice(&back.values)));
        }
    }

    #[test]
    fn streamlines_come_back_in_both_formats(grid in any_grid(), seed: u64) {
        let points: Vec<Vec3> = random_values(30, seed).chunks(3).map(|point| 80.0 * Vec3::from_slice(point)).collect();
        let streamlines = [points[..3].to_vec(), points[3..].to_vec()];
        for (name, grid) in [("a.tck", None), ("a.trk", None), ("a.trk", Some(&grid))] {
            let back = parse_streamlines(&mut &streamline_file(name, &streamlines, grid)[..])?;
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
        static FILES: std::sync::LazyLock<[Vec<u8>; 2]> = std::sync::LazyLock::new(|| {
            ["a.tck", "a.trk"].map(|name| streamline_file(name, &[vec![Vec3::ONE; 9], vec![Vec3::X; 4]], None))
        });
        for file in FILES.iter().filter_map(|file| parse_streamlines(&mut &damaged(file.clone(), &changes)[..]).ok()) {
            prop_assert!(file.streamlines.concat().iter().all(|point| point.is_finite()));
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
