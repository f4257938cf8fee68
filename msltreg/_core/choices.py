"""The options that take one of a few strings. Editors complete them, and checks and study keys read them from here."""

from typing import Literal

# Data
DecimalMark = Literal[".", ","]
TimeUnit = Literal["years", "months", "weeks", "days"]
Combine = Literal["progressive", "combinations", "count", "sequence"]
Ties = Literal["direct", "onset"]
OnsetCensoring = Literal["censor", "ignore"]
ReplicateMethod = Literal["bootstrap", "jackknife", "brr", "fay"]

# Models
ClosedSide = Literal["right", "left"]
TimeScale = Literal["age", "duration"]
Link = Literal["logit", "cloglog"]
FirstState = Literal["true", "estimated"]
PrevalenceAt = Literal["entry", "visits"]
Engine = Literal["auto", "library", "arrays"]
CovarianceKind = Literal["model", "person"]
BootstrapMethod = Literal["people", "parametric"]
TimeTransform = Literal["identity", "log", "rank"]

# Estimators without a regression
EmptyBands = Literal["error", "zero"]
UnknownEntry = Literal["exclude", "start"]

# Life tables
Others = Literal["mean", "age_mean", "sample"]
Standard = Literal["fixed", "survivors"]
CalibrationReference = Literal["cohort", "each_age"]
Closure = Literal["open", "truncate"]
StepName = Literal["exponential", "linear"]
StepTiming = Literal["start", "mid", "end"]
ContrastKind = Literal["difference", "ratio"]
PrevalenceKind = Literal["point", "duration"]
Split = Literal["stepwise", "shapley"]
