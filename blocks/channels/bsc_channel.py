from dataclasses import dataclass

from ._memoryless import LlrChannel


@dataclass
class BscChannel(LlrChannel):
    """Flip each BPSK symbol with a probability, and put out LLRs."""

    probability: float

    channel = "bsc"
    live = ("probability",)
