"""Named bundles against the atlas, and their table against MRtrix3."""

import csv
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import KDTree
from support import DATA, TEMPLATES, dtisynth, run

WANTED = ["optic-radiation", "uncinate", "frontal-aslant", "slf1", "slf2", "slf3", "fornix", "icp", "cingulum"]
ATLAS = {
    "cst": "CorticospinalTract",
    "arcuate": "ArcuateFasciculus",
    "ilf": "InferiorLongitudinalFasciculus",
    "ifof": "InferiorFrontoOccipitalFasciculus",
}


def table(path):
    return {line["bundle"]: line for line in csv.DictReader(Path(path).read_text().splitlines(), delimiter="\t")}


def streamlines(path):
    return nib.streamlines.load(path).streamlines


@pytest.fixture(scope="module")
def colin(tmp_path_factory):
    """Synthetic tensors of a head that lies in the atlas's space, and all their bundles."""
    folder = tmp_path_factory.mktemp("colin")
    dtisynth("synth", TEMPLATES / "ch2.nii.gz", "--voxel-size", 2, "--prior-only", "-o", folder)
    dtisynth("track", folder, "--bundle", "all", "-o", folder / "b.tck", "--table", folder / "b.tsv")
    return folder


def test_tensors_alone_give_the_bundles_where_the_atlas_has_them(colin):
    found = {name for name, line in table(colin / "b.tsv").items() if line["status"] == "found"}
    assert len(found) >= 55 and {"corpus-callosum", "scp", "mcp"} <= found
    for side in ("left", "right"):
        assert {f"{name}-{side}" for name in WANTED} <= found
        for name, stem in ATLAS.items():
            paths = colin / f"b_{name}-{side}.tck", DATA / f"bundles/{stem}{side[0].upper()}.tck"
            a, b = (2 * np.unique(np.round(streamlines(path).get_data()[::3] / 2), axis=0) for path in paths)
            shares = [np.mean(KDTree(y).query(x)[0] <= 3) for x, y in ((a, b), (b, a))]
            assert 2 * np.prod(shares) / sum(shares) > 0.7, (name, side, shares)


def test_the_table_matches_mrtrix(colin):
    line, path = table(colin / "b.tsv")["arcuate-left"], colin / "b_arcuate-left.tck"
    length, count = run("tckstats", path, "-output", "mean", "-output", "count").stdout.split()
    assert line["data"] == "synthetic" and line["streamlines"] == count
    assert float(line["length_mm"]) == pytest.approx(float(length), abs=0.1)
    for name in ("fa", "md"):
        run("tcksample", path, colin / f"{name}.nii.gz", f"{name}.txt", "-stat_tck", "mean")
        assert float(line[f"mean_{name}"]) == pytest.approx(np.loadtxt(f"{name}.txt").mean(), rel=0.03)


def test_a_lesion_in_the_internal_capsule_cuts_its_own_side(colin):
    affine, centre = nib.affines.from_matvec(1.5 * np.eye(3), [-60] * 3), np.array([-23, -17, 8])
    world = nib.affines.apply_affine(affine, np.moveaxis(np.indices((80,) * 3), 0, -1))
    nib.Nifti1Image((np.linalg.norm(world - centre, axis=-1) < 12).astype("u1"), affine).to_filename("lesion.nii")
    words = ["track", colin, "--bundle", "cst-left,cst-right,thalamic-superior-left", "--lesion", "lesion.nii"]
    assert "Left corticospinal tract: cut" in dtisynth(*words, "-o", "b.tck", "--table", "b.tsv").stderr
    left, right, _ = table("b.tsv").values()
    assert left["status"] == "cut" and float(left["lesion_share"]) > 0.05
    assert right["status"] == "found" and float(right["lesion_share"]) == 0
    assert list(left)[-2:] == ["distance_mm", "cut_share"]
    assert float(left["distance_mm"]) == 0 and float(left["cut_share"]) > 0.5 and float(right["cut_share"]) == 0
    # The expected course may come a little nearer than any streamline.
    gap = np.linalg.norm(streamlines("b_cst-right.tck").get_data() - centre, axis=1).min() - 12
    assert gap - 4 < float(right["distance_mm"]) < gap + 1
    assert len(streamlines("b_cst-left.tck")) == 0 < len(streamlines("b_cst-right.tck"))
    assert np.linalg.norm(streamlines("b_thalamic-superior-left.tck").get_data() - centre, axis=1).min() > 10


def test_directions_turned_at_random_give_no_long_bundles(colin):
    image = nib.load(colin / "tensor.nii.gz")
    tensors = image.get_fdata(dtype=np.float32)
    shifts = np.random.default_rng(0).integers(3, size=(32,) * 3)[np.ix_(*(np.arange(n) // 4 for n in image.shape[:3]))]
    # Cycling x, y and z turns a tensor, and in MRtrix3's order it permutes the components.
    for shift, order in [(1, [1, 2, 0, 5, 3, 4]), (2, [2, 0, 1, 4, 5, 3])]:
        tensors[shifts == shift] = tensors[shifts == shift][:, order]
    nib.Nifti1Image(tensors, image.affine, image.header).to_filename("turned.nii")
    dtisynth("track", "turned.nii", "--bundle", "cst-left,arcuate-left,ifof-right", "--table", "b.tsv")
    assert {line["status"] for line in table("b.tsv").values()} <= {"not found", "faint"}


def test_a_slab_gives_what_it_holds_and_says_what_it_lacks(colin):
    image = nib.as_closest_canonical(nib.load(colin / "tensor.nii.gz"))
    image.slicer[:, :, image.shape[2] * 2 // 5 :].to_filename("slab.nii")
    dtisynth("track", "slab.nii", "--bundle", "cst-left,slf2-left,mcp", "--table", "b.tsv")
    lines = table("b.tsv")
    assert [line["status"] for line in lines.values()] == ["found", "out of view", "out of view"]
    assert int(lines["cst-left"]["streamlines"]) > 100 and lines["mcp"]["streamlines"] == "0"
