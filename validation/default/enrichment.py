"""How much more often the training set's variables look like a lens than a stream's ordinary objects do."""

from pathlib import Path

import numpy as np
from numpy.random import Generator
from rich.progress import Progress

from broker_filter.bundle import Bundle
from broker_filter.methods.default.features import has_archive
from broker_filter.methods.default.networks import Networks
from broker_filter.methods.default.training.examples import Truth
from broker_filter.methods.default.training.gathering import SOURCES, gather
from broker_filter.methods.default.training.sky import Sky
from broker_filter.methods.default.training.sources import variables
from broker_filter.readers.labelled import read_labelled
from validation.default.folds import member_of, out_of_fold
from validation.default.outcomes import plasticc
from validation.table import markdown

LEVELS = (0.2, 0.5, 0.8)
SCALE = 0.02


def measure(data: Path, rng: Generator) -> dict[str, str]:
    """Neither has an archive, and each object is scored by the member that has not met it."""
    bundle, objects = Bundle.load("default"), read_labelled(data, "photometry", "train")
    sources = [source for source in SOURCES if source.draw_one.__module__ == variables.__name__]
    sky = Sky(objects, read_labelled(plasticc(data), "photometry", "train"))
    drawn = gather(sky, rng, Progress(disable=True), SCALE, sources)
    is_kept = (drawn.truth == Truth.VARIABLE) & ~has_archive(drawn.features)
    members, p_drawn = len(bundle.transient.factors), np.zeros(len(is_kept))
    for fold in range(members):
        own = is_kept & (drawn.origins % members == fold)
        transient, lens = Networks(member_of(bundle, fold)).votes(drawn.features[own], drawn.points[own])
        p_drawn[own] = transient.output * lens.output

    ordinary = [one for one in objects if one.label == "unlabelled" and one.photometry == "alert"]
    [outcomes] = out_of_fold(bundle, [one for one in ordinary if one.survey == "ztf"], [0.5]).values()
    p_ordinary = [one.transient_outputs * one.lens_outputs for one in outcomes if len(one.lens_outputs)]
    rows = []
    for level in LEVELS:
        in_training = np.average(p_drawn[is_kept] > level, weights=drawn.counts[is_kept])
        in_stream = np.mean([np.mean(p > level) for p in p_ordinary])
        n_objects = sum(p.max() > level for p in p_ordinary)
        rows.append(
            (level, f"{in_training:.2%}", f"{in_stream:.2%}", n_objects, f"{in_training / in_stream:.1f}")
        )
    header = ("Epochs with `p_microlensing` over", "In training", "In the stream", "… from objects", "Ratio")
    return {"enrichment": markdown(header, rows)}
