import gc
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

gc.set_threshold(100_000)  # Numba makes objects by the hundred thousand, and none is garbage

ROOT = Path(__file__).parents[1]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_audio():
    """The folder of public recordings and format samples, which is kept beside the project."""
    folder = ROOT.parent / "shared" / "audio"
    if not folder.is_dir():
        pytest.skip("the public audio files are not beside the project")
    return folder


@pytest.fixture
def cli(tmp_path):
    """Run the real program in `tmp_path`. Whatever it is given, it shows no traceback."""

    def run(*words, **options):
        result = subprocess.run(
            [sys.executable, "-m", "fdengine", *map(str, words)],
            **{"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 240, **options},
        )
        assert "Traceback" not in str(result.stderr), result.stderr
        return result

    return run


@pytest.fixture
def demo(tmp_path, monkeypatch, capsys):
    """Run a script of demos/ in `tmp_path`, and return what it printed."""
    import runpy

    def run(name):
        script = str(ROOT / "demos" / f"{name}.py")
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("MPLBACKEND", "Agg")
        monkeypatch.setattr(sys, "argv", [script])
        runpy.run_path(script, run_name="__main__")
        return capsys.readouterr().out

    return run
