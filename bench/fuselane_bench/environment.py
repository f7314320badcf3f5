"""Where things are kept, and how the peers and Fuselane get there."""

import os
import subprocess
import sys
from pathlib import Path

BENCH = Path(__file__).resolve().parent.parent
ROOT = BENCH.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
WORK = TARGET / "bench"


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def python_with(requirements: str) -> Path:
    """The Python of a virtual environment that has the packages in a requirements file."""
    wanted = BENCH / requirements
    folder = WORK / f"venv-{wanted.stem}"
    python, installed = folder / "bin" / "python", folder / "installed.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        note(f"Installing {requirements} into {folder}")
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", wanted], check=True)
        installed.write_text(wanted.read_text())
    return python


def build_fuselane() -> Path:
    subprocess.run(["cargo", "build", "--release", "--bin", "fuselane"], cwd=ROOT, check=True)
    return TARGET / "release" / "fuselane"


def build_script_generator() -> Path:
    subprocess.run(["cargo", "build", "--example", "fast_path_script"], cwd=ROOT, check=True)
    return TARGET / "debug" / "examples" / "fast_path_script"


def module_environment() -> dict[str, str]:
    """The environment in which another Python finds this package."""
    paths = [str(BENCH), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}


def available_threads() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
