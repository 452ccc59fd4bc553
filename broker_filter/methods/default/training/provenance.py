"""What a bundle was made from, for its manifest."""

import hashlib
import subprocess
from collections.abc import Iterable
from pathlib import Path

TABLES = ("objects.parquet", "photometry.parquet")


def provenance(folders: Iterable[Path], seed: int) -> dict[str, object]:
    """The commit is None outside a checkout, and ends in `-dirty` if the code has changed since."""
    digest = hashlib.sha256()
    for folder in folders:
        for table in TABLES:
            digest.update((folder / table).read_bytes())
    return {"commit": _commit(), "data_sha256": digest.hexdigest(), "seed": seed}


def _commit() -> str | None:
    here = Path(__file__)

    def git(*arguments: str) -> str:
        return subprocess.check_output(
            ["git", *arguments], cwd=here.parent, text=True, stderr=subprocess.DEVNULL
        )

    try:
        git("ls-files", "--error-unmatch", here.name)  # An installed copy may lie inside another repository.
        return git("describe", "--always", "--dirty", "--abbrev=40", "--exclude=*").strip()
    except (OSError, subprocess.CalledProcessError):
        return None
