"""Earlier formats of a saved fit, and the steps that bring their records up to the current one.

A released format never changes. To make the next, write the current one out here, and add it to `MIGRATIONS`.
"""

import numpy as np

from msltreg._core.stored import Record
from msltreg.model.saving.earlier_coefficients import with_coefficient_fields

FORMAT_1 = {
    "estimates": "space predictors prevalence draws is_baseline covariance error_kind df coefficients basis "
    "diverged ties loglik n_parameters likelihoods is_weighted covariates observed_ages first_state data notes "
    "software warnings",
    "state_space": "living absorbing transitions",
    "data_summary": "shape people rows person_years ages years moves first_seen prevalent ties people_set_aside "
    "rows_set_aside notes",
    "covariate": "levels is_numeric extremes typical ages typical_by_age",
    "coefficient": "origin destination name term covariates factors constants penalty",
    "prevalence": "formula design states ages",
    "draws": "parameters rule failures",
    "no_draws": "method",
    "percentiles": "method replicates df",
    "scaled_squares": "method scales df",
    "design": "coding basis constant unsupported",
    "coding": "text subject constants levels widths contrasts",
    "bands": "listed closed bounded",
    "groups": "by levels",
    "log_linear": "transitions descriptions likelihood designs bands duration_edges holds_age",
    "cox": "transitions descriptions likelihood design clock bands baseline_edges duration_edges strata support",
    "cox_support": "first end exposure spans centres thin head tail",
    "fixed": "transitions descriptions likelihood starts rates groups",
    "apportioned": "transitions descriptions likelihood overall contrasts groups strata share_edges nearest",
    "step_probabilities": "transitions descriptions likelihood designs step",
    "binary_rates": "transitions descriptions likelihood designs step link",
}
FORMAT_2 = FORMAT_1 | {
    "estimates": FORMAT_1["estimates"].replace("error_kind", "errors") + " stays missed_onsets ages_by_group",
    "data_summary": FORMAT_1["data_summary"] + " missing analysed clock labels",
    "coefficient": FORMAT_1["coefficient"] + " group",
    "prevalence": FORMAT_1["prevalence"] + " at",
    "observed_stays": "at_entry followed",
    "stay_lengths": "ages durations shares unknown",
    "bands": FORMAT_1["bands"] + " added",
    "log_linear": FORMAT_1["log_linear"] + " open_from",
    "cox_jumps": "transitions descriptions likelihood times banded",
    "cox_support": FORMAT_1["cox_support"] + " outlasting",
    "by_group": "transitions descriptions likelihood groups parts ends",
}
_LATE_KEYS = {"ages_by_group"}  # which the first files of format 2 lack
_ERRORS_IN_1 = {
    "model-based": "model",
    "by person (sandwich)": "person",
    "design-based (linearised)": "design",
    "design-based (replicate weights)": "replicates",
}


def _from_1_to_2(record: Record) -> Record:
    """Format 1 held two choices only as sentences, and lacked some fields. The values given here keep its results."""
    kind, fields = record.kind, dict(record.fields)
    if kind == "estimates":
        fields |= {"errors": _ERRORS_IN_1[fields.pop("error_kind")], "stays": None, "missed_onsets": ""}
        fields["ages_by_group"] = None
    elif kind == "data_summary":
        clock = next((note for note in fields["notes"] if note.startswith("Times are")), "")
        fields |= {"missing": {}, "analysed": {}, "clock": clock, "labels": {}}
    elif kind == "coefficient":
        fields["group"] = ""
    elif kind == "prevalence":
        fields["at"] = "entry"
    elif kind == "bands":
        fields["added"] = np.zeros(0)
    elif kind == "cox_support":
        fields["outlasting"] = 1.0
    elif kind == "log_linear":
        fields["open_from"] = None
    return Record(kind, fields)


def _from_2_to_3(record: Record) -> Record:
    """Format 2 held its notes as plain text, which they stay, and its states and coefficients by their names alone."""
    kind, fields = record.kind, dict(record.fields)
    if kind == "state_space":
        fields["parts"] = None
    elif kind == "coefficient":
        del fields["group"]
    elif kind == "estimates":
        fields |= with_coefficient_fields(fields) | {"df_by_group": None, "excluded_cases": ()}
    return Record(kind, fields)


MIGRATIONS = [(FORMAT_1, _from_1_to_2), (FORMAT_2, _from_2_to_3)]
FORMAT_VERSION = len(MIGRATIONS) + 1


def migrated(record: Record, version: int) -> Record:
    """A record of that version of the format, as the current one would hold it. A family's own records pass through."""
    for number, (keys, migration) in enumerate(MIGRATIONS[version - 1 :], version):
        if record.kind in keys and (set(keys[record.kind].split()) ^ set(record.fields)) - _LATE_KEYS:
            raise ValueError(f"its {record.kind} has other fields than format {number} has")
        record = migration(record)
    return record
