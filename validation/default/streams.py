"""The `test` objects at every epoch: the card's leading tables, and the threshold's trade."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from numpy.random import Generator

from broker_filter import Classifier
from broker_filter.bundle import Bundle
from broker_filter.evaluation.intervals import Proportion
from broker_filter.evaluation.outcomes import Outcome, brightest_mjd
from broker_filter.evaluation.summary import flagged
from broker_filter.readers.labelled import VARIABLES, Labelled, read_labelled
from validation.default import probabilities
from validation.default.outcomes import (
    LENS,
    SUPERNOVA,
    again_if_close,
    cell,
    of_class,
    outcomes_of,
    plasticc,
    rates,
)
from validation.default.samples import DEEP_SURVEYS, in_real_alerts, on_archived_hosts, with_archives
from validation.table import markdown

BRIEF = ("Lenses found", "… before the peak", "Variables as lenses")
THRESHOLDS = (0.7, 0.8, 0.9, 0.97)
MIN_CLASS_SIZE = 15
HOSTED_STEP = 3  # Of the supernovae, which are plenty.
ZTF_ARCHIVED, RUBIN_ARCHIVED = "ZTF, with an archive", "Rubin, with an archive"
ZTF, RUBIN = "ZTF, alerts alone", "Rubin, alerts alone"


def measure(data: Path, rng: Generator) -> dict[str, str]:
    classifier = Classifier.load()
    ztf, rubin = (read_labelled(data, table, "test") for table in ("stream", "stream_rubin"))
    samples = {
        ZTF_ARCHIVED: with_archives(ztf, data, "test", rng),
        RUBIN_ARCHIVED: with_archives(rubin, data, "test", rng),
        ZTF: ztf,
        RUBIN: rubin,
    }
    streams = {name: outcomes_of(classifier, objects) for name, objects in samples.items()}
    supernovae = [item for item in ztf if item.label == SUPERNOVA][::HOSTED_STEP]
    hosted = outcomes_of(classifier, on_archived_hosts(supernovae, rng))
    simulated = read_labelled(plasticc(data), "stream_rubin", "test")
    in_rubin = outcomes_of(classifier, [item for item in simulated if "in the template" not in item.sublabel])
    return {
        "streams": _lenses(streams, classifier, ztf, data),
        "supernovae": _supernovae(streams, hosted, rubin),
        "classes": _classes(streams, rubin),
        "trade": _trade(samples, streams),
        "purity": probabilities.purity([*streams[ZTF_ARCHIVED], *streams[RUBIN_ARCHIVED], *hosted]),
        "calibration": probabilities.calibration(streams),
        "plasticc": markdown(("", "PLAsTiCC"), rates(in_rubin).items()),
    }


def _lenses(
    streams: Mapping[str, Sequence[Outcome]], classifier: Classifier, ztf: Sequence[Labelled], data: Path
) -> str:
    columns = (*BRIEF, "Lenses later retracted")
    rows = [(name, *(cell(rates(seen)[key]) for key in columns)) for name, seen in streams.items()]
    for name, archived in (("ZTF's own alerts, with its release", True), ("ZTF's own alerts alone", False)):
        objects = in_real_alerts(ztf, data, archived=archived)
        outcomes = outcomes_of(classifier, objects)
        early = Proportion.of(_is_early(classifier, item) for item in objects if item.label == LENS)
        lookalikes, seen = flagged(of_class(outcomes, ["lookalike"]), LENS), rates(outcomes)
        rows.append((f"**{name}**", *map(cell, (seen[BRIEF[0]], early, lookalikes, seen[columns[-1]]))))
    return markdown(("", *columns), rows)


def _is_early(classifier: Classifier, item: Labelled) -> bool:
    """However few detections came before the peak."""
    peak_mjd = item.peak_mjd or brightest_mjd(item.curve[item.curve.origin == ""])
    return any(one.label == LENS for one in classifier.classify_every_epoch(item.curve) if one.mjd < peak_mjd)


def _supernovae(
    streams: Mapping[str, Sequence[Outcome]], hosted: Sequence[Outcome], rubin: Sequence[Labelled]
) -> str:
    deep = {item.object_id for item in rubin if item.survey in DEEP_SURVEYS and item.label == SUPERNOVA}
    samples = {
        ZTF: streams[ZTF],
        RUBIN: [one for one in streams[RUBIN] if one.object_id not in deep],
        "Deep supernovae, in griz": [one for one in streams[RUBIN] if one.object_id in deep],
        "ZTF, on a simulated host with an archive": hosted,
    }
    columns = ("Supernovae found", "Supernovae as lenses", "Variables as supernovae", "Lenses as supernovae")
    return markdown(
        ("", *columns),
        ((name, *(cell(rates(seen)[key]) for key in columns)) for name, seen in samples.items()),
    )


def _classes(streams: Mapping[str, Sequence[Outcome]], objects: Sequence[Labelled]) -> str:
    groups: dict[str, set[str]] = {}
    for item in sorted(objects, key=lambda item: (item.label, item.survey)):
        groups.setdefault(_group_of(item), set()).add(item.object_id)
    columns = ((ZTF_ARCHIVED, LENS), (ZTF, LENS), (RUBIN, LENS), (RUBIN, SUPERNOVA))
    rows = [
        (
            name,
            *(
                _count([one for one in streams[seen] if one.object_id in ids], label)
                for seen, label in columns
            ),
        )
        for name, ids in groups.items()
        if name and (len(ids) >= MIN_CLASS_SIZE or "Rubin" in name)
    ]
    header = ("Lens alert: ZTF, with an archive", "ZTF, alerts alone", "Rubin", "Supernova alert: Rubin")
    return markdown(("", *header), rows)


def _group_of(item: Labelled) -> str:
    if item.label == LENS:
        return f"Lenses from {item.survey.upper().replace('2', '-II').replace('4', '-IV')}"
    if item.label == "agn" and item.survey == "rubin":
        return "`agn`, in Rubin's own alerts"
    if item.label == "unlabelled":
        return "Ordinary objects of the streams" if item.photometry == "alert" else ""
    return f"`{item.label}`" if item.label in (*VARIABLES, "lookalike") else ""


def _count(outcomes: Sequence[Outcome], label: str) -> str:
    seen = flagged(outcomes, label)
    return f"{seen.hits}/{seen.total}" if seen.total else ""


def _trade(samples: Mapping[str, Sequence[Labelled]], streams: Mapping[str, Sequence[Outcome]]) -> str:
    lowest, rows = Bundle.load("default").settings["archive_lens_start"], []
    for threshold in THRESHOLDS:
        classifier, cells = Classifier.load(threshold=threshold), []
        for name in (ZTF_ARCHIVED, ZTF):
            seen = rates(again_if_close(classifier, samples[name], streams[name], min(threshold, lowest)))
            cells += [f"{seen[key].value:.1%}" for key in BRIEF]
        rows.append((threshold, *cells))
    names = ("lenses found", *BRIEF[1:])
    return markdown(
        ("Threshold", f"With an archive: {names[0]}", *names[1:], f"Alone: {names[0]}", *names[1:]), rows
    )
