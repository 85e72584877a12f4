"""What a map's data say of the surface before any prior, which is what another group needs to pool with it."""

from typing import NamedTuple

import numpy as np

from ..geometry.sphere import degrees_and_orders


class Information(NamedTuple):
    """Independent numbers of unit variance, ``data = harmonics @ response + noise``, for two parts of the surface.

    ``response`` is the real harmonics from degree 1 x numbers, for all that rotation carries across the disk.
    ``zonal_response`` has only the harmonics of order 0, for the bands and caps that show in the mean line.
    """

    response: np.ndarray
    data: np.ndarray
    zonal_response: np.ndarray
    zonal_data: np.ndarray

    @property
    def lmax(self) -> int:
        """The highest degree."""
        return len(self.zonal_response)

    def truncated(self, lmax: int) -> "Information":
        """Without the higher degrees."""
        return self._replace(response=self.response[: (lmax + 1) ** 2 - 1], zonal_response=self.zonal_response[:lmax])

    def turned(self, degrees: float) -> "Information":
        """For longitudes that are greater by this much."""
        _, order = degrees_and_orders(self.lmax)
        angle = np.radians(degrees) * order[:, None]
        partners = self.response[np.arange(order.size) - 2 * order]  # each cosine's sine, and each sine's cosine
        return self._replace(response=np.cos(angle) * self.response - np.sin(angle) * partners)
