"""Raw files on disk, between their upload and their count. Nothing here outlives the job that counts it."""

import hashlib
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import select

from exchange.infra.ids import new_id
from exchange.infra.jobs.tables import UNFINISHED, Job
from exchange.market.core.context import Exchange

COUNT_JOB = "count_log"

_ABANDONED_AFTER_SECONDS = 3_600


class Upload:
    """A folder that holds one raw file, and the scratch files of reading it."""

    def __init__(self, exchange: Exchange, upload_id: str) -> None:
        self.id = upload_id
        self.folder = exchange.settings.uploads_dir / upload_id
        self.path = self.folder / "log"
        self.name: str | None = None
        self.handed_over = False

    def digest(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


@contextmanager
def new_upload(exchange: Exchange) -> Iterator[Upload]:
    """An empty upload, which is discarded at the end unless it was handed over to a job."""
    upload = Upload(exchange, new_id("upl"))
    upload.folder.mkdir(mode=0o700, parents=True)
    try:
        yield upload
    finally:
        if not upload.handed_over:
            upload.discard()


def discard_leftover_uploads(exchange: Exchange) -> None:
    """Remove what a crash left behind: files whose job has ended, and old ones that never had a job."""
    folders = list(exchange.settings.uploads_dir.glob("upl_*"))
    if not folders:
        return
    upload_id = Job.arguments["upload_id"].as_string()
    with exchange.database.read() as db:
        jobs = select(upload_id, Job.state).where(Job.kind == COUNT_JOB, upload_id.in_([f.name for f in folders]))
        states: dict[str, str] = dict(db.execute(jobs).all())
    for folder in folders:
        upload, state = Upload(exchange, folder.name), states.get(folder.name)
        if state not in UNFINISHED and (state or _idle_seconds(upload) > _ABANDONED_AFTER_SECONDS):
            upload.discard()


def _idle_seconds(upload: Upload) -> float:
    try:
        return time.time() - (upload.path if upload.path.exists() else upload.folder).stat().st_mtime
    except FileNotFoundError:
        return 0
