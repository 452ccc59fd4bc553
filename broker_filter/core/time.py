"""How Julian dates relate to the modified Julian dates used throughout."""

JD_MINUS_MJD = 2_400_000.5
