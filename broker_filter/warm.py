"""Loads or compiles every kernel ahead of use. `python -m broker_filter.warm` fills the disk cache."""

import numpy as np

from broker_filter.classifier import Classifier
from broker_filter.core.lensfit import magnification
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.fitting.lens import fit_lens
from broker_filter.readers.alerts import Decoder


def warm(classifier: Classifier, decoder: Decoder) -> None:
    """Take a made-up lens through them all."""
    decoder.warm()
    mjd = 60_000 + np.arange(60.0)
    flux_njy = 1e5 * (magnification(mjd, t0=60_040, t_e=10, u0=0.2) - 1)
    curve = LightCurve(mjd, flux_njy, 1e3, ["g", "r"] * 30, kind=Kind.DETECTION, reference_flux_njy=1e5)
    classifier.classify(curve.merge(curve))
    fit_lens(curve)


if __name__ == "__main__":
    warm(Classifier.load(), Decoder())
