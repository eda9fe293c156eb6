"""`batch` as a BIDS App, and the Snakefile that spreads it over a cluster."""

import json
import re
from pathlib import Path

from support import DATA, PROGRAM, dtisynth, dwi_of, run, t1_of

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
