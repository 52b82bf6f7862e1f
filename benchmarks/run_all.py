"""Runs the benchmarks in this folder one after another, each with its defaults. `make bench` runs this.

    python benchmarks/run_all.py [--list] [NAME ...]

To give one of them options, run it by itself.
"""

import argparse
import resource
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve()


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    scripts = {path.stem: path for path in sorted(HERE.parent.glob("*.py")) if path != HERE}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(scripts), metavar="NAME", help="by default, all")
    parser.add_argument("--list", action="store_true", help="name them, and run none")
    options = parser.parse_args()
    if unknown := set(options.names) - set(scripts):
        parser.error(f"there is no benchmark {min(unknown)!r}; choose from {', '.join(scripts)}")
    if options.list:
        print(*options.names, sep="\n")
        return
    failed = []
    for name in options.names:
        print(f"\n## {name}\n", flush=True)
        began, cpu_s = time.monotonic(), children_cpu_s()
        if subprocess.run([sys.executable, scripts[name]], check=False).returncode:
            failed.append(name)
        took = f"{time.monotonic() - began:.0f} s, and {children_cpu_s() - cpu_s:.0f} s of CPU time"
        print(f"\n{name} took {took}.", flush=True)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
