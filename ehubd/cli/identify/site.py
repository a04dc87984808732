"""`ehubd identify --site`: compare the fit with the site's model, and put it where the site finds it."""

import argparse
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ehubd.cli.identify.report import model_text
from ehubd.config.documents import MAX_BYTES, read_yaml
from ehubd.errors import InputError
from ehubd.estimation.identification.assessment import Assessment
from ehubd.estimation.identification.rival import rival_rmse_k
from ehubd.files import read_bytes, write_atomically
from ehubd.site import Site, site_path

LEAST_GAIN_K = 0.001


@dataclass(frozen=True)
class Outcome:
    """The error of the site's present model, the file that was written, and both in words."""

    site_rmse_k: float | None
    written: Path | None
    words: str


def offer_to_site(args: argparse.Namespace, site: Site, name: str, result: Assessment) -> Outcome:
    """Write the fit beside the site file if it is the better model, and if nothing else was asked for."""
    building, file = site.buildings[name], site_path(args.site)
    rival_k = rival_rmse_k(building.model, result, site.estimator)
    kind = "guessed" if building.model_is_guessed else "present"
    compared = "" if rival_k is None else f"The site's {kind} model gives {rival_k:.3f} K.\n"
    if args.output:
        return Outcome(rival_k, args.output, f"{compared}Model: {args.output}")
    if result.rmse_k >= min(
        result.persistence_rmse_k, math.inf if rival_k is None else rival_k - LEAST_GAIN_K
    ):
        advice = "The fit is no better, so the site keeps its model. --output FILE saves the fit anyway."
        return Outcome(rival_k, None, compared + advice)
    if read_yaml(file)["buildings"][name].get("model") is not None:
        advice = "The site file names its own model. Remove its key `model`, or add --output FILE."
        return Outcome(rival_k, None, compared + advice)
    path = file.parent / site.fitted_model_file(name)
    model = result.fit.rc_model.model(result.fit.parameters, site.control.step_minutes)
    try:
        kept = _keep_copy(path)
        write_atomically(path, model_text(model, result))
    except InputError as error:
        raise InputError(f"{error}; --output FILE saves the model elsewhere") from None
    advice = f"Model: {path}. The site uses it from its next start or reload.{kept}"
    return Outcome(rival_k, path, compared + advice)


def _keep_copy(path: Path) -> str:
    if not path.exists():
        return ""
    copy = path.with_suffix(f".until-{datetime.now(UTC):%Y%m%dT%H%M%S}.yaml")
    write_atomically(copy, read_bytes(path, MAX_BYTES))
    return f"\nThe earlier one is kept as {copy.name}."
