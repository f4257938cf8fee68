"""One frame written in each format, as the program that uses that format would store it."""

import pandas as pd
import pyreadstat
import pytest


def _stata(frame, path):
    frame.to_stata(
        path, write_index=False, version=118, convert_dates=dict.fromkeys(frame.select_dtypes("datetime"), "td")
    )


def _rds(frame, path):
    dates = {name: frame[name].dt.strftime("%Y-%m-%d") for name in frame.select_dtypes("datetime")}
    frame = frame.assign(**dates)
    text = [
        name
        for name in frame
        if frame[name].dtype.kind == "O" and not isinstance(frame[name].dtype, pd.CategoricalDtype)
    ]
    pytest.importorskip("rdata").write_rds(path, frame.astype(dict.fromkeys(text, "string[python]")))


def _plain(frame):
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": _stata,
    "sav": lambda frame, path: pyreadstat.write_sav(_plain(frame), str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(_plain(frame), str(path)),
    "rds": _rds,
    "parquet": lambda frame, path: frame.to_parquet(path),
}


def written(frame, path):
    """The path, once the frame is there in the format of its extension."""
    WRITERS[path.suffix[1:]](frame, path)
    return path
