"""The wheel carries the grammar, the library, the examples and the report's page."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parent.parent


def test_wheel_works_outside_the_checkout_with_nowhere_to_cache(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site, work = tmp_path / "site", tmp_path / "work"
    zipfile.ZipFile(wheel).extractall(site)
    work.mkdir()
    # Files where the cache folders would go make them unwritable, even for root.
    for blocked in (tmp_path / "home", *(folder.parent / "__pycache__" for folder in site.rglob("__init__.py"))):
        blocked.touch()
    environment = {"PATH": os.defpath, "PYTHONPATH": str(site), "HOME": str(tmp_path / "home")}

    def python(*arguments):
        done = subprocess.run([sys.executable, *arguments], cwd=work, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert python("-c", "import spn; print(spn.__file__)").startswith(str(site))
    python("-m", "spn", "example", "safety_loop", "-o", "loop.spn")
    assert "0.000218325" in python("-m", "spn", "solve", "loop.spn")
    python("-m", "spn", "draw", "loop.spn", "--net", "-o", "loop.svg")
    assert "sensor[3]" in (work / "loop.svg").read_text(encoding="utf-8")
    assert "0.23307" in python("-m", "spn", "solve", str(ROOT / "tests/models/kanban.spn"), "--set", "cards=3")
    assert (site / "spn/views/report.html").is_file()
