"""`batch` as a BIDS App, and the Snakefile that spreads it over a cluster."""

import json
import re
from pathlib import Path

import pandas as pd
from support import DATA, PROGRAM, dtisynth, dwi_of, report, run, t1_of

WORKFLOW = Path(__file__).parents[2] / "assets/Snakefile"
HEADS = sorted(DATA.glob("heads/IXI*"))
QUICK = ["--prior-only", "--voxel-size", "6"]


def link(path, target):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).unlink(missing_ok=True)
    Path(path).symlink_to(target)


def statuses():
    return [line.split("\t")[:2] for line in Path("out/summary.tsv").read_text().splitlines()[1:]]


def snakemake(*settings, code=0):
    """The rules that ran, each with its person."""
    options = ["--snakefile", WORKFLOW, "--cores", 4, "--scheduler", "greedy", "--keep-going"]
    done = run(
        "snakemake", *options, "--config", "bids=my bids", "out=out", f"dtisynth={PROGRAM}", *settings, code=code
    )
    return sorted(set(re.findall(r"^\s*output: .*sub-(\w+\.\w+)$", done.stderr, re.MULTILINE)))


def test_the_derivatives_are_valid_bids_and_are_redone_when_out_of_date():
    t1 = "bids/sub-a/ses-1/anat/sub-a_ses-1_part-mag_T1w.nii.gz"
    link(t1, HEADS[0])
    link("bids/sub-a/ses-1/anat/sub-a_ses-1_part-phase_T1w.nii.gz", WORKFLOW)
    link("bids/sub-b/anat/sub-b_UNIT1.nii.gz", WORKFLOW)
    batch = ["batch", "bids", "out", "participant", *QUICK]
    dtisynth(*batch, "--odf", "--n_cpus", 2, "--skip_bids_validator", "--mem_mb", 4000, code=1)
    assert statuses() == [["sub-a", "done"], ["sub-b", "failed"]]
    links = re.findall('href="(.*?)"', Path("out/index.html").read_text())
    assert links == ["sub-a/ses-1/sub-a_ses-1_part-mag_report.html"] and "<img" in Path("out", links[0]).read_text()
    issues = json.loads(run("bids-validator-deno", "out", "--json").stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []
    assert dtisynth("batch", "--version").stdout == dtisynth("--version").stdout

    def plan(*options):
        return dtisynth(*batch, "--participant_label", "sub-a", "--dry-run", *options).stdout

    assert "finished before" in plan("--odf")
    assert "the options changed" in plan() and "the options changed" in plan("--odf", "--convention", "fsl")
    assert "the model changed" in plan("--odf", "--model", WORKFLOW.with_name("first-builtin.dtisynth"))
    next(Path("out").rglob("*param-md*.nii.gz")).unlink()
    assert "outputs are gone" in plan("--odf")
    link(t1, HEADS[1])
    assert "the input changed" in plan("--odf")

    assert list(Path("out").rglob("*param-odf*"))
    assert "sub-a: done" in dtisynth(*batch, "--participant_label", "a").stdout
    assert "finished before" in plan() and not list(Path("out").rglob("*model-cs*"))


def test_a_rerun_of_the_snakefile_does_what_is_left():
    options = "options=" + " ".join(QUICK)
    link("my bids/sub-a/anat/sub-a_T1w.nii.gz", HEADS[0])
    link("my bids/sub-b/anat/sub-b_T1w.nii.gz", WORKFLOW)
    assert snakemake(options, code=1) == ["a.done", "b.done"]
    assert statuses() == [["sub-a", "done"], ["sub-b", "failed"]]
    link("my bids/sub-b/anat/sub-b_T1w.nii.gz", HEADS[1])
    assert snakemake(options) == ["b.done"]
    assert set(pd.read_csv("out/regions.tsv", sep="\t").participant_id) == {"sub-a", "sub-b"}
    assert statuses() == [["sub-a", "done"], ["sub-b", "done"]]
    assert snakemake(options) == []


def test_the_snakefile_prepares_each_pair_and_trains_before_it_synthesizes():
    link("my bids/sub-c/anat/sub-c_T1w.nii.gz", t1_of("sub-03"))
    for ending in ("nii.gz", "bval", "bvec"):
        link(f"my bids/sub-c/dwi/sub-c_dwi.{ending}", dwi_of("sub-03_dir-AP", ending))
    settings = ["train=my bids", "model=tuned", "options=--voxel-size 6"]
    settings += ["train_options=--from builtin --target tensor --steps 1 --validate none --device cpu"]
    assert snakemake(*settings) == ["c.done", "c.prepared"]
    assert "tuned (sha256" in next(Path("out").rglob("*_mask.json")).read_text()
    assert snakemake(*settings) == []


def test_the_tables_hold_a_lesion_and_a_measured_scan_and_follow_reruns():
    link("bids/sub-c/anat/sub-c_T1w.nii.gz", t1_of("sub-03"))
    for ending in ("nii.gz", "bval", "bvec", "json"):
        link(f"bids/sub-c/dwi/sub-c_dwi.{ending}", dwi_of("sub-03_dir-AP", ending))
    link("bids/sub-c/dwi/sub-c_run-2_dwi.nii.gz", "never-fetched")
    link("bids/sub-p/anat/sub-p_T1w.nii.gz", DATA / "patients/stroke-2/t1.nii.gz")
    link("bids/sub-p/anat/sub-p_label-lesion_roi.nii.gz", DATA / "patients/stroke-2/lesion.nii.gz")
    batch = ["batch", "bids", "out", "participant", "--voxel-size", 3, "--space", "mni"]
    assert [person["outcome"] for person in report(*batch)["people"]] == ["done", "done"]
    assert "sub-c_run-2_dwi.nii.gz is not tabled" in Path("out/summary.tsv").read_text()

    tables = {name: pd.read_csv(f"out/{name}.tsv", sep="\t") for name in ("bundles", "profiles", "regions")}
    for (name, table), rows in zip(tables.items(), (61, 6100, 102), strict=True):
        assert set(table.columns) == set(json.loads(Path(f"out/{name}.json").read_text()))
        assert table.groupby(["scan", "data", "lesion_source"]).size().to_dict() == {
            ("sub-c_T1w", "synthetic", "none"): rows,
            ("sub-c_dwi", "measured", "none"): rows,
            ("sub-p_T1w", "synthetic", "given"): rows,
        }
    fa = tables["regions"].pivot(index="name", columns="scan", values="mean_fa")
    assert fa.corr().loc["sub-c_T1w", "sub-c_dwi"] > 0.7
    assert tables["bundles"].set_index(["scan", "bundle"]).status["sub-p_T1w", "arcuate-left"] == "cut"
    assert Path("out/sub-p/analysis/sub-p_space-MNI152NLin2009aSym_disconnection.nii.gz").exists()
    assert report("info", "out/sub-p")["maps"].count("to_mni_warp") == 1
    issues = json.loads(run("bids-validator-deno", "out", "--json").stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []

    whole = Path("out/profiles.tsv").read_bytes()
    Path("out/profiles.tsv").unlink()
    assert dtisynth(*batch).stdout.count("finished before") == 2
    assert Path("out/profiles.tsv").read_bytes() == whole
    link("bids/sub-c/dwi/sub-c_dwi.nii.gz", dwi_of("sub-03_dir-PA"))
    Path("out/sub-p/analysis/sub-p_regions.tsv").unlink()
    plan = dtisynth(*batch, "--dry-run").stdout
    assert plan == "sub-c: to do, a diffusion scan changed\nsub-p: to do, some outputs are gone\n"
