"""Studies of expensive models, from format 4 to format 5."""

from typing import Any

import numpy as np

from otrmquantile._storage.contents import Contents

_DONE, _FAILED = 2, 3  # the statuses of a finished run


def study_from_fourth_format(contents: Contents) -> Contents:
    """Its chains could hold runs to be wrong, and nobody had vouched for its failures."""
    chains = {group: _states_from_fourth_format(own) for group, own in contents.header["chains"].items()}
    study = contents | Contents({"chains": chains, "randomFailures": False}, {})
    return _result_from_fourth_format(study) if "table" in contents.arrays else study


def _states_from_fourth_format(states: dict[str, Any]) -> dict[str, Any]:
    """The name of a chain ends on the kind of its noise, and a nugget was called ripple."""
    return {
        name.replace(" ripple", " nugget"): {key: value for key, value in state.items() if key != "suspects"}
        for name, state in states.items()
    }


def _result_from_fourth_format(contents: Contents) -> Contents:
    """It keeps its numbers, which a warning did not widen, nor a failed run. So neither leaves it a verdict.

    Its blocks and its time were not kept, so each run counts as a block. Before format 4 it had no scenario, no limit
    and no verdicts.
    """
    header, arrays = contents.header, contents.arrays
    earlier: dict[str, Any] = {"scenario": 0, "limit": [None, 0.95], "madeBy": "a release of otrmquantile before 0.3.0"}
    trusted = arrays.get("trusted", np.full(arrays["values"].shape[-1], not header["warnings"]))
    has_gaps = any("a few runs have no value" in message for message in header["warnings"])
    trusted = trusted & (not has_gaps and not (arrays["runs/status"] == _FAILED).any())
    simulation = [int(np.count_nonzero(arrays["runs/status"] >= _DONE)), 1, 0.0]
    return Contents(earlier | header | {"simulation": simulation}, arrays | {"trusted": trusted})
