"""Reading the small JSON records that a plan keeps in its study's folder."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from bsplan.storage import check_format

Parsed = TypeVar("Parsed")


def read_record(path: Path, version: int, parse: Callable[[Any], Parsed], remedy: str) -> Parsed:
    """What `parse` makes of the record. A damaged one is refused, as is a newer `version`."""
    try:
        content = json.loads(path.read_bytes())
        stated, parsed = content["format_version"], parse(content)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is damaged ({error}). {remedy}") from None
    check_format(path, stated, version)
    return parsed
