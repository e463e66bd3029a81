import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import soundfile

ROOT = Path(__file__).parents[1]


def test_wheel_runs_outside_the_checkout_and_writes_nothing_beside_itself(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    site = tmp_path / "site"
    zipfile.ZipFile(wheel).extractall(site)
    installed = set(site.rglob("*"))
    wanted = {p for p in (ROOT / "fdengine").rglob("*.*") if "__pycache__" not in p.parts}
    assert {site / path.relative_to(ROOT) for path in wanted} <= installed

    soundfile.write(tmp_path / "in.wav", np.full(100, 0.5), 8000)
    program = (
        "import fdengine as fd; print(fd.__file__);"
        "fd.render('in.wav', 'out.wav', fd.Delay(samples=3))"
    )
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    ran = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)
    assert ran.decode().startswith(str(site))
    assert soundfile.read(tmp_path / "out.wav")[0].tolist() == [0] * 3 + [0.5] * 100
    assert set(site.rglob("*")) == installed  # so its folder may be read-only
