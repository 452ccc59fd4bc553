"""A catalogue's entry at an object's position, and what its type says about the odds."""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

MAX_TEXT_CHARS = 64  # A match is written into records, messages and tables.

SIMBAD, TNS, SHERLOCK, BABAMUL = "SIMBAD", "TNS", "Sherlock", "Babamul"  # These list more than variables.

# Columns' names in order of preference, in lower case and without punctuation.
_TYPE_COLUMNS = (
    "vartype", "variabletype", "variabilitytype", "bestclassname", "type", "otype", "maintype", "otypetxt",
    "objecttype", "objtype", "class", "classification",
)  # fmt: skip
_NAME_COLUMNS = (
    "name", "asassnname", "mainid", "gcvs", "varname", "designation", "identifier", "sourceid", "source",
    "id",
)  # fmt: skip


class CatalogueMatch(NamedTuple):
    """A catalogued source at the object's position.

    Attributes
    ----------
    catalogue : str
        Such as ``VSX`` or ``SIMBAD``, or the name of the user's file of known variables.
    type : str
        As the catalogue writes it. The codes of VSX, GCVS, SIMBAD, Gaia and TNS are understood.
    name : str or None
        The source's name there.

    Examples
    --------
    >>> print(CatalogueMatch("VSX", "M", "omi Cet"))
    VSX: omi Cet (M)
    """

    catalogue: str
    type: str
    name: str | None = None

    def __str__(self) -> str:
        entry = f"{self.name} ({self.type})" if self.name and self.type else self.name or self.type
        return f"{self.catalogue}: {entry}" if entry else self.catalogue


class _Class(IntEnum):
    """What a type means to us. Of two matches, the one with the higher class is kept."""

    NEUTRAL = 0
    NEAR_GALAXY = 1
    VARIABLE = 2
    AGN = 3
    LOOKALIKE = 4
    """A star whose own brightenings can pass for a lens's."""
    SUPERNOVA = 5
    MICROLENSING = 6


# Added to the natural log of the odds of (a lens, a supernova) against a variable. They are judgements, and
# small enough for a clear light curve to outweigh: a variable can be lensed, and catalogues have mistakes.
_SHIFTS = {
    _Class.NEUTRAL: (0.0, 0.0),
    _Class.NEAR_GALAXY: (-1.0, 0.0),
    _Class.VARIABLE: (-1.0, -2.5),
    _Class.AGN: (-2.5, -1.5),  # Supernovae do explode near active nuclei.
    _Class.LOOKALIKE: (-2.5, -2.5),
    _Class.SUPERNOVA: (-2.5, 0.0),
    _Class.MICROLENSING: (0.0, -2.5),
}

