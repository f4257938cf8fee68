"""Data to try the package on: real cohorts in `published`, and a simulated survey in `survey`, built on `ageing`."""

from msltreg.examples.ageing import ageing_survey_rates
from msltreg.examples.published import nafld, nafld_tables, pbcseq
from msltreg.examples.survey import ageing_survey

__all__ = ["ageing_survey", "ageing_survey_rates", "nafld", "nafld_tables", "pbcseq"]
