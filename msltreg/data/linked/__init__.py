"""Tables that are linked to people by id: `table` finds whose each row is and when, `events` turns diagnoses into
onsets, and `updates` turns measurements into covariates that change over time.
"""
