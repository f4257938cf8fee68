"""The column that a coefficient's name stands for, such as `age:sex[T.M]`, where there are no data to learn from."""

import ast
import re
from collections.abc import Iterable
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError, listing
from msltreg.formula import expressions
from msltreg.formula.transforms import Factor, TrainingRows, Transforms

INTERCEPTS = ("Intercept", "(Intercept)", "const", "_cons")
_LEARNT = ("center", "scale", "standardize", "bs", "cr")


class NamedColumns:
    """Computes named columns on the rows of a frame, and keeps track of the levels that the names mention."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.used: set[str] = set()
        self.is_intercept = False  # whether the last name was that of everyone's intercept, or of one group's
        self._unnamed: dict[str, set[object]] = {}  # by factor, its values that no name has mentioned
        self._named: dict[str, list[str]] = {}

    def column(self, name: str) -> FloatArray:
        self.is_intercept = True
        product = np.ones(len(self.frame))
        for part in _factors(name):
            product = product * (1 if part in INTERCEPTS else self._factor(part, name))
        if not np.isfinite(product).all():
            raise ModelError(f"The term {name!r} is undefined or infinite for some of these ages and profiles.")
        return product

    def references(self) -> dict[str, object]:
        """The value of each factor that has no coefficient. Two such values cannot both be its reference level."""
        for code, values in self._unnamed.items():
            named = self._named[code]
            if len(values) > 1 or any(str(v).lower() == label.lower() for v in values for label in named):
                raise ModelError(
                    f"{code} has coefficients for {listing(dict.fromkeys(named))}, and none for "
                    f"{listing(sorted(values, key=str))}. Only its reference level can go without. Check the spelling."
                )
        return {code: next(iter(values)) for code, values in self._unnamed.items() if values}

    def _factor(self, text: str, name: str) -> FloatArray:
        opens = _outermost(text, "[")
        code, label = (text[: opens[0]], text[opens[0] + 1 : -1]) if opens else (text, None)
        value = self._evaluate(code, name)
        if label is None:
            self.is_intercept = False
            if isinstance(value, Factor | pd.Categorical) or np.asarray(value).dtype.kind not in "biuf":
                raise ModelError(f"{code!r} has levels, so the term {name!r} must name one, as in '{code}[T.level]'.")
            return np.asarray(value, dtype=float).reshape(len(self.frame))
        if not isinstance(value, Factor) and np.ndim(value) == 2:
            if not label.isdecimal() or int(label) >= value.shape[1]:
                raise ModelError(f"{code!r} has the columns 0 to {value.shape[1] - 1}, so there is no term {name!r}.")
            self.is_intercept = False
            return np.asarray(value[:, int(label)], dtype=float)
        if re.match(r"[SHD]\.|mean$", label):
            raise ModelError(f"The term {name!r} is not a level against a reference. Give treatment contrasts.")
        self.is_intercept &= not label.startswith("T.")
        return self._is_level(code, value.values if isinstance(value, Factor) else value, label.removeprefix("T."))

    def _is_level(self, code: str, values: object, label: str) -> FloatArray:
        given = pd.Categorical(values).remove_unused_categories()
        number = pd.to_numeric({"True": 1, "False": 0}.get(label, label), errors="coerce")
        same = [level for level in given.categories if str(level) == label or level == number]
        self._unnamed.setdefault(code, set(given.categories)).difference_update(same)
        self._named.setdefault(code, []).append(label)
        return np.asarray(given.isin(same), dtype=float)

    def _evaluate(self, code: str, name: str) -> Factor | FloatArray:
        tree = expressions.parse(code)
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            function, keywords = ast.unparse(call.func), [keyword.arg for keyword in call.keywords]
            if function in _LEARNT or (function == "spline" and "knots" not in keywords):
                raise ModelError(
                    f"The term {name!r} depends on knots or a mean that came from the data. Write them out, as in "
                    "spline(age, knots=[50, 70, 90]) or I(age - 70), or keep the fit with fit.save()."
                )
        variables = expressions.variables(tree)
        if lacking := [variable for variable in variables if variable not in self.frame]:
            raise ModelError(f"The term {name!r} needs {listing(lacking)}. Give it in the profiles.")
        self.used.update(variables)
        every = np.ones(len(self.frame))
        try:
            with np.errstate(all="ignore"):
                value: Factor | FloatArray = expressions.evaluate(
                    tree,
                    with_factors(self.frame[variables], [tree]),
                    Transforms({}, TrainingRows(self.frame, every, every)),
                )
        except (TypeError, ValueError, IndexError, OverflowError, RecursionError) as error:
            raise ModelError(f"The term {name!r} cannot be computed: {error}.") from None
        return value


def with_factors(frame: pd.DataFrame, trees: Iterable[ast.expr]) -> pd.DataFrame:
    """A user's rows as formulas read them. Text becomes a factor, whose levels include any that the formula names."""
    nodes = [node for tree in trees for node in ast.walk(tree)]
    named = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    factors = {
        name: pd.Categorical(values, list(dict.fromkeys([*values.dropna().unique(), *named])))
        for name, values in frame.items()
        if not pd.api.types.is_numeric_dtype(values) and not getattr(values.dtype, "ordered", False)
    }
    return frame.assign(**factors)


def _outermost(name: str, mark: str) -> list[int]:
    """Where a mark stands outside any brackets. Those in a quoted column, or left over from a level, do not count."""
    name = re.sub(r"""(?<=\bQ\()(['"]).*?\1(?=\))""", lambda quoted: "_" * len(quoted[0]), name)
    depths = list(accumulate(name, lambda depth, x: max(depth + (x in "([") - (x in ")]"), 0), initial=0))
    return [at for at, letter in enumerate(name) if letter == mark and depths[at] == 0]


def _factors(name: str) -> list[str]:
    """The parts of an interaction."""
    return [name[first + 1 : last].strip() for first, last in pairwise([-1, *_outermost(name, ":"), len(name)])]
