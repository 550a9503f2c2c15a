from dataclasses import dataclass

from ._memoryless import LlrChannel


@dataclass
class BecChannel(LlrChannel):
    """Erase each BPSK symbol with a probability. The LLRs are 0 or ±13."""

    probability: float

    channel = "bec"
    live = ("probability",)
