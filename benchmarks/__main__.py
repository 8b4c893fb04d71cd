"""A quick version of every benchmark, each in a process of its own: ``python -m benchmarks``."""

import os
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent


def commands():
    """The modules that have parts to run."""
    for path in sorted(FOLDER.glob("*/**/*.py")):
        if "\n    run(" in path.read_text():
            yield ".".join(path.relative_to(FOLDER.parent).with_suffix("").parts)


if __name__ == "__main__":
    failed, start = [], time.perf_counter()
    for module in commands():
        print(f"\n===== {module}, after {time.perf_counter() - start:.0f} s", flush=True)
        if subprocess.run([sys.executable, "-m", module], env=os.environ | {"QUICK": "1"}).returncode:
            failed.append(module)
    print(f"\nAll took {time.perf_counter() - start:.0f} s.")
    sys.exit(f"These stopped with an error: {', '.join(failed)}" if failed else 0)
