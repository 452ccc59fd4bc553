"""A survey's alert as each broker passes it on, following the brokers' own producers."""

import json

import numpy as np

from tests.readers.alerts.builders import COMPRESSORS, body, raw_container

BAND = {"type": "enum", "name": "Band", "symbols": list("grizyu")}
BOOM_UNITS_PER_NJY = 1e6


def schema_of(value, name="alert"):
    """Every field may be null, and the null comes last, as Spark writes it."""
    if isinstance(value, list):
        merged = {field: one for item in value for field, one in item.items() if one is not None}
        return {"type": "array", "items": schema_of(merged, name)}
    if isinstance(value, dict):
        types = {field: schema_of(one, f"{name}_{field}") for field, one in value.items()}
        fields = [{"name": field, "type": [kind, "null"]} for field, kind in types.items()]
        return {"type": "record", "name": name, "fields": fields}
    return {bool: "boolean", int: "long", float: "double"}.get(type(value), "string")


def fink(alert, **added):
    """A message's value and key."""
    schema = schema_of(alert | added)
    return body(schema, alert | added), json.dumps(schema).encode()


def lasair(alert, *, lite=False, **columns):
    def renamed(row):
        return {("decl" if name == "dec" else name): one for name, one in row.items()}

    source = alert["diaSource"]
    lists = {
        "diaSourcesList": [source, *(alert["prvDiaSources"] or ())],
        "diaForcedSourcesList": alert["prvDiaForcedSources"] or [],
    }
    kept = ("psfFlux", "psfFluxErr", "midpointMjdTai", "band", "reliability")
    if lite:
        inner = {name: [{one: row.get(one) for one in kept} for row in rows] for name, rows in lists.items()}
    else:
        inner = {name: list(map(renamed, rows)) for name, rows in lists.items()}
        inner["diaObject"] = alert["diaObject"]
    selected = {"diaObjectId": source["diaObjectId"], "ra": source["ra"], "decl": source["dec"]}
    return json.dumps(selected | columns | {"UTC": "2026-03-06 02:19:15", "alert": inner}).encode()


def babamul_ztf(alert, units_per_njy=BOOM_UNITS_PER_NJY, **added):
    def flux(mag):
        return float(np.float32(units_per_njy * 10 ** (0.4 * (31.4 - mag))))

    def point(row):
        if row.get("forcediffimflux") is not None:
            values = [row[name] * flux(row["magzpsci"]) for name in ("forcediffimflux", "forcediffimfluxunc")]
        elif row.get("magpsf") is None:
            values = [None, flux(row["diffmaglim"]) / 5]
        else:
            sign = 1 if row["isdiffpos"] in "t1" else -1
            values = [sign * flux(row["magpsf"]), flux(row["magpsf"]) * row["sigmapsf"] / 1.0857362]
        return {"jd": row["jd"], "band": " gri"[row["fid"]], "psfFlux": values[0], "psfFluxErr": values[1]}

    candidate = alert["candidate"]
    points = list(map(point, [*(alert["prv_candidates"] or ()), candidate]))
    record = {
        "objectId": alert["objectId"],
        "candid": alert["candid"],
        "candidate": candidate | point(candidate) | {"isdiffpos": candidate["isdiffpos"] in "t1"},
        "prv_candidates": [one for one in points if one["psfFlux"] is not None],
        "prv_nondetections": [one for one in points if one["psfFlux"] is None],
        "fp_hists": [point(row) for row in alert.get("fp_hists") or () if row["procstatus"] == "0"],
    }
    return _babamul(record | added)


def babamul_rubin(alert, codec="snappy", **added):
    def point(row):
        jd = row["midpointMjdTai"] + 2_400_000.5 - 37 / 86_400
        return {"jd": jd} | {name: row[name] for name in ("band", "psfFlux", "psfFluxErr")}

    source = alert["diaSource"]
    record = {
        "objectId": str(source["diaObjectId"]),
        "candid": source["diaSourceId"],
        "candidate": source | point(source),
        "prv_candidates": list(map(point, [*(alert["prvDiaSources"] or ()), source])),
        "fp_hists": list(map(point, alert["prvDiaForcedSources"] or ())),
    }
    return _babamul(record | added, codec)


def _babamul(record, codec="snappy"):
    """A container, whose bands are an enum."""
    text = json.dumps(schema_of(record)).replace('"band", "type": ["string"', '"band", "type": ["Band"')
    schema = json.loads(text.replace('["Band"', f"[{json.dumps(BAND)}", 1))
    return raw_container(schema, COMPRESSORS[codec](body(schema, record)), codec=codec)
