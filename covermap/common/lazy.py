"""Parts of the standard library that a small map does not need, put off so that they cost its start nothing."""

import re
from typing import TYPE_CHECKING, Any, AnyStr, cast

if TYPE_CHECKING:
    from hashlib import _Hash


class _Uncompiled:
    def __init__(self, source: str | bytes, flags: int) -> None:
        self._source, self._flags = source, flags

    def __getattr__(self, name: str) -> Any:
        method = vars(self)[name] = getattr(re.compile(self._source, self._flags), name)
        return method


def regex(source: AnyStr, flags: int = 0) -> re.Pattern[AnyStr]:
    """`re.compile`, put off until one of its methods is wanted. The functions of `re` do not take it."""
    return cast("re.Pattern[AnyStr]", _Uncompiled(source, flags))


def sha256(content: bytes | memoryview = b"") -> "_Hash":
    import hashlib  # which loads OpenSSL

    return hashlib.sha256(content)


def normal_quantile(probability: float) -> float:
    """Of the standard normal distribution."""
    if probability == 0.5:
        return 0.0
    from statistics import NormalDist

    return NormalDist().inv_cdf(probability)
