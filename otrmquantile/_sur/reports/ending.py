"""How a study stood when a result was taken, whatever the scenario."""

from typing import Any, NamedTuple

import numpy as np

from otrmquantile._campaign.history import History, record_row
from otrmquantile._core.arrays import Array
from otrmquantile._core.levels import Levels
from otrmquantile._intake.limits import Limit
from otrmquantile._storage.contents import Contents
from otrmquantile._sur.study.study import Study


class Ending(NamedTuple):
    """What a result keeps of its algorithm, beside the study."""

    levels: Levels
    stop_reason: str
    history: History
    limit: Limit  # settled
    lasting: list[str]  # the warnings that concern the runs themselves, whatever the question
    made_by: str
    base: dict[str, Any]  # what its ot.SimulationResult holds

    def saved(self) -> Contents:
        header = {
            "levels": self.levels.given.tolist(),
            "stopReason": self.stop_reason,
            "limit": list(self.limit),
            "lasting": self.lasting,
            "madeBy": self.made_by,
        }
        return Contents(header | self.base, {}) | self.history.saved()

    @staticmethod
    def from_saved(contents: Contents) -> "Ending":
        header = contents.header
        return Ending(
            Levels(header["levels"]),
            header["stopReason"],
            History.from_saved(contents),
            Limit(*header["limit"]),
            header["lasting"],
            header["madeBy"],
            {"simulation": header["simulation"]},
        )


def history_rows(history: History, study: Study, scenario: int) -> Array:
    """The rows of the history of one scenario, which end on its result."""
    cells, calls, intervals = study.recorded_cells, study.runs.calls, study.answers[scenario].intervals
    rows = [
        np.append(row[0], row[1:].reshape(-1, len(study.scenarios), len(cells))[:, scenario])
        for row in history.rows()
        if row[0] < calls
    ]
    return np.array([*rows, record_row(calls, intervals.values[:, cells], intervals.ends(0.95)[..., cells])])
