"""TCK, TRK and TRX against nibabel, DIPY and trx-python."""

import base64
import gzip
import zipfile
import zlib
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dipy.io.stateful_tractogram import Space, StatefulTractogram
from dipy.io.streamline import load_tractogram
from phantom import FIBRE, LEFT_HANDED, RIGHT_HANDED, SHAPE, TENSOR, save
from scipy.spatial.transform import Rotation
from support import dtisynth, mean_cosine, run
from trx import trx_file_memmap

# At 45 degrees, and near the diagonal of a cube, it is a close call which axis is named after which.
TURNS = [np.eye(3), np.eye(3)[[1, 2, 0]], *Rotation.from_rotvec([[0, 0, np.pi / 4], [0.6, 0.6, 0.6]]).as_matrix()]
TURNS += list(Rotation.random(4, 3).as_matrix())


def lines_in(affine):
    random = np.random.default_rng(0)
    lines = [nib.affines.apply_affine(affine, random.uniform(0, 4, (count, 3))) for count in (3, 8, 2)]
    nib.streamlines.save(nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), "in.tck")
    return lines


def assert_same_lines(found, expected, tolerance=1e-3):
    assert [len(line) for line in found] == [len(line) for line in expected]
    np.testing.assert_allclose(found.get_data(), np.concatenate(expected), atol=tolerance)


@pytest.mark.parametrize("sizes", [[1, 2, 3], [-1, 2, 3]])
@pytest.mark.parametrize("turn", TURNS)
def test_dipy_loads_ours_against_their_image(turn, sizes):
    affine = nib.affines.from_matvec(turn * sizes, [40, -7, 3])
    lines, image = lines_in(affine), save("image.nii", np.ones(SHAPE), affine)
    dtisynth("convert", "in.tck", "out.trx", "--reference", image)
    dtisynth("convert", "out.trx", "out.trk")
    for name in ("out.trx", "out.trk"):
        assert_same_lines(load_tractogram(name, image).streamlines, lines)


@pytest.mark.parametrize("ending", ["tck", "trk"])
def test_gzipped_files(ending):
    lines = lines_in(LEFT_HANDED)
    nib.streamlines.save(nib.streamlines.load("in.tck").tractogram, f"plain.{ending}")
    Path(f"in.{ending}.gz").write_bytes(gzip.compress(Path(f"plain.{ending}").read_bytes()))
    dtisynth("convert", f"in.{ending}.gz", "out.tck")
    assert_same_lines(nib.streamlines.load("out.tck").streamlines, lines)


@pytest.mark.parametrize(
    ("positions", "offsets", "method"),
    [("f2", "u4", zipfile.ZIP_STORED), ("f4", "u8", zipfile.ZIP_DEFLATED), ("f8", "u4", zipfile.ZIP_DEFLATED)],
)
def test_trx_as_its_own_library_writes_it(positions, offsets, method):
    lines, image = lines_in(LEFT_HANDED), save("image.nii", np.ones(SHAPE), LEFT_HANDED)
    tracts = StatefulTractogram(lines, image, Space.RASMM, data_per_streamline={"weight": np.ones((3, 1))})
    types = {"positions": np.dtype(positions).type, "offsets": np.dtype(offsets).type, "dpv": {}, "dps": {}}
    trx_file_memmap.save(trx_file_memmap.TrxFile.from_sft(tracts, dtype_dict=types), "in.trx", method)
    dtisynth("convert", "in.trx", "out.trk")
    assert_same_lines(load_tractogram("out.trk", image).streamlines, lines, 0.02 if positions == "f2" else 1e-3)


def test_a_trx_keeps_its_groups_and_values():
    lines, image = lines_in(LEFT_HANDED), save("image.nii", np.ones(SHAPE), LEFT_HANDED)
    weights = np.array([[1.0], [2.0], [3.0]])
    tracts = StatefulTractogram(lines, image, Space.RASMM, data_per_streamline={"weight": weights})
    tracts.data_per_point["height"] = [line[:, 2:] for line in lines]
    source = trx_file_memmap.TrxFile.from_sft(tracts)
    source.groups["CST"] = np.array([0, 2], np.uint32)
    source.data_per_group["CST"] = {"colour": np.array([[9, 8, 7]], np.uint8)}
    trx_file_memmap.save(source, "in.trx", zipfile.ZIP_DEFLATED)
    assert dtisynth("convert", "in.trx", "out.trx").stderr == ""
    copy = trx_file_memmap.load("out.trx")
    assert copy.groups["CST"].tolist() == [0, 2]
    assert copy.data_per_group["CST"]["colour"].tolist() == [[9, 8, 7]]
    np.testing.assert_array_equal(copy.data_per_streamline["weight"], weights)
    np.testing.assert_allclose(copy.data_per_vertex["height"].get_data(), np.concatenate(lines)[:, 2:], atol=1e-3)
    assert "groups/CST" in dtisynth("convert", "in.trx", "out.tck").stderr


