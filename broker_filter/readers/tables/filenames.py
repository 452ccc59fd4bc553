"""What a file's name says about the table in it."""

import re
from pathlib import Path
from typing import NamedTuple

_TABLE_NAME = re.compile(
    r".+\.([ct]sv|txt|dat|lc|phot|pysis|tbl|out(_\w+)?|ipac|ecsv|fits?|vot(able)?|xml|parquet|pq|jsonl?)(\.gz|\.bz2)?"
)
_KMTNET = re.compile(r"KMT[ACS]\d+_([IV])\b")  # Site, field and band: KMTA12_I.pysis.
_MOA_ALERT = re.compile(r"phot-[a-z]+\d+-([RV])-\d+-\d+")  # Field, band, chip and star: phot-gb5-R-3-1.dat.
_BAND_IN_NAME = re.compile(r"(?:^|[\d._-])(?:ztf_?|z)?([ugrizUBVRIJHK])(?=$|[._-])")  # OGLE_I, KCT01I, sn-zg.


class Hints(NamedTuple):
    """For a table that does not say these things itself."""

    object_id: str
    band: str = ""
    difference: bool = False
    perhaps_reversed: bool = False


def has_table_name(path: Path) -> bool:
    """For choosing among a folder's files. One that is asked for by name may have any."""
    return bool(_TABLE_NAME.fullmatch(path.name.lower())) and "readme" not in path.name.lower()


def hints_from(path: Path, *, with_any_band: bool = False) -> Hints:
    """`with_any_band` takes a lone band letter for the band, as befits one of an object's several files."""
    stem = Path(re.sub(r"\.(gz|bz2)$", "", path.name)).stem
    if stem == "phot":  # OGLE keeps each event's phot.dat, in I, in a folder with the event's name.
        return Hints(f"{path.absolute().parent.name}/phot", "I")
    if match := _MOA_ALERT.fullmatch(stem):
        return Hints(stem, match[1], difference=True)
    letters = _KMTNET.findall(stem) or (_BAND_IN_NAME.findall(path.name) if with_any_band else [])
    return Hints(stem, letters[-1] if letters else "", perhaps_reversed="KMT" in stem.upper())
