"""Every study, by name. Importing a module enters its studies."""

from tests.studies.designs import bands, clocks, followup, missing, populations, sampling, tidy
from tests.studies.study import STUDIES

__all__ = ["STUDIES", "bands", "clocks", "followup", "missing", "populations", "sampling", "tidy"]
