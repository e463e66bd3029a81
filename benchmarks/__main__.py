"""Run the benchmarks. Each bench_NAME.py has a `main` that prints its tables in Markdown."""

import argparse
import importlib
from pathlib import Path

from benchmarks.measure import MissingPeer

NAMES = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*"))

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)} (default: all)")
chosen = parser.parse_args().names or NAMES
if unknown := set(chosen) - set(NAMES):
    parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
for name in chosen:
    print(f"\n## {name}", flush=True)
    try:
        importlib.import_module(f"benchmarks.bench_{name}").main()
    except MissingPeer as missing:
        print(f"Not run: {missing}")
