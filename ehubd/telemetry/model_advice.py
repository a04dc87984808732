"""What to tell the operator about a building's model."""

import math
import shlex

from ehubd.model.status import ENOUGH_DAYS, ModelStatus
from ehubd.site import Site


def guessed(name: str) -> str:
    return f"The building {name} has no fitted model, so ehubd uses a cautious guess from its zones' sizes."


def advice(site: Site, name: str, model: ModelStatus) -> str:
    """Return a few sentences, or none if there is nothing to do."""
    command = "ehubd identify --site SITE"
    if len(site.buildings) > 1:
        command += f" --building {shlex.quote(name)}"
    days = math.floor(model.usable_days)
    match model.state:
        case "recording" if not site.weather.ambient:
            return f"{guessed(name)} A fit needs the point weather.ambient, which the site lacks."
        case "recording":
            needs = f"A fit needs {ENOUGH_DAYS} days of heating with every zone's temperature and heat known"
            return f"{guessed(name)} {needs}; the journal holds {days}."
        case "ready to fit":
            return f"{guessed(name)} The journal now holds enough to fit one ({days} days): run {command}."
        case "outdated":
            errors = (
                f"an error of {model.new_rmse_k:.2f} K, against {model.rmse_k:.2f} K for the model in use"
            )
            return f"A new fit would predict the building {name} better, with {errors}. Run {command}."
    return ""
