"""For tom-alertstreams: a stream of published alerts, and a handler that makes each a TOM Toolkit target."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from django.db import close_old_connections, transaction
from tom_alertstreams.alertstreams.alertstream import AlertStream
from tom_dataproducts.models import PhotometryReducedDatum
from tom_targets.models import Target

from broker_filter.core.alert import Alert
from broker_filter.core.lifecycle import Status
from broker_filter.core.lightcurve import Kind
from broker_filter.core.photometry import RELATIVE_FLUX_PER_MAG, mag_from_flux
from broker_filter.core.verdict import Label
from broker_filter.service import wire
from broker_filter.service.kafka.subscriber import open_topics, read_alerts

__all__ = ["BrokerFilterAlertStream", "save_alert"]

_SOURCE = "broker-filter"
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_MIN_SIGNAL_TO_NOISE = 3.0  # Below this, a forced flux has no meaningful magnitude.
_EXTRAS = (
    *("verdict", "status", "mjd", "sequence", "p_microlensing", "p_supernova", "mag", "band", "mag_kind"),
    *("t0", "t0_err", "t_e", "t_e_err", "u0", "u0_err", "baseline_mag", "magnification", "rising"),
)


class BrokerFilterAlertStream(AlertStream):  # type: ignore[misc]
    """Gives each `Alert` to its topic's handler. With a `GROUP`, a restart resumes where it stopped."""

    required_keys: ClassVar = ["KAFKA", "TOPIC_HANDLERS"]
    allowed_keys: ClassVar = [*required_keys, "GROUP", "FROM_BEGINNING", "KAFKA_OPTIONS"]

    group: str | None = None
    from_beginning = False
    kafka_options: Mapping[str, str] | None = None

    def listen(self) -> None:
        """Blocks for ever, unless a handler raises. That alert then counts as not handled."""
        reader = open_topics(
            self.kafka,
            list(self.alert_handler),
            from_beginning=self.from_beginning,
            group=self.group,
            options=self.kafka_options,
        )
        with closing(read_alerts(reader)) as alerts:
            for topic, alert in alerts:
                close_old_connections()  # A database drops a connection that was idle all day.
                self.alert_handler[topic](alert)


def save_alert(message: Any, metadata: object = None) -> Target | None:
    """Create or update the target whose name or alias is the alert's object id, and return it.

    `message` is an `Alert`, or one as the Hopskotch or GCN stream delivers it. A repeat or a late alert
    changes nothing. A retraction marks a target but makes none; for an unknown object the result is None.
    """
    alert = _decoded(message)
    with transaction.atomic():
        target = Target.matches.match_name(alert.object_id).first()
        if target is None:
            if alert.status is Status.RETRACTION:
                return None
            position = {"ra": alert.ra, "dec": alert.dec, "epoch": 2000}
            target = Target(name=alert.object_id, type=Target.SIDEREAL, **position)
            target.save()
        elif not _is_news(alert, target):
            return target
        _save_photometry(alert, target)
        _save_extras(alert, target)
    return target


def _decoded(message: Any) -> Alert:
    if isinstance(message, Alert):
        return message
    return wire.decode(message.serialize()["content"] if hasattr(message, "serialize") else message.value())


def _is_news(alert: Alert, target: Target) -> bool:
    """Time comes first, because an object that the filter has forgotten counts from 1 again."""
    known = dict(target.targetextra_set.values_list("key", "float_value"))
    last = known.get("broker_filter_mjd") or 0, known.get("broker_filter_sequence") or 0
    return (alert.mjd, alert.sequence) > last


def _save_extras(alert: Alert, target: Target) -> None:
    values = {f"broker_filter_{name}": getattr(alert, name) for name in _EXTRAS}
    target.targetextra_set.filter(key__in=[key for key, value in values.items() if value is None]).delete()
    target.save(extras={key: value for key, value in values.items() if value is not None})


def _save_photometry(alert: Alert, target: Target) -> None:
    """Store total magnitudes for a lensed star with a reference flux, and else those of the difference.

    Points from before the alert's curve stay, unless they are of the other kind.
    """
    is_total = alert.event_type is Label.MICROLENSING and bool((alert.curve.reference_flux_njy > 0).any())
    labels = {
        "target": target,
        "source_name": _SOURCE,
        "reduction_version": "total" if is_total else "difference",
    }
    ours = PhotometryReducedDatum.objects.filter(target=target, source_name=_SOURCE)
    ours.exclude(**labels).delete()
    stored = {(datum.timestamp, datum.bandpass): datum for datum in ours}
    new = []
    for time, band, numbers in _magnitudes(alert, is_total):
        if (datum := stored.get((time, band))) is None:
            where = {"timestamp": time, "bandpass": band, "instrument": alert.survey}
            new.append(PhotometryReducedDatum(**labels, **where, **numbers, unit="mag"))
        elif any(getattr(datum, name) != number for name, number in numbers.items()):
            ours.filter(pk=datum.pk).update(**numbers)
    PhotometryReducedDatum.objects.bulk_create(new)


def _magnitudes(alert: Alert, is_total: bool) -> Iterator[tuple[datetime, str, dict[str, float | None]]]:
    """The points that have a magnitude. A limit binds the difference, so it is left out of totals."""
    curve = alert.curve
    fluxes = curve.flux_njy + curve.reference_flux_njy if is_total else curve.flux_njy
    columns = (curve.mjd, curve.band, curve.kind, fluxes, curve.flux_err_njy)
    for mjd, band, kind, flux, flux_err in zip(*(column.tolist() for column in columns), strict=True):
        time, mag = _MJD_ZERO + timedelta(days=mjd), mag_from_flux(flux)
        if kind == Kind.LIMIT and not is_total:
            yield time, band, {"brightness": None, "brightness_error": None, "limit": mag}
        elif kind != Kind.LIMIT and flux >= _MIN_SIGNAL_TO_NOISE * flux_err:
            mag_err = flux_err / flux / RELATIVE_FLUX_PER_MAG
            yield time, band, {"brightness": mag, "brightness_error": mag_err, "limit": None}
