"""The tables of a TOML file, with errors that name the line."""

import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan_extras.io.coordinates.points import MAX_COORDINATE_M
from bsplan_extras.io.text.decoding import Text, fault, read_text

MAX_PLAN_BYTES = 1_000_000
_TOP_ONLY = ("crs", "north", "encoding", "format_version")
_HEADING = re.compile(r"\s*\[\[?\s*([A-Za-z_][\w.-]*)\s*\]\]?\s*(#.*)?")

Blame = Callable[[int, str], ValueError]  # makes the error about a row, from its number and cause
Default = TypeVar("Default")


@dataclass(frozen=True)
class Section:
    """One table's `values`. `name` is "" at the top, and `index` counts repeated tables.

    A table inside another has that as its `parent`, and its errors name the line of its key there.
    """

    text: Text
    values: dict[str, Any]
    name: str = ""
    index: int = 0
    parent: "Section | None" = None

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def fault(self, key: str | None, message: str) -> ValueError:
        if self.parent:
            return self.parent.fault(self.name.rpartition(".")[2], message)
        return fault(self.text.path, self._line(key), message)

    def blame(self, key: str | None) -> Blame:
        return lambda row, message: self.fault(key, message)

    @contextmanager
    def blamed(self, key: str | None = None) -> Iterator[None]:
        """Add the line to a ValueError: that of `key`, or of the first key that it mentions."""
        try:
            yield
        except ValueError as error:
            mentioned = (word for word in re.findall(r"\w+", str(error)) if word in self.values)
            raise self.fault(key or next(mentioned, None), str(error)) from None

    def allow(self, keys: Collection[str], context: str = "") -> "Section":
        for key in self.values:
            if key not in keys:
                place = f"in [{self.name}]{context}" if self.name else "at the top of the plan"
                if key in _TOP_ONLY and self.name:
                    raise self.fault(key, f"{key} belongs above every [table]. Move it to line 1.")
                raise self.fault(
                    key,
                    f"{key!r} is no key {place}.{checks.suggestion(key, keys)} "
                    f"The keys there are {', '.join(keys)}.",
                )
        return self

    def refuse(self, keys: Collection[str], why: str) -> None:
        """Refuse the first of `keys` that is given. `why` may name it as {key}."""
        for key in keys:
            if key in self:
                raise self.fault(key, why.replace("{key}", key))

    def table(self, name: str) -> "Section":
        values = self.values.get(name, {})
        if not isinstance(values, dict):
            raise self.fault(name, f"{name} must be one table, under the heading [{name}].")
        return Section(self.text, values, name)

    def inner(self, key: str) -> "Section":
        if not isinstance(values := self.required(key), dict):
            raise self.fault(key, f"{key} must be a table, as in {key} = {{ key = value }}.")
        return Section(self.text, values, f"{self.name}.{key}", parent=self)

    def with_value(self, key: str, value: Any) -> "Section":
        """This section with `value` under `key`, so as to read one item of a list."""
        return replace(self, values=self.values | {key: value})

    def tables(self, name: str) -> list["Section"]:
        each = self.values.get(name, [])
        if not isinstance(each, list) or not all(isinstance(values, dict) for values in each):
            raise self.fault(name, f"each of the {name} needs the heading [[{name}]].")
        return [Section(self.text, values, name, index) for index, values in enumerate(each)]

    def required(self, key: str) -> Any:
        if key not in self.values:
            raise self.fault(None, f"[{self.name}] needs the key {key}. Add it.")
        return self.values[key]

    def string(self, key: str, default: str | None = None) -> str:
        value = self.required(key) if default is None else self.values.get(key, default)
        if not isinstance(value, str) or (key in self and not value.strip()):
            raise self.fault(key, f"{key} must be text in quotes, not {value!r}.")
        return value

    def path(self, key: str, default: str | None = None) -> Path:
        """A path relative to the plan, with either kind of slash."""
        value = self.string(key, default)
        if re.search("[\x00-\x1f]", value):
            raise self.fault(key, f"{value!r} holds an escape. Write paths with forward slashes.")
        return self.text.path.parent / Path(value.replace("\\", "/")).expanduser()

    def number(self, key: str, **bounds: float) -> float:
        value = self.required(key)
        with self.blamed(key):
            return checks.number(key, value, **bounds)

    def number_or(self, key: str, default: Default, **bounds: float) -> float | Default:
        return self.number(key, **bounds) if key in self else default

    def flag(self, key: str, default: bool) -> bool:
        if not isinstance(value := self.values.get(key, default), bool):
            raise self.fault(key, f"{key} must be true or false, not {value!r}.")
        return value

    def integer(self, key: str, default: int | None, minimum: int, maximum: int) -> int:
        value = self.required(key) if default is None else self.values.get(key, default)
        with self.blamed(key):
            if checks.integer(key, value, minimum) > maximum:
                raise ValueError(f"{key} is {value:,}, and the limit is {maximum:,}. Lower it.")
        return int(value)

    def point(self, key: str, sizes: tuple[int, ...] = (2, 3)) -> Array:
        value = self.required(key)
        if not (
            isinstance(value, list)
            and len(value) in sizes
            and all(type(v) in (int, float) and abs(v) <= MAX_COORDINATE_M for v in value)
        ):
            forms = " or ".join(("[x, y]", "[x, y, z]")[size - 2] for size in sizes)
            raise self.fault(key, f"{key} must be {forms} in metres, not {value!r}.")
        return np.array(value, dtype=np.float64)

    def _line(self, key: str | None) -> int | None:
        """The line of `key`, else of this table's heading. tomllib does not keep them."""
        current, count, heading_line = "", -1 if self.name else 0, None
        for line, content in enumerate(self.text.lines, 1):
            if heading := _HEADING.fullmatch(content):
                current = heading[1]
                count += current == self.name
                if current == (f"{self.name}.{key}" if self.name else key) and count == self.index:
                    return line
            if self.name and not current and re.match(rf"\s*{self.name}\s*=", content):
                return line  # an inline table
            if (current, count) == (self.name, self.index):
                heading_line = heading_line or (line if heading else None)
                if key and re.match(rf"""\s*["']?{re.escape(key)}["']?\s*[=.]""", content):
                    return line
        return heading_line


def read_toml(path: Path) -> Section:
    text = read_text(path, max_bytes=MAX_PLAN_BYTES)
    try:
        return Section(text, tomllib.loads("\n".join(text.lines)))
    except (ValueError, RecursionError) as error:
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        line = int(place[1] or len(text.lines)) if place else None
        content = text.lines[line - 1] if line else ""
        hints = {
            "[“”‘’„]": 'Use straight quotation marks (").',
            r"\\": "Write paths with forward slashes.",
            r"=\s*-?\d+,\d": "Write numbers with a decimal point and no thousands separator.",
            "\u00a0": "Replace the non-breaking space by a plain one.",
        }
        hint = next(
            (hint for sign, hint in hints.items() if re.search(sign, content)),
            'Give each key once, as key = 1.5, key = "text" or key = true.',
        )
        hint = "Save the plan as UTF-8." if text.guessed and not content.isascii() else hint
        cause = str(error).replace(place[0], "") if place else str(error)
        raise fault(path, line, f"this is not valid TOML: {cause}. {hint}") from None
