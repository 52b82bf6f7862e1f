"""The `hearthflex` command: finds the modules under `commands/`, and turns bad input into exit code 2."""

import importlib
import io
import os
import pkgutil
import sys
from types import ModuleType

import typer

from drivers.errors import InputError
from hearthflex import commands

EXTRA_OF_MODULE = {
    "matplotlib": "plots",
    "numba": "fleet",
    "highspy": "fleet",
    "dask": "fleet",
    "distributed": "fleet",
}


def build_group(package: ModuleType, summary: str | None) -> typer.Typer:
    """Each module's `command` function becomes a command, and each sub-package a group."""
    group = typer.Typer(
        help=summary, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    group.callback()(lambda: None)  # stays a group even with a single command
    for entry in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{entry.name}")
        name = entry.name.replace("_", "-")
        if entry.ispkg:
            group.add_typer(build_group(module, module.__doc__), name=name)
        else:
            group.command(name)(module.command)
    return group


def main() -> None:
    # The matrices are small: BLAS threads would only cost memory and time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # an ASCII or Latin-1 locale has no "°C" or "≥"
            stream.reconfigure(errors="backslashreplace" if stream is sys.stderr else "replace")
    app = build_group(commands, "Plan a home's heating, hot water, battery and PV against prices and calls.")
    try:
        app(prog_name="hearthflex")
    except InputError as error:
        print(f"hearthflex: {error}", file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        extra = EXTRA_OF_MODULE.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        print(f"hearthflex: this needs {error.name}: install the extra '{extra}' or 'all'", file=sys.stderr)
        sys.exit(2)
