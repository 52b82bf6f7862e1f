"""EMHASS, in an environment and a process of its own."""

import json
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

from speed.house import Powers
from speed.timing import Spent

VERSION = "0.18.7"
VARIABLE = "EMHASS_VENV"


def add_option(parser):
    parser.add_argument(
        "--peer",
        type=Path,
        default=os.environ.get(VARIABLE) or None,
        metavar="VENV",
        help=f"a virtual environment that holds emhass=={VERSION}; by default ${VARIABLE}",
    )


def interpreter(parser, venv):
    """None, with a note, when no environment is named."""
    if venv is None:
        print(f"Without EMHASS: set {VARIABLE} to compare (see docs/speed.md).", file=sys.stderr)
        return None
    if not any(venv.glob(f"lib/*/site-packages/emhass-{VERSION}.dist-info")):
        parser.error(f"{venv} is no virtual environment that holds emhass=={VERSION}")
    return venv.absolute() / "bin" / "python"


class Peer:
    def __init__(self, python, on_off):
        self.statuses, self.memory_mib = Counter(), []
        self._process = subprocess.Popen(
            [python, "-P", "-m", "speed.inside_emhass", "on_off" if on_off else "modulating"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])},
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()

    def replan(self, step, state, forecast):
        """The time is taken inside its process, so the pipe does not count."""
        question = [step, state, [column.tolist() for column in forecast]]
        print(json.dumps(question), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"EMHASS gave no plan at step {step}")
        answer = json.loads(line)
        self.statuses[answer["status"]] += 1
        self.memory_mib.append(answer["memory_mib"])
        return [Powers(*row) for row in answer["powers"]], Spent(*answer["spent"])
