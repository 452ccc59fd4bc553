"""Which column is which, from its name."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from broker_filter.errors import InvalidInputError
from broker_filter.readers.tables.options import ROLES

_SCALE = "(obs|utc?|tdb|tcb|tai|days?|d)?"
_JULIAN_DATES = [
    f"(obs|time|t|midpoint)?({name}){_SCALE}" for name in ("mjd", "[hb]mjd|mhjd", "(h|hel)jd", "bt?jd", "jd")
]
_CALENDAR_DATES = [
    f"(obs|observation|ut|utc|iso)?({name}){_SCALE}" for name in ("datetime|timestamp", "date", "time")
]
# For each role, patterns for `key`s, best first.
_NAMES = {
    "time": (
        "mjd", *_JULIAN_DATES, "(modified|heliocentric|barycentric)?julian(date|day)", "gtransittime|timeg",
        *_CALENDAR_DATES, "utc?", "isot?", "t", "epoch", "days?",
    ),
    "clock": ("(obs|ut|utc)?time(obs|utc?)?", "utc?"),
    "mag": (
        "magpsf", "unforcedmag", "mag", "mags|magnitudes?",
        "(psf|ab|average|relative|app|apparent|dc)mag(nitude)?|mag(ab|psfcorr|corr|auto|cal)",
        "magflux|gtransitmag",
    ),
    "flux": (
        "forcediffimflux", "forced", "psfflux", "ujy", "corflux", "flux(es)?",
        "fnu|fluxcal|fluxdensity|counts", "(delta|diff|difference|relative|norm|normali[sz]ed)flux",
    ),
    "band": (
        "band", "filter", "passband|bandpass|filtercode|filtername|bandname", "fid|filterid",
        "flt|filt|fil", "f",
    ),
    "object_id": (
        "objectid", "diaobjectid", "oid", "objid", "(object|obj|star|target|event)(name|id)?",
        "source(id|name)", "name", "id",
    ),
    "telescope": ("telescope(name|id)?", "facility", "tel(inst)?"),
    "observatory": ("observatory(name)?",),
    "kind": ("kind",),
    "detection_id": ("diasourceid",),
    "forced_status": ("procstatus",),
    "sign": ("sign", "isdiffpos", "unforcedmagstatus|fluxstatus"),
    "limit": (
        "diffmaglim", "lim(it|iting)?mag(nitude|flux)?|mag(nitude)?(upper)?lim(it)?|mag[35]sig|[35]sigmaglim",
    ),
    "limit_flag": (
        "(is)?(up(per)?)?lim(it)?s?(flag)?|(is)?ul(im)?|nondet(ect|ected|ection)?|fainterthan|l[a-z]?mag",
    ),
    "detection_flag": ("(is)?detect(ed|ion)",),
    "zero_point": ("zpdiff", "zp|zpt|zeropoint", "magzpsci|magzp"),
    "reference_mag": ("magnr", "nearestrefmag"),
    "reference_flux": ("templateflux",),
    "reference_offset": ("distnr", "dnearestrefsrc"),
    "corrected_mag": ("magpsfcorr", "magcorr"),
    "field": ("rfid", "fcqfid", "field"),
    "ra": ("ra", "(mean|coord)?ra(deg|degrees|j?2000|icrs|mean)?|rightascension"),
    "dec": ("dec", "(mean|coord)?de(c|cl)?(deg|degrees|j?2000|icrs|mean)?|declination"),
    "coordinates": ("(coords?|coordinates|radec)(j?2000)?",),
}  # fmt: skip
POSITIONS = {"ra": "", "dec": ""}
"""As the chosen columns, asks for a catalogue of positions in place of a light curve."""
_BRIGHTNESS = {"mag", "flux"}
_MAX_NAMES_SHOWN = 12
_ERROR = "(e|d|err|errs|errors?|sig|sigma|unc|uncert|uncertainty|std)"
_BARE_ERROR = "err|errors?|sig|sigma|unc|uncertainty"
_JANSKY = re.compile(r"(n|u|μ|micro|m)?jy")
_BAND_MAG = re.compile(r"(?i:mag)?[ _-]?([ugrizyUBVRIGJHK])[ _-]?(?i:mag|magnitude)?(?:\s*[(\[].*)?")
TIME_OFFSET = re.compile(r"[-−–_]\s*(24\d{5}(?:\.\d+)?)")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name less its case, punctuation, unit, offset and Fink's prefix: `Flux_err (µJy)` is `fluxerr`."""
    text = TIME_OFFSET.sub("", unicodedata.normalize("NFKC", name).lower().replace("σ", "sigma"))
    words = re.findall(r"[^\W_]+", re.sub(r"^\s*[idr]:|[(\[].*[)\]]", "", text))
    return "".join([word for word in words if not _JANSKY.fullmatch(word)] or words)


def jansky_unit(name: str) -> str | None:
    """The flux unit that a column's name holds, as Astropy spells it."""
    for word in re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).lower()):
        if match := _JANSKY.fullmatch(word):
            return {"μ": "u", "micro": "u", None: ""}.get(match[1], match[1]) + "Jy"
    return None


def band_of(name: str) -> str | None:
    """The band that a magnitude column is named for: `I`, `Vmag`, `mag_g`."""
    match = _BAND_MAG.fullmatch(name.strip())
    return match[1] if match else None


def is_time(name: str) -> bool:
    return fits_role(name, "time")


def is_julian_date(name: str) -> bool:
    return any(re.fullmatch(pattern, key(name)) for pattern in _JULIAN_DATES)


