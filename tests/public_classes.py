"""The public classes that users are given, and never construct themselves."""

import msltreg as ms

MADE_BY_US = (
    ms.Histories,
    ms.Panel,
    ms.Counts,
    ms.DataSummary,
    ms.Fit,
    ms.Rates,
    ms.LifeTable,
    ms.empirical.AalenJohansen,
    ms.empirical.BandEstimates,
)
