"""Measured frame error rates that travel with a code."""

from pydantic import BaseModel, ConfigDict, Field, model_validator


class CurvePoint(BaseModel):
    """One measurement: at a weight or, on a code with rate profiles, at a message length k."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    weight: int | None = Field(default=None, ge=1)
    k: int | None = Field(default=None, ge=1)
    modulation: int | None = Field(default=None, ge=4, le=8)  # Bits per symbol of shaped QAM. Otherwise it is BPSK.
    esn0_db: float
    frames: int = Field(ge=1)
    frame_errors: int = Field(ge=0)

    @model_validator(mode="after")
    def _errors_fit(self) -> "CurvePoint":
        if self.frame_errors > self.frames:
            raise ValueError("more errors than frames")
        if (self.weight is None) == (self.k is None):
            raise ValueError("a point has either a weight or a k")
        return self
