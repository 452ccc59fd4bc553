"""The failures that a user can act on. Each message is one line that names the cause."""


class BrokerFilterError(Exception):
    """Base of every error that this package raises on purpose.

    Examples
    --------
    >>> try:
    ...     LightCurve([60000, 60001], [500, 510, 490], 10)
    ... except BrokerFilterError as error:
    ...     print(error)
    flux_njy has shape (3,); give one value, or one for each of 2 times
    """


class InvalidInputError(BrokerFilterError, ValueError):
    """A message, file, setting or argument is wrong. Trying again cannot help.

    Examples
    --------
    >>> import astropy.units as u
    >>> try:
    ...     LightCurve([60000], 5 * u.m, 1)
    ... except InvalidInputError as error:
    ...     print(error)
    flux_njy is in m, which cannot be converted to nJy
    """


class UnavailableError(BrokerFilterError):
    """A server did not answer. The input is not at fault, and trying again may succeed.

    Examples
    --------
    Only this error is worth a retry, so catch it apart from the others:

    >>> def connect(kafka):
    ...     while True:
    ...         try:
    ...             return subscribe(kafka)
    ...         except UnavailableError as error:
    ...             print(f"trying again: {error}")
    >>> connect(kafka).close()
    """
