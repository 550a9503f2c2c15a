"""Measured frame error rates that travel with a code."""

from pydantic import BaseModel, ConfigDict, Field, model_validator


class CurvePoint(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    weight: int = Field(ge=1)
    esn0_db: float
    frames: int = Field(ge=1)
    frame_errors: int = Field(ge=0)

    @model_validator(mode="after")
    def _errors_fit(self) -> "CurvePoint":
        if self.frame_errors > self.frames:
            raise ValueError("more errors than frames")
        return self
