"""The wheel and the .deb, each installed outside the checkout."""

import gzip
import os
import re
import shutil
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from support import PROGRAM, dtisynth, load, run

SCRIPTS = Path(__file__).resolve().parents[2] / "assets/packaging"


@pytest.fixture(autouse=True)
def packages_go_here(tmp_path, monkeypatch):
    monkeypatch.setenv("PACKAGES", str(tmp_path))


def assert_demo_runs(program):
    run(program, "demo", "--no-window", "-o", "demo")
    fa = load("demo/fa.nii.gz")
    assert 0.15 < fa[load("demo/mask.nii.gz") > 0].mean() < 0.35


@pytest.mark.skipif(Path(PROGRAM).parent.name != "release", reason="without Cargo's folder all would be compiled anew")
def test_the_wheel_installs_with_pip(tmp_path, monkeypatch):
    monkeypatch.setenv("CARGO_TARGET_DIR", str(Path(PROGRAM).parents[1]))
    run(SCRIPTS / "wheel", "--compression-level", 1)
    (wheel,) = tmp_path.glob("dtisynth-*-py3-none-manylinux*.whl")
    assert {"LICENSE", "NOTICE.md"} <= {Path(name).name for name in zipfile.ZipFile(wheel).namelist()}
    run(sys.executable, "-m", "venv", "--without-pip", "environment")
    run(sys.executable, "-m", "pip", "--python", "environment", "install", "--no-index", "--no-deps", wheel)
    assert_demo_runs(tmp_path / "environment/bin/dtisynth")

    # The module must find its own program. nibabel and pytest are borrowed from this environment.
    monkeypatch.delenv("DTISYNTH")
    monkeypatch.setenv("PYTHONPATH", sysconfig.get_path("purelib"))
    shutil.copy(Path(__file__).with_name("python_module.py"), "test_module.py")
    run(tmp_path / "environment/bin/python", "-m", "pytest", "test_module.py")


@pytest.mark.skipif(not shutil.which("dpkg"), reason="needs Debian or Ubuntu")
def test_the_deb_installs_with_its_desktop_entry_manual_and_completions(tmp_path, monkeypatch):
    monkeypatch.setenv("DPKG_DEB_COMPRESSOR_TYPE", "none")
    monkeypatch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin:/sbin")
    run(SCRIPTS / "deb")
    (deb,) = tmp_path.glob("dtisynth_*.deb")
    assert "Inst dtisynth" in run("apt-get", "install", "--simulate", "--no-install-recommends", deb).stdout

    root = tmp_path / "root"
    (root / "var/lib/dpkg").mkdir(parents=True)
    run("dpkg", "--root", root, "--log=/dev/null", "--force-not-root,depends", "--install", deb)
    assert_demo_runs(root / "usr/bin/dtisynth")
    share = root / "usr/share"
    run("desktop-file-validate", share / "applications/dtisynth.desktop")
    assert (share / "icons/hicolor/256x256/apps/dtisynth.png").read_bytes().startswith(b"\x89PNG")
    assert "McGill" in (share / "doc/dtisynth/copyright").read_text()
    completions = share / "bash-completion/completions/dtisynth"
    assert "dtisynth" in run("bash", "-c", 'source "$0" && complete -p dtisynth', completions).stdout

    front = gzip.decompress((share / "man/man1/dtisynth.1.gz").read_bytes()).decode().replace("\\-", "-")
    named = set(re.findall(r"(dtisynth-[a-z-]+)\(1\)", front))
    assert {f"{name}.1.gz" for name in named} == {page.name for page in share.glob("man/man1/dtisynth-*")}
    assert "--odf" in run("man", "--manpath", share / "man", "--encoding", "ascii", "dtisynth-synth").stdout


def test_the_manual_refuses_an_unknown_command():
    assert "no command called" in dtisynth("manual", "sinth", code=1).stderr
