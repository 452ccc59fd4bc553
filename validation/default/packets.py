"""Real alert packets, scored from an empty store as the service would."""

from collections import defaultdict
from pathlib import Path

import pandas as pd
from numpy.random import Generator

from benchmarks.table import markdown
from broker_filter import Classifier, Label
from broker_filter.core.history import History
from broker_filter.evaluation.intervals import Share
from broker_filter.offline.objects import PacketObject
from broker_filter.plotting import plot_object
from broker_filter.readers.alerts import Decoder
from broker_filter.readers.alerts.files import read_messages
from validation.pages import ROOT

PLOTS = ROOT / "build" / "lens-alerts"


def measure(data: Path, rng: Generator) -> dict[str, str]:
    """Also draws each object that is given a lens alert, in `PLOTS`."""
    folder = data.parent / "alerts"
    index = pd.read_csv(folder / "index.csv")
    files = [folder / name for name in index.file[index.nature == "real"].unique()]
    decoder, classifier = Decoder(schema_dir=folder / "schemas" / "rubin"), Classifier.load()
    alerts: defaultdict[tuple[str, str], list[History]] = defaultdict(list)
    for _, message in read_messages([*files, folder / "runs"]):
        for alert in decoder.decode(message):
            if isinstance(alert, History):
                alerts[alert.survey, alert.object_id].append(alert)

    PLOTS.mkdir(parents=True, exist_ok=True)
    labels: defaultdict[str, list[set[Label]]] = defaultdict(list)
    for (survey, object_id), own in alerts.items():
        subject = PacketObject(sorted(own, key=lambda alert: alert.mjd))
        labels[survey].append({result.verdict.label for result in subject.every_epoch(classifier)})
        if Label.MICROLENSING in labels[survey][-1]:
            plot_object(
                PLOTS / f"{object_id}.png",
                object_id=object_id,
                curve=subject.curve,
                classifier=classifier,
                context=subject.context,
            )
    rows = [
        (
            {"ztf": "ZTF", "rubin": "Rubin"}[survey],
            str(sum(seen != {Label.INSUFFICIENT} for seen in objects)),
            *(
                str(Share.of(label in seen for seen in objects))
                for label in (Label.MICROLENSING, Label.SUPERNOVA)
            ),
        )
        for survey, objects in labels.items()
    ]
    return {
        "packets": markdown(
            (
                "",
                "Objects with enough to score",
                "Given a lens alert (target ≤ 0.2%)",
                "Given a supernova alert",
            ),
            rows,
        )
    }
