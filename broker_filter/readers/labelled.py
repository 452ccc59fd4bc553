"""Real curves with their labels, from a folder that holds `objects.parquet` and tables of points."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from broker_filter.core.lightcurve import LightCurve
from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables import read_curves

VARIABLES = ("agn", "be_star", "cv", "eclipsing", "lpv", "other", "periodic", "yso")
_COLUMNS = ("object_id", "label", "survey", "split")


class Labelled(NamedTuple):
    object_id: str
    label: str
    survey: str
    curve: LightCurve
    sublabel: str = ""


def read_labelled(data: Path, table: str, split: str) -> list[Labelled]:
    """The objects of one split that have points in `<table>.parquet`, in that file's order."""
    objects_path, points_path = data / "objects.parquet", data / f"{table}.parquet"
    for path in (objects_path, points_path):
        if not path.is_file():
            raise InvalidInputError(f"{data} has no {path.name}")
    objects = pd.read_parquet(objects_path)
    if missing := [column for column in _COLUMNS if column not in objects]:
        raise InvalidInputError(f"{objects_path} has no column {missing[0]!r}")
    objects["sublabel"] = objects["sublabel"].fillna("") if "sublabel" in objects else ""
    known = {row.object_id: row for row in objects[objects.split == split].itertuples()}
    return [
        Labelled(name, known[name].label, known[name].survey, curve, known[name].sublabel)
        for name, curve in read_curves(points_path)
        if name in known
    ]
