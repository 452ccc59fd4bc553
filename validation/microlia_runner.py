# mypy: ignore-errors
"""Runs under MicroLIA's Python. Each line in is a curve; each line out is its probabilities and the CPU time.

Given a JSON file of cadences, it first trains MicroLIA for them. Otherwise it uses the model that it ships.
"""

import io
import json
import random
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from MicroLIA import ensemble_model

ZERO_POINT = 22  # As in its tests. Its simulated errors are then 0.02 mag at magnitude 18.
SHIPPED = Path(ensemble_model.__file__).with_name("test")
SIMULATIONS_PER_CLASS = 200


def shipped():
    """Trained on simulations of OGLE-IV. It must pass its own test, whatever versions are installed."""
    model = ensemble_model.Classifier(clf="xgb")
    model.load(str(SHIPPED / "test_model_xgb"))
    model.model.set_params(n_jobs=1)
    classes = ("CV", "LPV", "ML", "RRLYR")
    if abs(predict(model, classes, np.loadtxt(SHIPPED / "test_ogle_lc.dat").T[:3])["ML"] - 0.99756) > 0.001:
        sys.exit("MicroLIA fails its own test")
    return model, classes


def trained_for(cadences):
    """MicroLIA's own recipe: its simulations of five classes at a survey's times, and its random forest."""
    from MicroLIA import training_set

    random.seed(0)
    np.random.seed(0)  # noqa: NPY002 - It draws from the global generator.
    inputs, labels = training_set.create(
        [np.array(times) for times in cadences],
        max_mag=20,
        zp=ZERO_POINT,
        n_class=SIMULATIONS_PER_CLASS,
        save_file=False,
    )
    model = ensemble_model.Classifier(inputs, labels, clf="rf", impute=True)
    model.create()
    return model, model.model.classes_.tolist()


def predict(model, classes, columns):
    return dict(zip(classes, map(float, model.predict(*columns, zp=ZERO_POINT)[:, 1]), strict=True))


def main():
    replies, sys.stdout = sys.stdout, io.StringIO()  # It prints as it works.
    warnings.simplefilter("ignore")
    model, classes = trained_for(json.loads(Path(sys.argv[1]).read_text())) if sys.argv[1:] else shipped()
    for line in sys.stdin:
        columns = np.array(json.loads(line))
        start = time.process_time()
        try:
            probabilities = predict(model, classes, columns)
        except (ValueError, IndexError):  # Some of its features can fail on an odd curve.
            probabilities = {}
        print(json.dumps([probabilities, time.process_time() - start]), file=replies, flush=True)


if __name__ == "__main__":
    main()
