"""A trained model, and its file of JSON."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from os import PathLike
from pathlib import Path

from lgcp_stream.errors import InputError
from lgcp_stream.nowcast.circles import CIRCLE_PREDICTOR_NAMES
from lgcp_stream.nowcast.covariates import Limits, covariate_predictor_names
from lgcp_stream.nowcast.network import Network
from lgcp_stream.nowcast.predictors import PREDICTOR_NAMES

SHIPPED_MODEL_PATH = Path(__file__).parents[1] / "data" / "forecast_model.json"
_KIND = "lgcp-stream forecast model 1"
_MAX_BYTES = 100_000


@dataclass(frozen=True)
class ForecastModel:
    trained_on: str
    cell_km: tuple[float, float]  # the smallest and largest cells for which it is calibrated
    flash_network: Network
    circle_network: Network  # from the probabilities of cells to that of a circle
    # Corrects the first, wherever all of its covariates are known. Each is held within its limits.
    covariate_network: Network | None = None
    covariate_limits: Mapping[str, Limits] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """Return a short name that is different for every model."""
        kind = "shipped" if self.to_text() == load_model(None).to_text() else "own"
        return f"{kind} {sha256(self.to_text().encode()).hexdigest()[:8]}"

    def to_text(self) -> str:
        document = {
            "kind": _KIND,
            "trained_on": self.trained_on,
            "cell_km": self.cell_km,
            "from_flashes": self.flash_network.to_json(),
            "circles": self.circle_network.to_json(),
        }
        if self.covariate_network:
            document |= {
                "with_covariates": self.covariate_network.to_json(),
                "limits": self.covariate_limits,
            }
        return _to_readable_json(document)


def _to_readable_json(document: object) -> str:
    """Return indented JSON with one line for each row of numbers."""
    text = json.dumps(document, indent=1)
    return re.sub(r"\[\n[-+\d.e,\s]*\]", lambda row: json.dumps(json.loads(row[0])), text) + "\n"


@lru_cache(maxsize=4)
def load_model(text: str | None) -> ForecastModel:
    """Parse a model from the text of its file. None gives the shipped model."""
    document = json.loads(text or SHIPPED_MODEL_PATH.read_text())
    if document["kind"] != _KIND:
        raise ValueError(f"its kind is not {_KIND!r}")
    smallest, largest = map(float, document["cell_km"])
    limits = {
        name: (float(a), float(b)) for name, (a, b) in dict(document.get("limits", {})).items()
    }
    if not all(low <= high for low, high in [(smallest, largest), *limits.values()]):
        raise ValueError("a lower limit is above its upper one")
    flash_network = Network.from_json(document["from_flashes"], PREDICTOR_NAMES)
    circle_network = Network.from_json(document["circles"], CIRCLE_PREDICTOR_NAMES)
    covariate_network = None
    if limits or "with_covariates" in document:
        covariate_network = Network.from_json(
            document["with_covariates"], covariate_predictor_names(limits)
        )
    return ForecastModel(
        str(document["trained_on"]),
        (smallest, largest),
        flash_network,
        circle_network,
        covariate_network,
        limits,
    )


def read_model_file(path: str | PathLike[str]) -> str:
    """Return a model's file, checked and on one line."""
    try:
        if Path(path).stat().st_size > _MAX_BYTES:
            raise ValueError(f"it is larger than {_MAX_BYTES:,} bytes")
        text = json.dumps(json.loads(Path(path).read_bytes()), separators=(",", ":"))
        load_model(text)
    except OSError as error:
        cause = error.strerror
    except KeyError as error:
        cause = f"it lacks {error}"
    except (ValueError, TypeError, RecursionError, OverflowError) as error:
        cause = str(error)
    else:
        return text
    raise InputError(
        f"{path} cannot be read as a forecast model ({cause}). "
        "Give a file that `lgcp-stream train` wrote."
    )


def explain_incompatibility(
    cell_km: float, covariate_names: Collection[str], text: str | None
) -> str | None:
    """Say why a model cannot forecast with these cells and covariates, or return None."""
    model = load_model(text)
    smallest, largest = model.cell_km
    if not smallest <= cell_km <= largest:
        sizes = f"{smallest:g} to {largest:g}" if largest > smallest else f"{smallest:g}"
        return f"the forecast model is calibrated for cells of {sizes} km, not {cell_km:g} km"
    if missing := [name for name in model.covariate_limits if name not in covariate_names]:
        return f"the forecast model needs the covariates {', '.join(missing)}"
    return None
