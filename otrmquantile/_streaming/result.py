"""QuantileSimulationResult."""

from otrmquantile._storage.contents import Contents
from otrmquantile._storage.pickling import Picklable
from otrmquantile._streaming.field_estimates import FieldEstimates
from otrmquantile._streaming.saving import stream_contents, stream_from
from otrmquantile._streaming.stream import Stream


class QuantileSimulationResult(FieldEstimates, Picklable):
    """The estimates of a :class:`QuantileSimulationAlgorithm`, from its ``getResult``.

    It does not change when the algorithm runs on.
    """

    _own_attributes = ("_stream", "_stop_reason", "_failed_runs")

    def __init__(self, stream: Stream, stop_reason: str, failed_runs: int) -> None:
        self._stream = stream
        self._stop_reason, self._failed_runs = stop_reason, failed_runs

    def _saved(self) -> Contents:
        header = {"stopReason": self._stop_reason, "failedRuns": self._failed_runs}
        return stream_contents(self._stream) | Contents(header, {})

    def _restore(self, contents: Contents) -> None:
        self._stream = stream_from(contents)
        self._stop_reason, self._failed_runs = contents.header["stopReason"], contents.header["failedRuns"]

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def getCallsNumber(self) -> int:
        """Return the number of runs of the model, the failed ones included."""
        return self._stream.runs

    def getFailedProbability(self) -> float:
        """Return the share of the runs that raised an exception, held an infinity, or were NaN throughout."""
        return self._failed_runs / self._stream.runs

    def getStopReason(self) -> str:
        """Return why the algorithm stopped.

        Returns
        -------
        str
            ``"precision"``, ``"budget"``, ``"time"``, ``"callback"``, ``"interrupted"`` or ``"error"``;
            ``"unfinished"`` while it is running.
        """
        return self._stop_reason

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(levels={self._levels}, dimension={self.getDimension()}, "
            f"calls={self.getCallsNumber()}, stopReason={self._stop_reason!r})"
        )
