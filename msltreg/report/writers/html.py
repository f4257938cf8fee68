"""The report as one page that needs no other file, no script and no network."""

from base64 import b64encode
from importlib.resources import files

from msltreg.report.document import Document
from msltreg.wording.text import Number, typeset


def render(document: Document, *, navigation: bool = True) -> str:
    """Leave out `navigation` for a page within a frame, whose links would lead to the page around it."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "svg_address": lambda svg: "data:image/svg+xml;base64," + b64encode(svg).decode(),
        "typeset": typeset,
    }
    environment.tests["rounded"] = lambda cell: isinstance(cell, Number)
    template = files("msltreg.report.writers").joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(document=document, navigation=navigation)
