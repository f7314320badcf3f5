"""The workloads. A data set is a folder of Parquet files, one for each table, and `queries/`."""

import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from .environment import WORK, module_environment, note, python_with

Generate = Callable[[Path, float, Path], None]
"""Takes the fuselane binary, the scale and the folder to fill."""


@dataclass(frozen=True)
class Workload:
    data_set: str
    generate: Generate
    loaded: bool
    """Whether the tables are loaded first. Otherwise every query reads the files."""


@dataclass(frozen=True)
class Data:
    folder: Path
    tables: dict[str, Path]
    queries: dict[str, str]


def generate_tpch(fuselane: Path, scale: float, folder: Path) -> None:
    subprocess.run([fuselane, "bench", "generate", "--scale", str(scale), folder], check=True)


def generate_tpcds(_fuselane: Path, scale: float, folder: Path) -> None:
    python = python_with("requirements-tpcds.txt")
    command = [str(python), "-m", "fuselane_bench.tpcds", str(scale), str(folder)]
    subprocess.run(command, env=module_environment(), check=True)


def synthetic(name: str) -> Generate:
    def generate(fuselane: Path, scale: float, folder: Path) -> None:
        if name == "shuffled":
            generate_tpch(fuselane, scale, folder)
        python = sys.executable if find_spec("duckdb") else python_with("requirements.txt")
        command = [str(python), "-m", "fuselane_bench.synthetic", name, str(scale), str(folder)]
        subprocess.run(command, env=module_environment(), check=True)

    return generate


WORKLOADS = {
    "tpch": Workload("tpch", generate_tpch, loaded=True),
    "tpch-parquet": Workload("tpch", generate_tpch, loaded=False),
    "tpcds": Workload("tpcds", generate_tpcds, loaded=True),
    "orders": Workload("orders", synthetic("orders"), loaded=True),
    "orders-parquet": Workload("orders", synthetic("orders"), loaded=False),
    **{
        name: Workload(name, synthetic(name), loaded=True)
        for name in ("logs", "star", "shuffled", "clicks")
    },
    "clicks-parquet": Workload("clicks", synthetic("clicks"), loaded=False),
}


def prepare(workload: Workload, scale: float, fuselane: Path, parent: Path = WORK) -> Data:
    """Generates the data set, unless an earlier run did."""
    folder = parent.resolve() / f"{workload.data_set}-sf{scale:g}"
    if not folder.exists():
        note(f"Generating {folder}")
        partial = folder.with_name(folder.name + ".partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        workload.generate(fuselane, scale, partial)
        partial.rename(folder)
    tables = {path.stem: path for path in sorted(folder.glob("*.parquet"))}
    files = sorted(folder.glob("queries/*.sql"))
    queries = {path.stem: path.read_text().strip().rstrip(";") for path in files}
    return Data(folder, tables, queries)
