from functools import cache

import pytest
from click.testing import CliRunner
from hypothesis import settings

import surefilter as sf
from surefilter._cli import main
from surefilter._parts.registry import registry

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture(scope="session")
def designed():
    """The design of an example, made once. Without its plugin the test is skipped."""

    @cache
    def design(name):
        if registry().absence(name.partition("/")[0]):
            pytest.skip("its plugin is not installed")
        return sf.design(name)

    return design