def test_values_pass_from_trk_to_trx_and_back():
    lines, image = lines_in(LEFT_HANDED), save("image.nii", np.ones(SHAPE), LEFT_HANDED)
    weights = np.array([[1.0], [2.0], [3.0]])
    per_point = {"height": [line[:, 2:] for line in lines], "place": lines}
    tracts = nib.streamlines.Tractogram(lines, {"weight": weights}, per_point, np.eye(4))
    nib.streamlines.save(tracts, "in.trk")
    assert dtisynth("convert", "in.trk", "out.trx", "--reference", image).stderr == ""
    assert dtisynth("convert", "out.trx", "out.trk").stderr == ""
    for name in ("out.trx", "out.trk"):
        copy = load_tractogram(name, image)
        assert_same_lines(copy.streamlines, lines)
        np.testing.assert_array_equal(copy.data_per_streamline["weight"], weights)
        for key, values in per_point.items():
            assert_same_lines(copy.data_per_point[key], values)


@pytest.mark.parametrize("encoding", ["raw", "base64"])
def test_packed_vtp_with_the_empty_arrays_that_vtk_writes(encoding):
    lines = lines_in(LEFT_HANDED)
    ends = np.cumsum([len(line) for line in lines]).astype("<i8")
    arrays = [
        b"LPS\0",
        (np.concatenate(lines) * [-1, -1, 1]).astype("<f4"),
        b"",
        np.arange(ends[-1], dtype="<i8"),
        ends,
    ]
    appended, offsets = b"", []
    for plain in map(bytes, arrays):
        blocks = [zlib.compress(plain[start : start + 8]) for start in range(0, len(plain), 8)]
        parts = [np.array([len(blocks), 8, len(plain) % 8, *map(len, blocks)], "<u4").tobytes(), b"".join(blocks)]
        offsets.append(f'format="appended" offset="{len(appended)}"')
        appended += b"".join(parts if encoding == "raw" else map(base64.b64encode, parts))
    front = """<VTKFile type="PolyData" byte_order="LittleEndian" compressor="vtkZLibDataCompressor"><PolyData>
        <FieldData><Array type="String" Name="SPACE" {}/></FieldData>
        <Piece><Points><DataArray type="Float32" NumberOfComponents="3" {}/></Points>
        <Verts><DataArray type="Int64" Name="offsets" {}/></Verts>
        <Lines><DataArray type="Int64" Name="connectivity" {}/><DataArray type="Int64" Name="offsets" {}/></Lines>
        </Piece></PolyData><AppendedData encoding="{}"> _""".format(*offsets, encoding)
    Path("in.vtp").write_bytes(front.encode() + appended + b"\n</AppendedData></VTKFile>")
    dtisynth("convert", "in.vtp", "out.tck")
    assert_same_lines(nib.streamlines.load("out.tck").streamlines, lines)


def test_vtk_fibres_as_mrtrix_writes_them():
    lines = lines_in(LEFT_HANDED)
    run("tckconvert", "in.tck", "in.vtk")
    dtisynth("convert", "in.vtk", "out.tck")
    assert_same_lines(nib.streamlines.load("out.tck").streamlines, lines)


@pytest.mark.parametrize("affine", [LEFT_HANDED, RIGHT_HANDED])
@pytest.mark.parametrize("name", ["out.trk", "out.trx"])
def test_streamlines_that_run_to_the_edge_of_their_image_pass_dipys_checks(name, affine):
    field = save("tensor.nii", np.tile(TENSOR[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], (*SHAPE, 1)), affine)
    dtisynth("track", field, "-o", name)
    lines = load_tractogram(name, field).streamlines
    assert len(lines) > 20 and mean_cosine(np.array([line[-1] - line[0] for line in lines]), FIBRE) > 0.999
