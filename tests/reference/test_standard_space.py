"""The saved warp, regions, 5TT, profiles and disconnection, checked by MRtrix3, ANTs and DIPY."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from dipy.stats.analysis import afq_profile
from support import DATA, dice, dtisynth, load, mean_cosine, report, run, sidecar, t1_of

ASSETS = Path(__file__).parents[2] / "assets"
STROKE = DATA / "patients/stroke-2"


def table(path):
    return pd.read_csv(path, sep="\t")


@pytest.fixture(scope="module")
def in_mni(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mni")
    dtisynth("synth", t1_of("sub-03"), "--odf", "--space", "mni", "--voxel-size", 2, "-o", folder)
    return folder


@pytest.fixture(scope="module")
def stroke(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stroke")
    dtisynth("synth", STROKE / "t1.nii.gz", "--lesion", STROKE / "lesion.nii.gz", "--voxel-size", 2, "-o", folder)
    return folder


def warped_by_ants(image, reference, warp, interpolator):
    ants = pytest.importorskip("ants", reason="needs PEERS=antspyx")
    images = [ants.image_read(str(path)) for path in (reference, image)]
    ants.image_write(ants.apply_transforms(*images, [str(warp)], interpolator=interpolator), "ants.nii")
    return load("ants.nii")


def warped_by_mrtrix(image, reference, warp, *options):
    # To reorient FODs, MRtrix3 3.0.3 needs the warp on the output's own grid.
    run("mrtransform", warp, "-template", reference, "-interp", "linear", "fine.nii", "-force")
    run("mrtransform", image, "-warp", "fine.nii", *options, "mrtrix.nii", "-force")
    return load("mrtrix.nii")


def labels_by_the_warp_alone(results):
    shutil.copy(ASSETS / "cerebra.nii.gz", "plain.nii.gz")
    dtisynth("regions", results, "--atlas", "plain.nii.gz", "-o", "plain.tsv", "--labels", "plain-labels.nii.gz")
    return load("plain-labels.nii.gz")


def test_ants_applies_the_warp_both_ways_as_we_do(synthetic, in_mni):
    fa = synthetic / "fa.nii.gz"
    inside = load(in_mni / "mask.nii.gz") > 0
    there = warped_by_ants(fa, in_mni / "fa.nii.gz", synthetic / "to_mni_itk_warp.nii.gz", "linear")
    assert np.corrcoef(there[inside], load(in_mni / "fa.nii.gz")[inside])[0, 1] > 0.98
    ours = labels_by_the_warp_alone(synthetic)
    back = warped_by_ants("plain.nii.gz", fa, synthetic / "from_mni_itk_warp.nii.gz", "nearestNeighbor")
    assert (back == ours)[ours > 0].mean() > 0.999


def test_mrtrix_takes_a_map_to_the_template_as_we_do(synthetic, in_mni):
    ours = in_mni / "abnormality.nii.gz"
    assert sidecar(in_mni / "fa")["Space"] == "MNI152NLin2009aSym"
    assert "Space" not in sidecar(synthetic / "fa")
    inside = load(in_mni / "mask.nii.gz") > 0
    fa = synthetic / "fa.nii.gz"
    run("mrtransform", fa, "-warp", synthetic / "to_mni_warp.nii.gz", "-template", ours, "mrtrix.nii")
    assert np.corrcoef(load("mrtrix.nii")[inside], load(in_mni / "fa.nii.gz")[inside])[0, 1] > 0.98
    run("mrgrid", ASSETS / "template.nii.gz", "regrid", "-template", ours, "-interp", "nearest", "template.nii")
    assert dice(inside, load("template.nii") > 0) > 0.92


def test_fods_and_tensors_are_turned_as_mrtrix_turns_fods(synthetic, in_mni):
    options = ["-reorient_fod", "yes", "-interp", "linear"]
    # MRtrix3 would take minutes over the whole brain.
    box = ["-coord", 0, "28:70", "-coord", 1, "40:80", "-coord", 2, "43:47"]
    for name in ("fa", "fod", "v1"):
        run("mrconvert", in_mni / f"{name}.nii.gz", *box, f"{name}.nii")
    warped_by_mrtrix(synthetic / "fod.nii.gz", "fa.nii", synthetic / "to_mni_warp.nii.gz", *options)
    run("mrcalc", "fa.nii", 0.55, "-gt", "dense.nii")
    dense = load("dense.nii") > 0
    for fods, peaks in [("mrtrix.nii", "theirs.nii"), ("fod.nii", "ours.nii")]:
        run("sh2peaks", fods, peaks, "-num", 1, "-mask", "dense.nii", "-fast")
    theirs = load("theirs.nii")[dense]
    assert mean_cosine(theirs, load("ours.nii")[dense]) > 0.99
    assert mean_cosine(theirs, load("v1.nii")[dense]) > 0.97


def test_the_regions_are_the_atlas_as_mrtrix_brings_it(synthetic):
    ours = labels_by_the_warp_alone(synthetic)
    fa = synthetic / "fa.nii.gz"
    by_mrtrix = warped_by_mrtrix("plain.nii.gz", fa, synthetic / "from_mni_warp.nii.gz", "-interp", "nearest")
    assert (by_mrtrix == ours)[ours > 0].mean() > 0.999

    dtisynth("regions", synthetic, "-o", "regions.tsv", "--labels", "labels.nii.gz")
    labels = load("labels.nii.gz")
    rows = table("regions.tsv").set_index("name")
    voxel_ml = np.prod(nib.load(fa).header.get_zooms()) / 1000
    for name, number in [("Left_Thalamus", 91), ("Right_Precentral", 35)]:
        inside = labels == number
        assert rows.region[name] == number
        assert rows.volume_ml[name] == pytest.approx(inside.sum() * voxel_ml, abs=0.002)
        assert rows.mean_fa[name] == pytest.approx(load(fa)[inside].mean(), abs=1e-3)
        assert rows.mean_md[name] == pytest.approx(load(synthetic / "md.nii.gz")[inside].mean(), rel=1e-3)
    assert np.argwhere(labels == 91)[:, 0].mean() < np.argwhere(labels == 40)[:, 0].mean()


def test_results_with_no_warp_are_registered(synthetic, measured):
    shutil.copytree(synthetic, "earlier", ignore=shutil.ignore_patterns("*_warp.*"))
    for name, folder in [("kept", synthetic), ("afresh", "earlier"), ("measured", measured)]:
        dtisynth("regions", folder, "-o", f"{name}.tsv", "--labels", f"{name}.nii.gz")
    assert 0.8 < dice(load("kept.nii.gz") == 91, load("afresh.nii.gz") == 91) < 1
    rows = table("measured.tsv").set_index("name")
    assert set(rows.data) == {"measured"}
    assert rows.lesion_ml.isna().all()
    assert rows.mean_md.Left_Lateral_Ventricle > 1.5 * rows.mean_md.Left_Putamen


def test_mrtrix_tracks_in_our_five_tissue_types(synthetic):
    tissues = synthetic / "5tt.nii.gz"
    assert "OK" in run("5ttcheck", tissues).stderr
    options = ["-act", tissues, "-seed_image", synthetic / "mask.nii.gz", "-select", 0, "-seeds", 2000]
    run("tckgen", synthetic / "fod.nii.gz", "act.tck", *options)
    assert len(nib.streamlines.load("act.tck").streamlines) > 200
    assert 25 < load(tissues)[..., 1].sum() * np.prod(nib.load(tissues).header.get_zooms()[:3]) / 1000 < 100


def test_profiles_are_dipys(synthetic):
    names = ["cst-left", "cst-right", "arcuate-left", "arcuate-right"]
    dtisynth("track", synthetic, "--bundle", ",".join(names), "-o", "a.tck", "--profiles", "profiles.tsv")
    profiles = dict(list(table("profiles.tsv").groupby("bundle")))
    for name in names:
        rows = profiles[name]
        streamlines = nib.streamlines.load(f"a_{name}.tck").streamlines
        centres = rows[["x_mm", "y_mm", "z_mm"]].to_numpy(dtype=np.float32)
        theirs = {}
        for measure in ("fa", "md", "mask"):
            image = nib.load(synthetic / f"{measure}.nii.gz")
            theirs[measure] = afq_profile(image.get_fdata(), streamlines, image.affine, orient_by=centres)
        # DIPY mixes in the zeros around the brain, and we leave them out.
        inside = theirs["mask"] > 0.9995
        assert inside.sum() > 90
        for measure in ("fa", "md"):
            np.testing.assert_allclose(rows[measure][inside], theirs[measure][inside], rtol=0.002)
    assert profiles["cst-left"].z_mm.is_monotonic_increasing
    for tract in ("cst", "arcuate"):
        assert np.corrcoef(*(profiles[f"{tract}-{side}"].z_mm for side in ("left", "right")))[0, 1] > 0.9


def test_the_connectomes_are_tck2connectomes(stroke):
    dtisynth("disconnect", stroke, "-o", "lost", "--fibres")
    theirs = {}
    for name in ("spared", "cut"):
        run("tck2connectome", f"lost/fibres_{name}.tck", "lost/nodes.nii.gz", f"{name}.csv", "-symmetric")
        theirs[name] = np.loadtxt(f"{name}.csv", delimiter=",")
    expected, spared = (np.loadtxt(f"lost/connectome_{name}.csv", delimiter=",") for name in ("expected", "spared"))
    assert np.abs(spared - theirs["spared"]).sum() < 1e-3 * spared.sum()
    assert np.abs(expected - spared - theirs["cut"]).sum() < 1e-3 * theirs["cut"].sum()

    regions = table("lost/disconnected_regions.tsv").set_index("name")
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(regions.cut_share, 1 - spared.sum(1) / expected.sum(1), atol=1e-4)
    assert regions.lesion_ml.filter(like="Left").sum() > 30
    assert regions.lesion_ml.filter(like="Right").sum() < 1
    assert "typical brain" in sidecar("lost/disconnection")["Description"]

    dtisynth("track", stroke, "--bundle", "arcuate-left,arcuate-right,cst-left", "--table", "traced.tsv")
    shares = table("lost/disconnected_bundles.tsv").set_index("bundle").cut_share
    assert shares["arcuate-left"] > 0.9
    for row in table("traced.tsv").itertuples():
        assert row.status.endswith("cut") == (shares[row.bundle] >= 0.15)


def test_json_names_what_was_written_or_why_nothing_was(synthetic, measured):
    command = ["regions", synthetic, "-o", "regions.tsv"]
    assert report(*command) == {"written": ["regions.tsv"], "warnings": []}
    error = json.loads(dtisynth(*command, "--json", code=1).stdout)["error"]
    assert (error["kind"], error["path"]) == ("output_exists", "regions.tsv")
    assert "--lesion" in dtisynth("disconnect", measured, "-o", "lost", code=1).stderr
    assert not Path("lost").exists()
    commands = "demo synth fit compare render report train reverse simulate track regions disconnect undistort convert"
    for name in [*commands.split(), "batch", "learn-bundles"]:
        assert "--json" in dtisynth(name, "--help").stdout
