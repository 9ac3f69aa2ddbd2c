"""Buildings of equal sizes, their models side by side, so that many types cost little Python."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from explicit_aladin.model.district import District
from mpqp.base.checks import Array

# An input's range counts up to what drives an output across its band this often in one step, with
# the band taken as 1 to 100 K, and up to 100 MW.
_BANDS_CROSSED = 5
_LEAST_BAND, _WIDEST_BAND, _WIDEST_INPUT = 1.0, 100.0, 1e5


class Stack:
    """The buildings of these ascending `numbers`. Arrays have a row for each of their `kinds`.

    Attributes:
        kind_of: The place in `kinds` of each building's type.
        sizes: nx, nu and ny.
    """

    def __init__(self, district: District, numbers: list[int]) -> None:
        self.numbers, self.horizon = numbers, district.horizon
        self.buildings = [district.buildings[i] for i in numbers]
        places = {kind: k for k, kind in enumerate(district.by_type(numbers))}
        self.kinds = list(places)
        self.kind_of = np.array([places[district.types[i]] for i in numbers])
        self.A, self.B, self.C, self.D, self.Q, self.R, self.F = (
            np.array([getattr(kind.building, name) for kind in self.kinds]) for name in "ABCDQRF"
        )
        self.sizes = self.buildings[0].nx, self.buildings[0].nu, self.buildings[0].ny
        self.metered = np.array([kind.building.metered for kind in self.kinds])

    @cached_property
    def impulse(self) -> Array:
        """The outputs in each step after a unit of each input in the first: (kinds, N, ny, nu).

        An unstable model's growth is taken out. A plan holds it in check, so it sets no scale.
        """
        A = self.A / np.abs(np.linalg.eigvals(self.A)).max(axis=1, initial=1)[:, None, None]
        impulse, state = np.empty((self.horizon, *self.D.shape)), self.B
        impulse[0] = self.D
        for k in range(1, self.horizon):
            impulse[k], state = self.C @ state, A @ state
        return impulse.swapaxes(0, 1)

    @cached_property
    def bands(self) -> Array:
        """The width of each output's band, as far as it tells that output's scale."""
        widths = self.largest([b.y_max - b.y_min for b in self.buildings])
        return np.clip(widths, _LEAST_BAND, _WIDEST_BAND)

    @cached_property
    def widths(self) -> Array:
        """Each input's range, as far as it could be of use: a bound may stand in for infinity."""
        swing = np.abs(self.impulse / self.bands[:, None, :, None]).max(axis=(1, 2))
        useful = _BANDS_CROSSED / np.maximum(swing, _BANDS_CROSSED / _WIDEST_INPUT)
        ranges = self.largest([b.u_max - b.u_min for b in self.buildings])
        return np.asarray(np.minimum(ranges, useful))

    def spans(self) -> tuple[Array, Array]:
        """Return the scales of the outputs and the inputs. These follow any change of units.

        An input's is its range, and an output's its band, as far as each could matter to the other.
        """
        bands = self.largest([b.y_max - b.y_min for b in self.buildings])
        ranges = self.largest([b.u_max - b.u_min for b in self.buildings])
        ranges = np.where(ranges < _WIDEST_INPUT, ranges, self.widths)
        effects = np.abs(self.impulse).max(axis=1)
        # An output that no state reaches, such as a meter's, does not add up over the steps.
        steps = np.where(self.C.any(axis=2), self.horizon, 1)
        swings = steps * (effects * ranges[:, None]).max(axis=2)
        bands = np.where(bands > 0, np.minimum(bands, swings), swings)
        bands = np.where(bands > 0, bands, self.bands)
        crossed = (effects * ranges[:, None] / bands[..., None]).max(axis=1)
        return bands, np.where(ranges > 0, ranges / np.maximum(crossed / _BANDS_CROSSED, 1), 1)

    def largest(self, by_building: list[Array]) -> Array:
        """Return the entrywise maximum within each type, of vectors that are not negative."""
        values = np.array(by_building)
        found = np.zeros((len(self.kinds), values.shape[1]))
        np.maximum.at(found, self.kind_of, values)
        return found


def stacks(district: District, numbers: Iterable[int]) -> list[Stack]:
    """Sort some buildings by their sizes, their kinds of outputs, and where their bands hold."""
    members: dict[tuple[object, ...], list[int]] = {}
    for kind, own in district.by_type(numbers).items():
        b = kind.building
        outputs = (mask.tobytes() for mask in (b.is_physical, b.metered != 0, kind.ends))
        key = b.nx, b.nu, bool(district.blocking and b.D.any()), *outputs
        members.setdefault(key, []).extend(own)
    return [Stack(district, sorted(own)) for own in members.values()]
