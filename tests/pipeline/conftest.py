import sys
from types import SimpleNamespace

import pytest

from relit.cli.main import main
from tests.support.fake_stages import FakeStages, make_source


@pytest.fixture
def fakes(monkeypatch):
    fakes = FakeStages()
    monkeypatch.setattr("relit.pipeline.execution.release_memory", lambda: None)  # slow once other tests load torch
    monkeypatch.setattr("relit.pipeline.preflight.check_anchor_pixels", lambda *_: None)  # the stand-ins have no photos
    for name, module in fakes.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    return fakes


@pytest.fixture
def call(capsys, monkeypatch):
    """Run the command in this process, and check its exit code."""
    monkeypatch.delenv("RELIT_BUNDLE", raising=False)

    def call(*arguments, code=0):
        capsys.readouterr()
        found = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert found == code, err
        return SimpleNamespace(out=out, err=err)

    return call


@pytest.fixture
def source(tmp_path):
    return make_source(tmp_path / "source")


@pytest.fixture
def root(tmp_path):
    return tmp_path / "bundle"


@pytest.fixture
def finished(fakes, call, source, root):
    """A bundle in which every stand-in has run."""
    call("run", source, root)
    fakes.take_calls()
    return root
