"""A filter for ANTARES, which keeps each object's history as the alerts of a locus."""

from collections.abc import Sequence
from typing import Any, ClassVar

from antares_devkit.models import SURVEYS, BaseFilter, DevkitAlert, DevKitLocus

from broker_filter.core.time import JD_MINUS_MJD
from broker_filter.core.verdict import Label
from broker_filter.plugins import _scoring

__all__ = ["BrokerFilter"]

_ZTF_DETECTION = 1  # The other `ant_survey` of ZTF is that of its upper limits.
_FID_OF_PASSBAND = {"g": 1, "R": 2, "r": 2, "i": 3}
_TAGS = {label.value: f"broker_filter_{label}" for label in (Label.MICROLENSING, Label.SUPERNOVA)}


class BrokerFilter(BaseFilter):  # type: ignore[misc]
    """Scores the history of the survey that sent the newest alert, and sets that survey's properties.

    ANTARES cannot remove a tag, so a tag says "was a candidate" and the verdict property "still is".
    """

    MODEL = "default"
    THRESHOLD: float | None = None

    OUTPUT_LOCUS_TAGS: ClassVar = [
        {"name": tag, "description": f"broker-filter has judged this locus a {label} candidate"}
        for label, tag in _TAGS.items()
    ]
    OUTPUT_LOCUS_PROPERTIES: ClassVar = [
        {"name": f"broker_filter_{survey}_{name}", "type": kind.__name__, "description": description}
        for survey in ("ztf", "rubin")
        for name, (kind, description) in _scoring.OUTPUTS.items()
    ]

    def setup(self) -> None:
        self._classifier = _scoring.load(self.MODEL, self.THRESHOLD)

    def _run(self, locus: DevKitLocus) -> None:
        code = locus.alert.properties["ant_survey"]
        if code in SURVEYS["ztf"]:
            survey, reading = "ztf", _read_ztf(locus)
        elif code in SURVEYS["lsst"]:
            survey, reading = "rubin", _read_rubin(locus)
        else:
            return
        [values] = _scoring.outputs(self._classifier, [reading])
        for name, value in values.items():
            key = f"broker_filter_{survey}_{name}"
            if value is None:  # A property cannot be null, and an earlier alert's value must not stay.
                locus.user_properties.pop(key, None)
            else:
                locus.set_property(key, value)
        if tag := _TAGS.get(values["verdict"]):
            locus.tag(tag)


def _read_ztf(locus: DevKitLocus) -> _scoring.Reading:
    alerts = _alerts_of(locus, SURVEYS["ztf"])
    detections = _alerts_of(locus, [_ZTF_DETECTION])
    if not detections:
        return _scoring.not_scored("no_detection")
    newest = detections[-1]
    return _scoring.read(
        {
            "objectId": locus.id,
            "candid": newest.id,
            "candidate": _position(locus, newest) | _ztf_candidate(newest),
            "prv_candidates": [_ztf_candidate(alert) for alert in alerts if alert is not newest],
        }
    )


def _read_rubin(locus: DevKitLocus) -> _scoring.Reading:
    *earlier, newest = _alerts_of(locus, SURVEYS["lsst"])
    names = {"diaSourceId": newest.id, "diaObjectId": locus.id}
    return _scoring.read(
        {
            "diaSource": names | _position(locus, newest) | _rubin_source(newest),
            "diaObject": _fields(newest, "lsst_diaObject_"),
            "prvDiaSources": [_rubin_source(alert) for alert in earlier],
            "prvDiaForcedSources": locus.alert.non_persistent_properties.get("lsst_fp_hists"),
        }
    )


def _alerts_of(locus: DevKitLocus, codes: Sequence[int]) -> list[DevkitAlert]:
    chosen = (alert for alert in locus.alerts if alert.properties.get("ant_survey") in codes)
    return sorted(chosen, key=lambda alert: alert.mjd)


def _ztf_candidate(alert: DevkitAlert) -> dict[str, Any]:
    """Here and below, the survey's own fields win, and ANTARES' copies fill in for any that are absent."""
    copies = {
        "jd": alert.mjd + JD_MINUS_MJD,
        "fid": _FID_OF_PASSBAND.get(str(alert.properties.get("ant_passband"))),
        "diffmaglim": alert.properties.get("ant_maglim"),
    }
    return copies | _fields(alert, "ztf_")


def _rubin_source(alert: DevkitAlert) -> dict[str, Any]:
    copies = {"midpointMjdTai": alert.mjd, "band": alert.properties.get("ant_passband")}
    return copies | _fields(alert, "lsst_diaSource_")


def _position(locus: DevKitLocus, alert: DevkitAlert) -> dict[str, Any]:
    return {"ra": alert.properties.get("ant_ra", locus.ra), "dec": alert.properties.get("ant_dec", locus.dec)}


def _fields(alert: DevkitAlert, prefix: str) -> dict[str, Any]:
    return {
        name.removeprefix(prefix): value
        for name, value in alert.properties.items()
        if name.startswith(prefix)
    }
