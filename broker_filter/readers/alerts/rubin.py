"""Rubin's alerts, schemas 7.0 to 11.1."""

import numpy as np

from broker_filter.core.arrays import Records
from broker_filter.core.context import Context
from broker_filter.core.epochs import EPOCH, Kind
from broker_filter.core.history import History
from broker_filter.core.lightcurve import SURVEY_BANDS, LightCurve
from broker_filter.core.photometry import LIMIT_SIGMA
from broker_filter.core.runtime.jit import kernel
from broker_filter.readers.alerts import adapter
from broker_filter.readers.alerts.adapter import EARLIEST_MJD, LATEST_MJD, SECONDS_PER_DAY
from broker_filter.readers.alerts.avro.selection import Columns, Id, Rows, Selection, Table, word_code
from broker_filter.readers.alerts.outcomes import Skipped, SkipReason

NAME = "rubin"

TAI_MINUS_UTC_DAYS = 37 / SECONDS_PER_DAY  # Since the leap second of 2016.

_BANDS = tuple(word_code(band) for band in SURVEY_BANDS)
_UNUSED_IDS = (None, "", "0")  # The schema says null, and the stream sends 0.

_PREVIOUS, _FORCED, _LIMIT = 1, 2, 3
_EXPOSURE = ("midpointMjdTai", "timeWithdrawnMjdTai")
_FLUX = ("psfFlux", "psfFluxErr", "templateFlux")
_DETECTION = ("ra", "dec", "reliability")
_OBJECT = ("firstDiaSourceMjdTai", "nDiaSources")
_columns = Columns(numbers=(*_EXPOSURE, *_FLUX, "diaNoise", *_DETECTION, *_OBJECT), words=("band",))
_SELECTION = Selection(
    {
        "diaSource": {"diaSourceId": Id(0), "diaObjectId": Id(1), "ssObjectId": Id(2)}
        | _columns(*_EXPOSURE, "band", *_FLUX, *_DETECTION),
        "diaObject": {"diaObjectId": Id(3)} | _columns(*_OBJECT),
        "prvDiaSources": Rows(_PREVIOUS, _columns(*_EXPOSURE, "band", *_FLUX)),
        "prvDiaForcedSources": Rows(_FORCED, _columns(*_EXPOSURE, "band", *_FLUX)),
        "prvDiaNondetectionLimits": Rows(_LIMIT, _columns(*_EXPOSURE, "band", "diaNoise")),  # Before 8.0.
    },
    _columns.dtype,
    n_ids=4,
)


def _interpret(table: Table, min_real_bogus: float) -> History | Skipped:
    source_id, linked_id, asteroid_id, own_id = table.ids
    alert_id = adapter.required_id("diaSourceId", source_id)
    if own_id in _UNUSED_IDS and asteroid_id not in _UNUSED_IDS:
        return Skipped(NAME, None, alert_id, SkipReason.SOLAR_SYSTEM)
    object_id = own_id if linked_id in _UNUSED_IDS else linked_id
    if object_id is None or object_id in _UNUSED_IDS:
        return Skipped(NAME, None, alert_id, SkipReason.NO_OBJECT)

    source = dict(zip(_SELECTION.names, table.rows.item(0), strict=True))
    mjd = source["midpointMjdTai"] - TAI_MINUS_UTC_DAYS
    if not (adapter.plausible_mjd(mjd) and adapter.plausible_position(source["ra"], source["dec"])):
        return Skipped(NAME, object_id, alert_id, SkipReason.BAD_TIME_OR_POSITION)
    if 0 <= source["reliability"] < min_real_bogus:
        return Skipped(NAME, object_id, alert_id, SkipReason.LOW_REAL_BOGUS)
    curve = _curve(table.rows)
    if not len(curve):
        return Skipped(NAME, object_id, alert_id, SkipReason.NO_PHOTOMETRY)
    # There is no star score. `extendedness` is that of the difference, where a supernova is a point too.
    context = Context(
        galactic_latitude_deg=adapter.galactic_latitude_deg(source["ra"], source["dec"]),
        first_detection_mjd=adapter.plausible_mjd(source["firstDiaSourceMjdTai"] - TAI_MINUS_UTC_DAYS),
        n_survey_detections=adapter.plausible_count(source["nDiaSources"]),
    )
    return History(
        survey=NAME,
        object_id=object_id,
        alert_id=alert_id,
        mjd=mjd,
        ra_deg=source["ra"],
        dec_deg=source["dec"],
        context=context,
        curve=curve,
    )


def _curve(rows: Records) -> LightCurve:
    return adapter.curve_of(_photometry(rows, np.empty(len(rows), EPOCH)))


@kernel
def _photometry(rows: Records, epochs: Records) -> Records:
    """Fill an epoch for each row. Its time is NaN if the row was withdrawn, or has no known time or band."""
    for index in range(len(rows)):
        row, epoch = rows[index], epochs[index]
        mjd = row["midpointMjdTai"] - TAI_MINUS_UTC_DAYS
        epoch["mjd"], epoch["band"], epoch["field"] = np.nan, 0, 0
        if EARLIEST_MJD < mjd < LATEST_MJD and not row["timeWithdrawnMjdTai"] > 0:
            for band in range(len(_BANDS)):
                if row["band"] == _BANDS[band]:
                    epoch["mjd"], epoch["band"] = mjd, band
        epoch["reference_flux"] = row["templateFlux"]
        if row["tag"] == _LIMIT:
            epoch["kind"] = Kind.LIMIT.value
            epoch["flux"], epoch["flux_err"] = LIMIT_SIGMA * row["diaNoise"], row["diaNoise"]
        else:
            epoch["kind"] = Kind.FORCED.value if row["tag"] == _FORCED else Kind.DETECTION.value
            epoch["flux"], epoch["flux_err"] = row["psfFlux"], row["psfFluxErr"]
    return epochs


ADAPTER = adapter.Adapter(
    name=NAME,
    signature=frozenset({"diaSource"}),
    selection=_SELECTION,
    interpret=_interpret,
    least_alert={"diaSource": {"diaSourceId": 1, "diaObjectId": 1, "midpointMjdTai": 6e4, "ra": 0, "dec": 0}},
)
