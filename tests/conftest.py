from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from deblur_cli.tuning import tune_process

tune_process()  # before numpy loads: the tests run side by side

from deblur_cli.cli.main import run  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. The first argument is split at spaces, and the rest are taken as they are."""

    def call(words, *arguments, status=0):
        capsys.readouterr()
        found = run([*words.split(), *map(str, arguments)])
        out, err = capsys.readouterr()
        assert status is None or found == status, err
        assert "Traceback" not in err
        assert "unexpected" not in err, err
        return SimpleNamespace(status=found, out=out, err=err)

    return call
