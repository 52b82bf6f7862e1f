import subprocess
import sys

import pytest

HEAVY = {"numpy", "scipy", "osqp", "pandas", "matplotlib", "numba", "aiohttp", "pymodbus"}


def loaded_by(code):
    """The modules that have really been run, and what the code printed."""
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n{code}"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(done.stderr.split()), done.stdout


@pytest.mark.parametrize("words", [[], ["aggregator", "coordinate"]])
def test_help_loads_no_numpy(words):
    modules, said = loaded_by(f"sys.argv[1:] = {[*words, '--help']}; from hearthflex.cli import main; main()")
    assert "Usage" in said
    assert "hearthflex.commands.run" in modules
    assert not modules & HEAVY


def test_daemon_loads_nothing_that_only_studies_and_fallbacks_need():
    modules, _ = loaded_by(
        "from hearthflex.lean_numpy import defer_unused_parts; defer_unused_parts()\n"
        "import controller.daemon, controller.owner, controller.dashboard.app"
    )
    assert "osqp" in modules
    assert not modules & {"scipy.optimize", "scipy.linalg", "pandas", "matplotlib", "numba", "amqtt", "rich"}
    assert not modules & {"numpy.f2py.crackfortran", "unittest"}


def test_deferred_part_of_numpy_loads_when_it_is_used():
    modules, _ = loaded_by(
        "from hearthflex.lean_numpy import defer_unused_parts; defer_unused_parts()\n"
        "import scipy.optimize, numpy; numpy.testing.assert_equal(1, 1)"
    )
    assert "unittest" in modules
