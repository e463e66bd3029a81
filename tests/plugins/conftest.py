import os
import shutil
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="module", autouse=True)
def strict_compiler():
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("these tests need Linux and cc")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CC", f"{os.environ.get('CC', 'cc')} -Wall -Wextra -Werror")
        yield


@pytest.fixture(scope="session")
def require():
    """Skip unless these programs and paths exist."""

    def require(*needed):
        if missing := [n for n in needed if not (shutil.which(n) or Path(n).exists())]:
            pytest.skip(f"this needs {' and '.join(map(str, missing))}")

    return require
