"""The warnings that small samples and short tables rightly get, for files whose subject is something else."""

import pytest

# The table ends at an age that many reach, or the test asks for results close to its end.
OPEN_INTERVAL = r".*(of the cohort is still alive at|is lived after) [\d.]+, where the table's open"
# The table runs past the oldest age in the sample.
EXTRAPOLATED = ".* is lived outside the observed"
# `closure` is a number, and people could still fall ill after the last age.
NO_LATER_ONSETS = "Only moves between living states before"
# A sample of a few hundred has hardly anyone at its youngest age, or at times nobody in a state.
FEW_AT_THE_START = "Few or no people.* were observed around age"
EMPTY_RISK_SET = "Nobody is at risk in .* of these years"
# A Cox baseline hazard ends with the data, before the table does.
COX_TAIL = "Few or none are at risk of"
# A formula has `duration`, and the sample does not say when people entered their first state.
UNKNOWN_DURATION = "For .* at an unknown time, and their `duration` counts"
# Misclassification is allowed for in data that have none.
NO_MISCLASSIFICATION = r"For .*\(misread\)' cannot be estimated as finite"
# A cohort that is free of the disease at entry is calibrated to a nation that is not.
HEALTHY_ENTRANTS = "Hardly anyone entered the study in"

_FEW_REPLICATES = ".*replicates are too few"  # quick tests use a handful on purpose


def only_warnings(*expected):
    """A mark under which any MsltWarning fails the test, unless it opens with one of these patterns."""
    ignored = [f"ignore:{pattern}:msltreg.MsltWarning" for pattern in (*expected, _FEW_REPLICATES)]
    return pytest.mark.filterwarnings("error::msltreg.MsltWarning", *ignored)
