"""Run the named benchmarks, or all of them. Each is a module `bench_<name>` with a `main()`."""

import importlib
import sys
from pathlib import Path


def main(wanted):
    names = [
        path.stem.removeprefix("bench_")
        for path in sorted(Path(__file__).parent.glob("bench_*.py"))
    ]
    if unknown := set(wanted) - set(names):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from {', '.join(names)}.")
    for name in wanted or names:
        module = importlib.import_module(f"benchmarks.bench_{name}")
        print(f"\n## {name}: {module.__doc__.splitlines()[0]}\n", flush=True)
        module.main()


if __name__ == "__main__":
    main(sys.argv[1:])
