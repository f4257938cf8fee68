"""The report of a study with `[rates]`."""

from collections.abc import Sequence

from msltreg.report import given
from msltreg.report.results import ReportedResults
from msltreg.study.analysis import TableResults
from msltreg.study.given_section import GivenStudy

GIVEN = {
    "frame": "transition rates",
    "probabilities": "transition probabilities",
    "stays": "mean lengths of stay and shares of destinations",
    "hazard_ratios": "overall rates, hazard ratios and shares of the groups",
    "coefficients": "regression coefficients",
}


def GivenReport(study: GivenStudy, results: TableResults, warnings: Sequence[str]) -> given.GivenReport:
    references = [comparison.reference for comparison in study.decomposed]
    return given.GivenReport(
        ReportedResults(results.table, results.ages, results.contrasts, references, study.split),
        given=GIVEN[study.source],
        files=[file.name for file in study.files],
        title=study.title,
        labels=study.labels,
        indicators=study.indicators,
        warnings=[*study.warnings, *warnings],
    )
