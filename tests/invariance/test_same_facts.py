"""The same facts give the same answer: every indicator and its standard error, however a study is written."""

import numpy as np
import pytest

from msltreg.families.registry import FAMILIES
from msltreg.report.indicators import INDICATORS
from tests.invariance.results import results, suitable_families
from tests.invariance.studies import STUDIES
from tests.invariance.writing import WAYS, Writing

# These small samples warn of their size, which is not the subject here.
pytestmark = pytest.mark.filterwarnings("ignore::msltreg.MsltWarning")

# Optimisers stop, and ages are rounded, far closer than this. Any real dependence on the writing is far larger.
SHARE_OF_SE = 1e-3
ROUNDING = 1e-6
LARGE = ("cohort", "register")


def ways_of(study):
    return [way for way, writing in WAYS.items() if not writing.changes <= STUDIES[study].has_no]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The families that suit a study, and its results as plainly written."""
    found = {}

    def of(study):
        if study not in found:
            folder = tmp_path_factory.mktemp("plain")
            families = suitable_families(STUDIES[study], Writing(), folder)
            found[study] = families, results(STUDIES[study], Writing(), folder, families)
        return found[study]

    return of


def differences(expected, found):
    """The rows of `expected` that `found` lacks, or for which it has other numbers."""
    found = found.reindex(expected.index)
    allowed = ROUNDING + SHARE_OF_SE * expected[["se"]].fillna(0).to_numpy()
    same = np.isclose(found, expected, rtol=ROUNDING, atol=allowed, equal_nan=True).all(axis=1)
    return expected.join(found, rsuffix=" now")[~same]


def cases():
    """The small studies try every family in every way. In the others the families take turns, and the rest is slow."""
    for study in STUDIES:
        for turn, way in enumerate(ways_of(study)):
            if study not in LARGE:
                yield pytest.param(study, way, lambda families: families, id=f"{study}-{way}")
                continue
            yield pytest.param(study, way, lambda f, n=turn: [f[n % len(f)]], id=f"{study}-{way}")
            yield pytest.param(
                study,
                way,
                lambda f, n=turn: f[: n % len(f)] + f[n % len(f) + 1 :],
                id=f"{study}-{way}-other families",
                marks=pytest.mark.slow,
            )


@pytest.mark.parametrize(("study", "way", "chosen"), list(cases()))
def test_results_do_not_depend_on_how_a_study_is_written(study, way, chosen, plain, tmp_path):
    families = chosen(plain(study)[0])
    expected = {key: rows for key, rows in plain(study)[1].items() if key[0] in families}
    found = results(STUDIES[study], WAYS[way], tmp_path, families)
    assert found.keys() == expected.keys()
    changed = {key: rows for key in expected if len(rows := differences(expected[key], found[key]))}
    assert not changed, "\n".join(f"{key}\n{rows.head(3).to_string()}" for key, rows in changed.items())


def test_every_study_is_written_in_at_least_fifteen_ways():
    assert min(len(ways_of(study)) for study in STUDIES) >= 15


def test_every_family_and_indicator_takes_part_with_standard_errors(plain):
    covered = {key for study in STUDIES for key, rows in plain(study)[1].items() if (rows["se"] > 0).any()}
    assert {family[0] for family, _ in covered if family} == set(FAMILIES)
    assert {indicator for _, indicator in covered} >= {*INDICATORS, "with a reference"}


def test_a_changed_number_or_a_lost_row_would_be_noticed(plain):
    years = plain("trial")[1][("poisson", True), "expectancy"].query("se > 0")
    for changed in (years.eval("estimate = estimate + se / 100"), years.eval("se = se * 1.01"), years.iloc[1:]):
        assert len(differences(years, changed))
