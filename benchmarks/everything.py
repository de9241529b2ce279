"""Every speed and memory benchmark, as the table of docs/performance.md. Run it on an idle machine."""

import subprocess
import sys
from pathlib import Path

print("| Work | parrel | Peer | Ratio | Target |\n|---|---|---|---|---|", flush=True)
for name in sys.argv[1:] or (
    "sampling",
    "frame",
    "scaling",
    "neumann",
    "farm",
    "decks",
    "fields",
    "random_fields",
    "large",
    "store",
):
    # Each in a process of its own, so that none inherits another's memory or threads.
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
