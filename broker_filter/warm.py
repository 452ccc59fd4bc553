"""Loads or compiles every kernel ahead of use. `python -m broker_filter.warm` fills the disk cache."""

from tempfile import NamedTemporaryFile

import numpy as np

from broker_filter.classifier import Classifier
from broker_filter.core.alert import avro_points
from broker_filter.core.context import Context
from broker_filter.core.lensfit import magnification
from broker_filter.core.lightcurve import Kind, LightCurve
from broker_filter.fitting.lens import fit_lens
from broker_filter.readers.alerts import Decoder


def warm(classifier: Classifier, decoder: Decoder) -> None:
    """Take a made-up lens through them all. It is long enough to be searched for parallax."""
    decoder.warm()
    mjd = 60_000 + np.arange(60.0)
    flux_njy = 1e5 * (magnification(mjd, t0=60_040, t_e=60, u0=0.1) - 1)
    curve = LightCurve(mjd, flux_njy, 1e3, ["g", "r"] * 30, kind=Kind.DETECTION, reference_flux_njy=1e5)
    classifier.classify(curve.merge(curve), Context(ra_deg=270.0, dec_deg=-29.0))
    fit_lens(curve, (270.0, -29.0))
    avro_points(curve._epochs)


if __name__ == "__main__":
    with NamedTemporaryFile("w", suffix=".csv") as variables:  # A catalogue has kernels of its own.
        print("ra,dec,type\n34.8,-3.0,M", file=variables, flush=True)
        warm(Classifier.load(known_variables=variables.name), Decoder())
