"""Files of statistical packages, whose columns have types and may have value labels."""

import importlib
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import values
from msltreg._core.errors import DataError, listing
from msltreg.files import dates

ValueLabels = dict[str, dict[Any, str]]

READSTAT = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
R_FILES = (".rds", ".rda", ".rdata")
ARROW = (".parquet", ".pq", ".feather", ".arrow")

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def _need(module: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(f"Reading {path.suffix} files needs {module}: pip install 'msltreg[files]'.") from None


def read_arrow(path: Path) -> pd.DataFrame:
    _need("pyarrow", path)
    frame = pd.read_parquet(path) if path.suffix.lower() in ARROW[:2] else pd.read_feather(path)
    return frame.reset_index(drop=frame.index.names == [None])


def read_readstat(path: Path, encoding: str | None) -> tuple[pd.DataFrame, ValueLabels]:
    """Stata, SPSS or SAS. Codes are read, not labels, and declared missing values become NaN."""
    pyreadstat = _need("pyreadstat", path)
    kind = READSTAT[path.suffix.lower()]
    options = {} if encoding is None else {"encoding": encoding}
    frame, meta = getattr(pyreadstat, f"read_{kind}")(str(path), **options)
    for name, stored in meta.readstat_variable_types.items():
        if stored == "float":
            frame[name] = values.widen(frame[name].to_numpy(dtype=float))
    labels = dict(meta.variable_value_labels)
    catalogs = [file for file in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if file.exists()]
    if kind == "sas7bdat" and catalogs:
        formats = pyreadstat.read_sas7bcat(str(catalogs[0]), **options)[1].value_labels
        labels = {name: formats[form] for name, form in meta.variable_to_label.items() if form in formats}
    return frame, labels


def read_r(path: Path, encoding: str | None) -> tuple[pd.DataFrame, ValueLabels]:
    """A data frame saved by R, with its dates, time differences and haven's labels."""
    rdata = _need("rdata", path)
    labels: ValueLabels = {}

    def data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
        labels.update({str(name): c.attrs["labels"] for name, c in columns.items() if getattr(c, "attrs", None)})
        return rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](
            {name: c.array if isinstance(c, pd.Series) else c for name, c in columns.items()}, attributes
        ).reset_index(drop=True)

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES, "data.frame": data_frame}
    with warnings.catch_warnings():
        # Tibbles and such are read well enough as plain data frames.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding|Tag not implemented")
        parsed = rdata.parser.parse_file(path, extension=path.suffix.lower())
        content = rdata.conversion.convert(parsed, constructors, default_encoding=encoding or "utf-8")
    named = content if isinstance(content, dict) else {path.stem: content}
    frames = {str(name): item for name, item in named.items() if isinstance(item, pd.DataFrame)}
    if len(frames) != 1:
        raise DataError(f"{path.name} must hold one data frame, but holds {listing(frames) or 'none'}. Use saveRDS().")
    return next(iter(frames.values())), labels


def _floats(vector: Any) -> Any:
    """An R vector with ordinary NaNs. R's own NA is a NaN that makes arithmetic warn."""
    numbers = np.ma.filled(np.ma.asarray(vector).astype(float), np.nan)
    return np.where(np.isnan(numbers), np.nan, numbers)


def _r_time(vector: Any, attributes: Mapping[str, Any]) -> pd.Series:
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    return dates.from_days(_floats(vector) / 86_400).dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)


def _r_labelled(vector: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """A vector from haven: its declared missing values become NaN, and its labels ride along in `attrs`."""
    column = pd.Series(_floats(vector) if vector.dtype.kind in "iuf" else vector)
    column = column.mask(column.isin(np.ravel(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*np.asarray(attributes["na_range"])))
    if "labels" in attributes:
        codes = attributes["labels"]
        names = codes.coords[codes.dims[0]].to_numpy() if hasattr(codes, "coords") else codes.keys()
        column.attrs["labels"] = dict(zip(np.asarray(codes).tolist(), map(str, names), strict=True))
    return column


_R_CLASSES = {
    "Date": lambda vector, _: dates.from_days(_floats(vector)),
    "POSIXct": _r_time,
    "difftime": lambda vector, about: pd.to_timedelta(_floats(vector) * _DAYS_IN[str(about["units"][0])], unit="D"),
    "haven_labelled": _r_labelled,
    "labelled": _r_labelled,
}
