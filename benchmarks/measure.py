"""Run a job in a process of its own while watching its memory, and report records."""

import argparse
import json
import os
import pickle
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

import psutil

from benchmarks.records import Job, Record
from wdn_epanet.parallel.process import ONE_THREAD

ROOT = Path(__file__).resolve().parent.parent
SAMPLE_S = 0.1
GRACE_S = 120  # for start-up and for judging, on top of twice the time limit
PACKAGES = ("wdn-epanet", "highspy", "numpy", "scipy", "wntr", "pyscipopt")


def measure(job: Job) -> Record:
    """Run one job. Its peak memory is the largest sum of the resident sets of its process and all their children."""
    print(f"{job.study}: {job.solver}, {job.sizing}, {job.workers} workers", file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "job.pickle")
        exchange.write_bytes(pickle.dumps(job))
        search_path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        child = psutil.Popen(
            [sys.executable, "-m", "benchmarks.solve", str(exchange)],
            env=os.environ | ONE_THREAD | {"PYTHONPATH": search_path},
            stdout=subprocess.DEVNULL,
        )
        peak_bytes = 0
        deadline = time.monotonic() + 2 * job.time_limit + GRACE_S
        try:
            while child.poll() is None and time.monotonic() < deadline:
                peak_bytes = max(peak_bytes, sum(_resident_bytes(member) for member in _family(child)))
                time.sleep(SAMPLE_S)
        finally:
            code = child.poll()
            for member in _family(child):
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            child.wait()
        failure = "it did not stop" if code is None else f"it failed with exit code {code}"
        record: Record = pickle.loads(exchange.read_bytes()) if code == 0 else Record(job, remark=failure)
    record.peak_mb = peak_bytes / 2**20
    return record


def _family(process: psutil.Process) -> list[psutil.Process]:
    try:
        return [process, *process.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def _resident_bytes(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.NoSuchProcess:
        return 0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def command_line(description: str | None, time_limit: float, gap_percent: float) -> argparse.ArgumentParser:
    """Return a parser with the options that every benchmark has."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--sizing", choices=("split", "single"), default="split", help="how pipes are sized")
    parser.add_argument("--time-limit", type=float, default=time_limit, help="seconds for each run")
    parser.add_argument("--gap", type=float, default=gap_percent, help="the gap, in percent, at which a run stops")
    parser.add_argument("--workers", type=int, default=cores(), help="processes for each run")
    parser.add_argument("--seed", type=int, default=0, help="of every solver")
    parser.add_argument("--json", type=Path, help="write the records, with cost and gap against time, to this file")
    return parser


def find_studies(paths: Iterable[Path]) -> list[Path]:
    """Return the study files that are named, and those under the folders that are named."""
    studies = []
    for path in paths:
        found = [path] if path.is_file() else sorted(path.rglob("*.toml"))
        if not found:
            sys.exit(f"{path} is neither a study file nor a folder that holds one")
        studies += found
    return studies


def study_name(job: Job) -> str:
    path = Path(job.study).resolve()
    return path.parent.name if path.stem == "study" else f"{path.parent.name} ({path.stem})"


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
        processor = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    memory_gib = psutil.virtual_memory().total / 2**30
    return f"{processor}, {cores()} cores, {memory_gib:.0f} GiB, {platform.system()}; {', '.join(versions)}"


def save(path: Path | None, records: Iterable[Record]) -> None:
    if path is not None:
        runs = [asdict(record) | {"gap_percent": record.gap_percent, "gaps": record.gaps()} for record in records]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"hardware": hardware(), "runs": runs}, allow_nan=False) + "\n", encoding="utf-8")


def figure(value: float | None, form: str, unit: str = "") -> str:
    return "none" if value is None else f"{value:{form}}{unit}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(cell.replace('|', '/') for cell in line)} |\n" for line in lines)
