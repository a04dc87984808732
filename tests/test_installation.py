import json
import os
import subprocess
import sys


def test_the_wheel_runs_the_demo_outside_the_checkout(root, tmp_path):
    def python(*words, **options):
        return subprocess.run(
            [sys.executable, *words], cwd=tmp_path, check=True, stdout=subprocess.PIPE, **options
        ).stdout

    python("-m", "build", "--no-isolation", "--outdir", "dist", root)  # by way of the source archive
    python("-m", "zipfile", "--extract", next(tmp_path.glob("dist/*.whl")), "installed")
    installed = tmp_path / "installed"
    environment = os.environ | {"PYTHONPATH": str(installed)}
    assert {path.name.partition("-")[0] for path in installed.iterdir()} == {"ehubd", "ehubd_hil"}
    assert len(list(installed.glob("ehubd_hil/**/*.yaml"))) == len(list(root.glob("hil/**/*.yaml"))) > 0
    where = "import ehubd_hil, ehubd.site as s; print(ehubd_hil.__file__, s.site_path('nest'))"
    assert python("-c", where, env=environment).count(bytes(installed)) == 2
    result = json.loads(python("-m", "ehubd", "demo", "--hours", "0.5", "--json", env=environment))
    assert [cycle["source"] for cycle in result["cycles"]] == ["plan"]
