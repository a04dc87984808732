"""The base of every frozen model that is read from a file, and the field types they share."""

import difflib
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, NoReturn, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

MAX_NAME_LENGTH = 200
MAX_MAGNITUDE = 1e9

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")

T = TypeVar("T")


class Invalid(ValueError):
    """A validator's complaint about the key that `at` leads to from the model being checked."""

    def __init__(self, cause: str, *at: str | int) -> None:
        super().__init__(cause)
        self.at = at


def suggest(word: str, choices: list[str]) -> str:
    """Word a hint: the nearest choice, or else all of them."""
    if nearest := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {nearest[0]!r}?"
    return "choose from " + ", ".join(choices[:20]) if choices else "there are none"


class Section(BaseModel):
    """A frozen model that refuses unknown keys. A key with no value counts as left out."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True
    )

    SHORTHANDS: ClassVar[tuple[str, ...]] = ()
    """Keys that a file may hold beside the fields, and that `written_out` takes away."""

    @classmethod
    def written_out(cls, data: Mapping[str, Any]) -> Mapping[str, Any]:
        return data

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = cls.__pydantic_fields__
        for key in data.keys() - fields.keys() - set(cls.SHORTHANDS):
            known = [field.alias or name for name, field in fields.items()] + list(cls.SHORTHANDS)
            if key not in known:
                hint = "write decimals with a point" if str(key).isdigit() else suggest(str(key), known)
                raise Invalid(f"unknown key; {hint}", key)
        return {key: value for key, value in cls.written_out(data).items() if value is not None}

    def require_order(self, low: str, high: str) -> None:
        """Refuse a lower limit above its upper limit, where both are set."""
        below, above = getattr(self, low), getattr(self, high)
        if below is not None and above is not None and below > above:
            raise Invalid(f"{low} ({below:g}) is above {high} ({above:g})", low)


class FrozenDict(dict[str, T]):
    """A dictionary that cannot be changed, yet pickles and serialises like a plain one."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("this mapping is frozen")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, T]]]:
        return FrozenDict, (dict(self),)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    if isinstance(value, str):
        try:
            value = float(value.replace("−", "-").lower().replace(".nan", "nan").replace(".inf", "inf"))
        except ValueError:
            hint = "; write decimals with a point and no thousands separator" if "," in value else ""
            raise ValueError(f"expected a number, not {value[:40]!r}{hint}") from None
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"expected a finite number, not {str(value).replace('nan', 'NaN')}")
    if isinstance(value, int | float) and abs(value) > MAX_MAGNITUDE:
        raise ValueError(f"is beyond the limit of ±{MAX_MAGNITUDE:g}")
    return value


def _name(value: str) -> str:
    if not value.strip() or len(value) > MAX_NAME_LENGTH or _UNPRINTABLE.search(value):
        raise ValueError(f"a name is 1 to {MAX_NAME_LENGTH} printable characters")
    return value


def require_name(name: str, *at: str) -> None:
    """Refuse a key of a mapping that is no Name."""
    try:
        _name(name)
    except ValueError as error:
        raise Invalid(str(error), *at) from None


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if _UNPRINTABLE.search(str(path)):
        raise ValueError("holds a control character; in double quotes a backslash must be doubled")
    return folder / os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def check_version(version: int, newest: int) -> int:
    """Refuse a format version that this release does not know."""
    if not 1 <= version <= newest:
        raise ValueError(f"this release of ehubd reads format versions up to {newest}, not {version}")
    return version


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Celsius = Annotated[float, Field(ge=-90, le=200), BeforeValidator(_number)]
Name = Annotated[str, AfterValidator(_name)]
Named = Annotated[Mapping[str, T], AfterValidator(FrozenDict)]
"""Things by name, in file order."""
LocalPath = Annotated[Path, AfterValidator(_beside_file)]
"""A path that, if relative, starts at the folder of the file that names it."""
Version1 = Annotated[int, AfterValidator(lambda version: check_version(version, 1))]
