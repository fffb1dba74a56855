"""A temporary environment for another library that a benchmark races, and that we do not depend on."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def peer_environment(packages: Sequence[str], interpreter: str = sys.executable) -> Iterator[Callable[..., bytes]]:
    """Yields a function that runs a module of this checkout there, with arguments, and returns its output."""
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "bin", "python")
        subprocess.run([interpreter, "-m", "venv", "--without-pip", folder], check=True)
        subprocess.run([*_installer(python), *packages], check=True)

        def run(module: str, *arguments: str) -> bytes:
            return subprocess.check_output([python, "-m", module, *arguments], cwd=Path(__file__).parents[1])

        yield run


def _installer(python: Path) -> list[str]:
    # `make install` keeps uv inside our own environment.
    if uv := shutil.which("uv") or shutil.which("uv", path=Path(sys.prefix, "installer", "bin")):
        return [uv, "pip", "install", "--quiet", "--compile-bytecode", "--python", str(python)]
    subprocess.run([python, "-m", "ensurepip"], stdout=subprocess.DEVNULL, check=True)
    return [str(python), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
