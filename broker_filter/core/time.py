"""How other times relate to the modified Julian dates used throughout."""

import time

JD_MINUS_MJD = 2_400_000.5
MJD_OF_UNIX_ZERO = 40_587
_SECONDS_PER_DAY = 86_400


def mjd_now() -> float:
    """The MJD (UTC) by this machine's clock."""
    return MJD_OF_UNIX_ZERO + time.time() / _SECONDS_PER_DAY
