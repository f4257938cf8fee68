"""The warnings that small samples and short tables rightly get, for files whose subject is something else.

Any other warning of the package fails a test.
"""

import pytest

# The table ends at an age that many reach, or the test asks for results close to its end.
OPEN_INTERVAL = "open_band"
# The table runs past the oldest age in the sample.
EXTRAPOLATED = "extrapolated_ages"
# `closure` is a number, and people could still fall ill after the last age.
NO_LATER_ONSETS = "moves_cut_off"
# A sample of a few hundred has hardly anyone at its youngest age, or at times nobody in a state.
FEW_AT_THE_START = "few_observed_at_start"
EMPTY_RISK_SET = "empty_risk_set"
# A Cox baseline hazard ends with the data, before the table does.
COX_TAIL = "cox_baseline_beyond_data"
# A formula has `duration`, and the sample does not say when people entered their first state.
UNKNOWN_DURATION = "duration_unknown_at_entry"
# Misclassification is allowed for in data that have none.
NO_MISCLASSIFICATION = "infinite_misclassification"
# A cohort that is free of the disease at entry is calibrated to a nation that is not.
HEALTHY_ENTRANTS = "prevalent_cases_excluded"
# Given rates in which nobody dies, or which are made up at random, do not say where life starts.
NO_FIRST_STATE = "unclear_first_state"

_FEW_REPLICATES = ("few_replicates_for_errors", "few_replicates_for_limits")  # quick tests use a handful on purpose


def _ignored(codes):
    return [f"ignore::msltreg._core.errors.MsltWarning[{code}]" for code in codes]


FILTERS = ["error::msltreg.MsltWarning", *_ignored(_FEW_REPLICATES)]


def only_warnings(*codes):
    """A mark under which the warnings with these codes fail no test."""
    return pytest.mark.filterwarnings(*_ignored(codes))
