"""`python -m broker_filter.warm` compiles every kernel into the disk cache."""

from tempfile import NamedTemporaryFile

from broker_filter.classifier import Classifier
from broker_filter.readers.alerts import Decoder
from broker_filter.service.warming import warm

if __name__ == "__main__":
    with NamedTemporaryFile("w", suffix=".csv") as variables:  # A catalogue has kernels of its own.
        print("ra,dec,type\n34.8,-3.0,M", file=variables, flush=True)
        warm(Classifier.load(known_variables=variables.name), Decoder())
