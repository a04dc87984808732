"""Try whether a new fit would beat the model in use.

The daemon runs this as a program, which reads the arguments of `trial_fit` as a pickle and prints JSON.
"""

import json
import os
import pickle
import sys

from ehubd.config.dynamics import BuildingModel
from ehubd.config.estimator import EstimatorSettings
from ehubd.estimation.identification.assessment import identify
from ehubd.estimation.identification.records import Records
from ehubd.estimation.identification.rival import rival_rmse_k


def trial_fit(records: Records, model: BuildingModel, settings: EstimatorSettings) -> dict[str, float | None]:
    """Return the errors of the model in use and of a new fit, or nothing if the fit is of no use."""
    result = identify(records, settings=settings)
    if result.rmse_k >= result.persistence_rmse_k:
        return {}
    return {"rmse_k": rival_rmse_k(model, result, settings), "new_rmse_k": result.rmse_k}


if __name__ == "__main__":
    os.nice(19)
    print(json.dumps(trial_fit(*pickle.load(sys.stdin.buffer))))
