import numpy as np
import pandas as pd
import pytest

from broker_filter.core.lensfit import magnification

MJD = 59_000 + np.arange(0.0, 731.0, 5.0)


def _star(name, label, rng):
    if label == "microlensing":
        flux = magnification(MJD, rng.uniform(59_250, 59_480), rng.uniform(25, 40), rng.uniform(0.1, 0.4))
    else:
        flux = 1 + (0.5 if label == "lpv" else 0) * np.sin(MJD / rng.uniform(15, 30))
    mag = rng.normal(18 - 2.5 * np.log10(np.tile(flux, 2)), 0.02)
    points = {"time": np.tile(MJD, 2), "mag": mag, "magerr": 0.02, "band": np.repeat(["g", "r"], len(MJD))}
    return pd.DataFrame({"object_id": name, **points, "label": label})


@pytest.fixture(scope="session")
def survey():
    """Two years of 4 clear lenses, 6 pulsators and 30 steady stars, with a `label` column."""
    rng = np.random.default_rng(0)
    labels = ["microlensing"] * 4 + ["lpv"] * 6 + ["other"] * 30
    return pd.concat([_star(f"{number:03}", label, rng) for number, label in enumerate(labels)])


@pytest.fixture
def folder(survey, tmp_path, monkeypatch):
    """The working directory, with curves.csv and with objects.csv, in which every other object is `test`."""
    monkeypatch.chdir(tmp_path)
    survey.drop(columns="label").to_csv("curves.csv", index=False)
    objects = survey[["object_id", "label"]].drop_duplicates()
    objects.assign(split=["train", "test"] * 20).to_csv("objects.csv", index=False)
    return tmp_path
