"""What the sensors measured: the only input that estimators, the tuner and health methods get."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Signals:
    """Columns of equal length, with NaN for an unknown reading. There is no SOC here, by design.

    Positive current discharges, and a row's current holds over the interval before it.
    Time is always known and never falls.
    """

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        return type(self)(
            self.time_s[rows], self.current_a[rows], self.voltage_v[rows], self.temperature_c[rows]
        )

    @property
    def step_s(self) -> Floats:
        """The interval before each row; zero for the first."""
        return np.diff(self.time_s, prepend=self.time_s[:1])
