import os
import subprocess
import sys


def test_output_in_an_ascii_locale_does_not_fail(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "ascii:strict"}
    command = [sys.executable, "-m", "hearthflex", "init", tmp_path / "hüs.toml"]
    done = subprocess.run(command, env=environment, capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"h?s.toml" in done.stdout
