"""Which failures of a device are worth another attempt. Each provider has its own exceptions."""

import re
from collections.abc import Iterator

_RATE_LIMIT = re.compile(r"\b429\b|rate.?limit|too.?many.?requests|throttl", re.IGNORECASE)
_PASSING = re.compile(
    r"time.?out|timed.?out|connection|disconnected|temporar|service.?unavailable|bad.?gateway",
    re.IGNORECASE,
)
_REFUSAL = re.compile(r"unauthori[sz]ed|forbidden|access.?denied|credential", re.IGNORECASE)
_FIRST_WAIT, _FIRST_RATE_WAIT, _LONGEST_WAIT = 0.5, 2.0, 120.0  # seconds


def wait_before_retry(error: BaseException, attempt: int) -> float | None:
    """The seconds to wait after so many failed attempts; ``None`` if the error would recur."""
    for cause in _causes(error):
        text, status = f"{type(cause).__name__}: {cause}", _status(cause)
        if isinstance(cause, TypeError | ValueError) and not isinstance(cause, OSError):
            continue  # a complaint about an argument, even one named ``timeout``
        if status == 429 or _RATE_LIMIT.search(text):
            return min(_FIRST_RATE_WAIT * 2**attempt, _LONGEST_WAIT)
        if (400 <= status < 500 and status != 408) or _REFUSAL.search(text):
            return None
        if status or isinstance(cause, TimeoutError | ConnectionError) or _PASSING.search(text):
            return min(_FIRST_WAIT * 2**attempt, _LONGEST_WAIT)
    return None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _status(error: BaseException) -> int:
    """The HTTP status of a failed request, or zero."""
    response = getattr(error, "response", None)
    if isinstance(response, dict):  # as Amazon's errors have it
        return int(response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))
    status = getattr(response, "status_code", None) or getattr(error, "status_code", None)
    return status if isinstance(status, int) and status >= 400 else 0
