"""Open each recipe as a notebook, and run it in a Jupyter kernel.

    python -m tests.notebooks [NAME ...]

Too slow for pytest, which runs the recipes as scripts. Here they have few replications, so this
checks that they run and show figures, and not what they find.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import jupytext
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

RECIPES = {path.stem: path for path in sorted(Path(__file__).parents[1].glob("recipes/*.py"))}
REPLICATIONS = "20"


def count_figures(recipe: Path) -> int:
    """Run a recipe in an empty folder, and count the figures that its cells show."""
    notebook = jupytext.read(recipe)
    with tempfile.TemporaryDirectory() as folder:
        environment = {"CLIMEXT_REPLICATIONS": REPLICATIONS, **os.environ, "CLIMEXT_OUTPUT": folder}
        environment.pop("MPLBACKEND", None)  # leave the kernel its inline figures
        if "CLIMEXT_DATA" in environment:
            environment["CLIMEXT_DATA"] = str(
                Path(os.environ["CLIMEXT_DATA"]).expanduser().resolve()
            )
        # With no folders to search, the kernel is this interpreter's, whatever the user installed.
        kernel = AsyncKernelManager(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            transport="ipc",
            ip=str(Path(folder, "kernel")),
        )
        client = NotebookClient(notebook, km=kernel, timeout=600)
        client.execute(cwd=folder, env=environment, cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(RECIPES):
        sys.exit(f"No recipe {', '.join(sorted(unknown))}. Choose from {', '.join(RECIPES)}.")
    failed = False
    for name in names or RECIPES:
        start = time.perf_counter()
        try:
            figures = count_figures(RECIPES[name])
        except CellExecutionError as error:
            print(error, file=sys.stderr)
            figures = 0
        failed |= not figures
        outcome = f"{figures} figures" if figures else "FAILED"
        print(f"{name}: {outcome}, {time.perf_counter() - start:.0f} s", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