# Each pattern matches a whole type, in capitals and with no spaces or marks of doubt. The first to fit wins.
_PATTERNS = {
    _Class.MICROLENSING: r".*MICROLENS.*|LEV|LENSINGEV.*|U?LENS",
    _Class.SUPERNOVA: r"(SL)?SN(\*|I.*|PEC)?|SUPERNOVAE?(I.*)?",
    _Class.LOOKALIKE: "|".join(
        [
            # Miras, and other long-period and symbiotic stars.
            r"M|MI\*?|.*MIRA.*|SR[A-DS]?|SR\*|SEMIREG.*|L[BC]?|LPV?\*?|LONGPERIOD.*|OH\*?|OHIR.*",
            r"AB\*?|AGB\*?|ZAND|SY\*?|SYST|SYMBIOTIC.*",
            # Dwarf novae, and other cataclysmic variables.
            r"UG.*|CV\*?|CATACLY.*|DN\*?|.*NOVAE?(LIKE)?|N[ABCLR]?|N[LO]\*|NO|(AM|DQ)(\*|HER)?|IBWD|VY",
            # Young stars, and Be stars.
            r"YSO.*|Y\*O?|YOUNGSTELLAR.*|[CW]?TTS|TT\*?|TTAU.*|I[NS][ABST]*|IT|OR\*|ORION.*|(FU|EX|UX)OR.*",
            r"FU\*?|DIP|AE\*?|HERBIG.*|PR\*|PMS\*|BE(\*|STAR)?|GCAS",
        ]
    ),
    _Class.AGN: r"AGN?|ACTIVEGAL.*|QSO|QUASAR|[QAB]R?X?2?|SY[G12]|SEYFERT.*"
    r"|BL(A|L|LAC|AZAR)?|BZ|OVV|LIN(ER)?",
    # SIMBAD's and TNS's other variables. In a catalogue of variables, every other type is one too.
    _Class.VARIABLE: (
        r"(V|EB|AL|BL|WU|EL|RR|CE|CC|WV|RV|DS|GD|BC|SX|PU|RO|RS|BY|A2|IR|ER|FL|RC|ZZ)\*|.*(V\*|VARIABLE).*"
        r"|VARSTAR|ECL.*|EB\*.+|RRLYR.*|.*CEP(HEID)?|RSCVN.*|BYDRA.*|ERUPTIVE.*|FLARE.*|LBV|MDWARF"
    ),
    _Class.NEUTRAL: r"CST|NONCV|\*+|STAR|PM\*|HIGHPM\*|G|GAL|GALAXY",
}
# Sherlock classes a transient by its surroundings: `SN` is near a galaxy, and `VS` on any star, as a lens is.
_SHERLOCK_CLASSES = {"CV": _Class.LOOKALIKE, "AGN": _Class.AGN, "SN": _Class.NEAR_GALAXY}


def match_of(catalogue: str, type: str, name: str | None = None) -> CatalogueMatch:
    """A match whose texts, which come from outside, are short and printable."""
    return CatalogueMatch(_plain(catalogue), _plain(type), _plain(name or "") or None)


def type_and_name_columns(names: Sequence[str]) -> list[int | None]:
    """Which of a catalogue's columns holds the type, and which the name."""
    plain = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    return [
        next((plain.index(name) for name in usual if name in plain), None)
        for usual in (_TYPE_COLUMNS, _NAME_COLUMNS)
    ]


def match_shift(match: CatalogueMatch | None) -> tuple[float, float]:
    """What a match adds to the natural log of the odds of a lens, and of a supernova, against a variable."""
    if match is None:
        return 0.0, 0.0
    classes = _classes(match.catalogue, match.type)
    lens, supernova = map(min, zip(*(_SHIFTS[one] for one in classes), strict=True))
    return 0.0 if _Class.MICROLENSING in classes else lens, 0.0 if _Class.SUPERNOVA in classes else supernova


def most_telling(*matches: CatalogueMatch | None) -> CatalogueMatch | None:
    """The one match to keep of several, whatever their order."""
    return max(filter(None, matches), key=_rank, default=None)


def _rank(match: CatalogueMatch) -> tuple[_Class, str, str, str]:
    return max(_classes(match.catalogue, match.type)), match.name or "", match.catalogue, match.type


@lru_cache(maxsize=4096)
def _classes(catalogue: str, type: str) -> frozenset[_Class]:
    """The class of each part of a type such as `EA+UG`, `CTTS/ROT`, `UG|SN` or `Mira_Candidate`."""
    if catalogue == SHERLOCK:
        return frozenset({_SHERLOCK_CLASSES.get(type, _Class.NEUTRAL)})
    default = _Class.NEUTRAL if catalogue in (SIMBAD, TNS, BABAMUL) else _Class.VARIABLE
    parts = re.split(r"[|+/,;]", re.sub(r"CANDIDATE|\(YY\)|[\s_:?()-]", "", type.upper()))
    return frozenset(
        next((one for one, pattern in _PATTERNS.items() if re.fullmatch(pattern, part)), default)
        for part in parts
    )


def _plain(text: str) -> str:
    text = " ".join(text[: 4 * MAX_TEXT_CHARS].split())
    return (text if text.isprintable() else "".join(filter(str.isprintable, text)))[:MAX_TEXT_CHARS]
