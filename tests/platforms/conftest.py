"""Pythons for other systems. The first use installs one, which takes a few minutes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def set_up(system, *programs):
    """The path that .ci/other-systems prints. The test skips if one of the programs is absent."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # uv is beside Python
    if missing := [name for name in programs if not shutil.which(name, path=path)]:
        pytest.skip(f"this needs {' and '.join(missing)}")
    words = "sh", ROOT / ".ci" / "other-systems", system
    options = {"env": os.environ | {"PATH": path}, "stdout": subprocess.PIPE, "text": True}
    return subprocess.run(words, check=True, **options).stdout.strip()


def _runner(python, folder):
    def run(*words, env=None):
        """Run that Python in `tmp_path`. By default it can reach no sound server."""
        nowhere = {"PULSE_SERVER": f"unix:{folder}/absent", "ALSA_CONFIG_PATH": os.devnull}
        result = subprocess.run(
            [python, *map(str, words)],
            cwd=folder,
            env=(env or os.environ | nowhere) | {"PYTHONPATH": str(ROOT)},
            input="",
            capture_output=True,
            text=True,
            errors="replace",
        )
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture
def windows(tmp_path):
    return _runner(set_up("windows", "wine", "micromamba", "uv"), tmp_path)


@pytest.fixture
def arm(tmp_path):
    return _runner(set_up("arm", "qemu-aarch64", "apt-get", "uv"), tmp_path)
