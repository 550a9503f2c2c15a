"""A Kalman filter for a quantity that drifts at a nearly steady rate: the symbol clock, or the frequency."""

from dataclasses import dataclass


@dataclass(slots=True)
class Drift:
    """Time counts symbols, and may run backwards."""

    value: float
    slope: float
    value_variance: float
    slope_variance: float
    value_walk: float  # Variance added in a symbol.
    slope_walk: float
    covariance: float = 0.0

    def at(self, symbols: float) -> float:
        """The value so many symbols on."""
        return self.value + self.slope * symbols

    def advanced(self, symbols: float) -> "Drift":
        """The filter so many symbols on."""
        spread = (2 * self.covariance + self.slope_variance * symbols) * symbols
        return Drift(
            self.value + self.slope * symbols,
            self.slope,
            self.value_variance + spread + self.value_walk * abs(symbols),
            self.slope_variance + self.slope_walk * abs(symbols),
            self.value_walk,
            self.slope_walk,
            self.covariance + self.slope_variance * symbols,
        )

    def correct(self, error: float, variance: float) -> None:
        """Take in a measurement of the value, as its difference from the filter's."""
        total = self.value_variance + variance
        to_value, to_slope = self.value_variance / total, self.covariance / total
        self.value += to_value * error
        self.slope += to_slope * error
        self.slope_variance -= to_slope * self.covariance
        self.covariance *= 1 - to_value
        self.value_variance *= 1 - to_value
