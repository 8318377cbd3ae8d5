"""The folder that a benchmark writes to. A run counts once its record is there, so that is written last."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path

from invgym.envs.registry import BUILT_IN
from invgym.errors import InputError
from invgym.files import replacing, write_text
from invgym.studies.benchmark.records import FORMAT, Job, Outcome, Record
from invgym.studies.suites import INSTANCES

LONGEST_NAME = 60
DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # names that Windows keeps for itself
KINDS = ("optimum", "heuristic", "agent")
LISTED = {name: place for place, name in enumerate((*BUILT_IN, *INSTANCES))}


def file_name(text: str) -> str:
    """`text` itself if that is safe on every file system, and else its safe part with a digest."""
    safe = re.sub(r"[^A-Za-z0-9_]+", "-", text)[:LONGEST_NAME].strip("-")
    if safe and safe == text and not DEVICES.fullmatch(text):
        return text
    return f"{safe}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")


def stem(job: Job) -> str:
    seed = "" if job.seed is None else f"-seed{job.seed}"
    return f"{file_name(job.scenario.name)}/{file_name(job.agent)}{seed}"


def in_order(records: Iterable[Record]) -> list[Record]:
    """An order that does not depend on which run finished first, or on which command made it."""

    def place(record: Record) -> tuple[int, str, int, str, int]:
        job, name = record.job, record.job.scenario.name
        return LISTED.get(name, len(LISTED)), name, KINDS.index(job.kind), job.agent, job.seed or 0

    return sorted(records, key=place)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.table, self.report = folder / "results.csv", folder / "report.html"

    def record_path(self, job: Job) -> Path:
        return self.folder / "runs" / f"{stem(job)}.json"

    def weights_path(self, job: Job) -> Path:
        return self.folder / "weights" / f"{stem(job)}.zip"

    def picture_path(self, job: Job) -> Path:
        return self.folder / "pictures" / f"{stem(job)}.png"

    def records(self, warn: Callable[[str], None] = lambda text: None) -> list[Record]:
        """Every record there. One that is damaged or misplaced is left out, and so its run is made again."""
        found = []
        for path in self.folder.glob("runs/*/[!.]*.json"):  # a kill can leave a hidden scratch file
            record = _read(path)
            if record and self.record_path(record.job) == path:
                found.append(record)
            else:
                warn(f"{path} is {'a copy of another record' if record else 'damaged'}, and is left out")
        return in_order(found)

    def add(self, outcome: Outcome) -> None:
        job = outcome.record.job
        for path, content in ((self.weights_path(job), outcome.weights), (self.picture_path(job), outcome.picture)):
            if content is None:
                path.unlink(missing_ok=True)
            else:
                write_bytes(path, content)
        write_text(self.record_path(job), outcome.record.to_json())

    def set_aside(self, jobs: Iterable[Job]) -> Path:
        """Move these jobs' files to a new benchmark folder inside this one, and return it."""
        folders = (self.folder / "superseded" / str(number) for number in count(1))
        aside = next(folder for folder in folders if not folder.exists())
        for job in jobs:
            for path in self.record_path(job), self.weights_path(job), self.picture_path(job):
                if path.exists():
                    target = aside / path.relative_to(self.folder)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    path.replace(target)
        return aside


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def _read(path: Path) -> Record | None:
    try:
        document = json.loads(path.read_bytes())
        if (version := document["format"]) == FORMAT:
            return Record.model_validate(document)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        return None
    raise InputError(f"{path} has format {version!r}, and this invgym reads format {FORMAT}; upgrade invgym")
