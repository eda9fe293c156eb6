from pathlib import Path

import pytest
from support import dtisynth, dwi_of, t1_of


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def measured(tmp_path_factory) -> Path:
    """Tensors and ODFs fitted to sub-02's second scan."""
    folder = tmp_path_factory.mktemp("measured")
    assert "flipped" not in dtisynth("fit", dwi_of("sub-02_run-2"), "--odf", "-o", folder).stderr
    return folder


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory) -> Path:
    """Tensors and ODFs synthesized from sub-03's T1w."""
    folder = tmp_path_factory.mktemp("synthetic")
    dtisynth("synth", t1_of("sub-03"), "--odf", "-o", folder)
    return folder
