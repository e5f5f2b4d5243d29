"""The archive keeps the version of a file's processing in its name."""

import re
from collections.abc import Iterable

_VERSIONED = re.compile(r"(?P<product>.+)_v(?P<version>\d+)\.fits(?P<gz>\.gz)?")


def latest(names: Iterable[str], prefer_gzip: bool) -> list[str]:
    """Of some FITS files, the highest version of each product. Other names are left out."""
    matches = [match for name in names if (match := _VERSIONED.fullmatch(name))]
    matches.sort(key=lambda match: (int(match["version"]), bool(match["gz"]) == prefer_gzip))
    by_product = {match["product"]: match[0] for match in matches}  # later ones replace earlier
    return sorted(by_product.values())