def is_known(name: str) -> bool:
    """Whether the name fits any role."""
    return any(fits_role(name, role) for role in _NAMES) or _is_bare_magnitude(name)


def is_error(name: str) -> bool:
    """Whether the name fits the error of a brightness."""
    stem = "(mag|magnitude|flux|[a-z]|[a-z]mag)"
    return bool(re.fullmatch(f"{_ERROR}{stem}|{stem}{_ERROR}|{_BARE_ERROR}", key(name)))


def columns_for(names: Sequence[str], role: str) -> list[int]:
    """Every column whose name fits the role, best first."""
    found = (index for pattern in _NAMES[role] for index in _best_fits(names, [pattern], taken=()))
    return list(dict.fromkeys(found))


def apertures(names: Sequence[str]) -> list[int]:
    """ASAS-3's magnitudes, `MAG_0` to `MAG_4`, each with its `MER_`. It puts the star's best one first."""
    keys = list(map(key, names))
    return [i for i, name in enumerate(keys) if re.fullmatch(r"mag\d", name) and f"mer{name[3]}" in keys]


def holds_photometry(names: Sequence[str], chosen: Mapping[str, str]) -> bool:
    """Whether these could be the names of a light curve's columns or, for `POSITIONS`, a catalogue's."""

    def has(*roles: str) -> bool:
        wanted = {key(chosen[role]) for role in roles if chosen.get(role)}
        return any(key(name) in wanted or fits_role(name, role) for name in names for role in roles)

    if chosen is POSITIONS:
        return has("coordinates") or (has("ra") and has("dec"))
    bare = any(map(_is_bare_magnitude, names))
    return has("time") and (has("mag", "flux", "limit") or bare or bool(apertures(names)))


def find_roles(names: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """The index of the column for each role that has one. `chosen` overrides the names.

    Raises `InvalidInputError` if there is no time or no brightness, or if two columns fit one role equally.
    """
    roles = {role: _named(names, role, name) for role, name in chosen.items() if name}
    settled = {*chosen, *(_BRIGHTNESS if _BRIGHTNESS & roles.keys() else ())}
    settled |= {"observatory"} if "telescope" in chosen else set()

    def assign(role: str, patterns: Sequence[str]) -> None:
        if role not in settled:
            roles.update(_claim(names, role, _best_fits(names, patterns, taken=roles.values())))

    for role, patterns in _NAMES.items():
        assign(role, patterns)
    if not _BRIGHTNESS & roles.keys():
        bare = [index for index, name in enumerate(names) if _is_bare_magnitude(name)]
        roles |= _claim(names, "mag", apertures(names)[:1] or bare)
    for role in ("mag", "flux"):
        if role in roles:
            assign(f"{role}_err", _error_patterns(role, names[roles[role]]))
    if "time" not in roles:
        raise _no_column(names, "time", "time")
    if not {*_BRIGHTNESS, "limit"} & roles.keys():
        raise _no_column(names, "mag", "magnitude or flux")
    return roles


def _best_fits(names: Sequence[str], patterns: Sequence[str], taken: Collection[int]) -> list[int]:
    """The free columns that fit the first pattern that any of them fits."""
    free = {index: key(name) for index, name in enumerate(names) if index not in taken}
    for pattern in patterns:
        if found := [index for index, name in free.items() if name and re.fullmatch(pattern, name)]:
            return found
    return []


def _claim(names: Sequence[str], role: str, found: list[int]) -> dict[str, int]:
    """The role with its column, if it has one. A choice that the user can make is never made for them."""
    if len(found) > 1 and role in ROLES:
        options = " and ".join(f"{names[index]!r} (column {index + 1})" for index in found[:4])
        raise InvalidInputError(f"{options} could each be the {role}; choose with --column {role}=NAME")
    return {role: found[0]} if found else {}


def _no_column(names: Sequence[str], role: str, what: str) -> InvalidInputError:
    return InvalidInputError(
        f"no {what} among the columns {_listed(names)}; name it with --column {role}=NAME"
    )


def _listed(names: Sequence[str]) -> str:
    shown = [repr(name[:30]) for name in names[:_MAX_NAMES_SHOWN]]
    return ", ".join(shown if len(shown) == len(names) else [*shown, "…"])


def _is_bare_magnitude(name: str) -> bool:
    return name in ("m", "M") or band_of(name) is not None


def fits_role(name: str, role: str) -> bool:
    return any(re.fullmatch(pattern, key(name)) for pattern in _NAMES[role])


def _error_patterns(role: str, name: str) -> list[str]:
    """What the error of the column `name` may be called, best first."""
    own, band = re.escape(key(name)), (band_of(name) or "").lower()
    stems = [own, *([band] if band else []), "m|mag|magnitude" if role == "mag" else "flux"]
    patterns = [f"{_ERROR}({stem})|({stem}){_ERROR}" for stem in stems]
    if band:
        patterns.insert(1, f"mag{_ERROR}{band}")
    if own.startswith("magpsf"):
        patterns[:0] = [own.replace("mag", "sigma") + suffix for suffix in ("ext", "")]
    return [*patterns, own.replace("mag", "mer") if role == "mag" else "", _BARE_ERROR]


def _named(names: Sequence[str], role: str, wanted: str) -> int:
    if wanted in names:
        return names.index(wanted)
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    found = [index for index, name in enumerate(names) if key(name) == key(wanted)]
    if len(found) != 1:
        raise InvalidInputError(f"--column {role}={wanted} names none of {_listed(names)}")
    return found[0]
