"""Sound analyses with default settings, from reading the data to the results.

`released.json` holds the headline numbers that version 0.2.0 gave. It is made by running this module under that
version, and is never rewritten.
"""

import json
import sys
from functools import partial
from unittest.mock import patch

import numpy as np

import msltreg as ms
from tests.sound import real, simulated
from tests.sound.registry import ANALYSES, run

__all__ = ["ANALYSES", "CORRECTED", "real", "run", "simulated"]

# The default bands of version 0.2.0 put these Cox tables up to a standard error from those at the event times. The
# file therefore has that version's numbers for bands="events".
CORRECTED = [
    "mgus_since_diagnosis", "rotterdam_recurrence", "colon_trial", "myeloid_trial", "prothrombin_trial",
    "liver_waiting_list", "trial_cox", "trial_restricted_mean",
]  # fmt: skip


def released(name):
    with patch.object(ms, "Cox", partial(ms.Cox, bands="events") if name in CORRECTED else ms.Cox):
        return np.round(run(name).headline, 9).tolist()


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(released(name))}" for name in ANALYSES)
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
