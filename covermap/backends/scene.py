"""What a backend is given, and what it fills in. Rows and columns are those of the map's lattice.

Paths are sampled on posts, which may be closer than the cells: with a `spacing` of n, post (n row, n col) is the centre
of cell (row, col).
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from covermap.common.arrays import Array, Floats, Progress, Window, look_up
from covermap.physics.antenna import Antenna
from covermap.physics.catalogue import MODELS
from covermap.physics.default_rule import LOWEST_TREES_M
from covermap.physics.link import Plane, Surrounding
from covermap.physics.models.base import Family

UNKNOWN_M = 1e30  # stands for unknown terrain in a plane
KNOWN_BELOW_M = 1e15
MARGIN_CELLS = 2  # a scene has this many cells to spare around every path
POSITION_STEPS = 1024  # a mast stands on a whole number of these per post, so that floats place it exactly
AVERAGE_EVERY_M = 240.0
SERVER_GAP, INTERFERER_GAP = 1, 2  # bits of `Cells.incomplete`: whose path to a cell leaves the known terrain
RIM_CELLS = 1.5  # the width of the ring in which a sector's interference counts as about to be cut off
LEAST_CLUTTER_GAP = 1.5  # posts: more than a diagonal step, so that the gap is the same in every direction


def longest_stride(step_m: float) -> int:
    """Averages along a path take samples no more than this many grid lines apart."""
    return max(int(AVERAGE_EVERY_M / step_m), 1)


@dataclass(frozen=True, slots=True)
class Beam:
    """A sector, less what it shares with others."""

    id: int
    level_dbm: float  # the signal at the peak of the beam for no path loss
    radius_m: float
    antenna: Antenna = field(default_factory=Antenna)
    channel: str = ""
    load: float = 1.0  # the share of its power that interferes
    interference_m: float = 0.0  # it interferes this far, if that is beyond its radius
    group: int = 0  # which result it adds to, where several are wanted

    @property
    def reach_m(self) -> float:
        return max(self.radius_m, self.interference_m)


@dataclass(frozen=True, slots=True)
class Carrier:
    """The sectors of a mast that share their path loss."""

    model: str
    frequency_mhz: float
    beams: Sequence[Beam]
    time_percent: float | None = None  # in the place of the project's


@dataclass(frozen=True, slots=True)
class Mast:
    """Antennas at one place and height whose models are of one family. One walk serves them all."""

    row: float  # whole numbers are cell centres
    col: float
    lat: float
    ground_m: float
    height_m: float
    east_m: Sequence[float]  # the true offset of a cell, as coefficients of col, row, col^2, col row, row^2
    north_m: Sequence[float]
    reach: int  # no cell within a radius is more rows or columns from the mast's
    carriers: Sequence[Carrier]
    served_reach: int | None = None  # like `reach`, but for the cells that it may serve

    @property
    def family(self) -> Family:
        return MODELS[self.carriers[0].model].family

    @property
    def reciprocal(self) -> bool:
        return MODELS[self.carriers[0].model].reciprocal

    @property
    def beams(self) -> list[Beam]:
        return [beam for carrier in self.carriers for beam in carrier.beams]

    @property
    def radius_m(self) -> float:
        """How far any of its sectors serves or interferes."""
        return max(beam.reach_m for beam in self.beams)

    @property
    def rim_width_m(self) -> float:
        return RIM_CELLS * math.hypot(self.east_m[0], self.north_m[0])

    @property
    def cell(self) -> Window:
        return Window(round(self.row), round(self.col), 1, 1)

    @property
    def window(self) -> Window:
        return self.cell.grown(self.reach)

    @property
    def circle_cells(self) -> float:
        """No cell within a radius is further from it. On the lattice a radius is a circle to within a few percent."""
        return 1.03 * self.reach + 4

    @property
    def served_window(self) -> Window:
        """`window`, without the cells where its sectors only interfere."""
        return self.cell.grown(min(self.served_reach or self.reach, self.reach))

    def on_posts(self, spacing: int) -> "Mast":
        """The same mast, with posts in the place of cells."""
        if spacing == 1:
            return self
        row, col = (round(place * spacing * POSITION_STEPS) / POSITION_STEPS for place in (self.row, self.col))
        east_m, north_m = (
            [k / spacing**power for k, power in zip(ks, (1, 1, 2, 2, 2), strict=True)]
            for ks in (self.east_m, self.north_m)
        )
        return replace(self, row=row, col=col, east_m=east_m, north_m=north_m, reach=(self.reach + 1) * spacing)

    def offset_m(self, row: Floats, col: Floats) -> tuple[Floats, Floats]:
        """True metres east and north of the mast, as on an azimuthal equidistant map."""
        row, col = row - self.row, col - self.col
        powers = (col, row, col * col, col * row, row * row)
        east_m, north_m = (sum(k * p for k, p in zip(ks, powers, strict=True)) for ks in (self.east_m, self.north_m))
        return np.asarray(east_m), np.asarray(north_m)


@dataclass(frozen=True)
class Surroundings:
    """Smoothed land cover on a coarse grid. A node lies in the middle of a square of posts."""

    window: Window  # of nodes
    posts_per_node: int
    planes: Mapping[Surrounding, Floats]  # float32, C order; one that is absent is 0 throughout

    def node_of(self, post: Floats | float) -> Floats:
        """The row or column among the nodes of a row or column among the posts."""
        return np.asarray((post + 0.5) / self.posts_per_node - 0.5)


@dataclass(frozen=True)
class Scene:
    """Terrain that holds the masts and every path from them to the cells that will be asked for."""

    window: Window  # of cells
    planes: Mapping[Plane, Floats]  # over `posts`: float32, C order; the ground at least
    classes: Array | None  # uint8 clutter classes of the cells
    longest_stride: int  # of the averages along a path, in posts
    spacing: int = 1
    clutter_gap: float = LEAST_CLUTTER_GAP  # P.1812's clutter counts as at least this many posts from a receiver
    surroundings: Surroundings | None = None  # None: the project's environment everywhere

    @property
    def posts(self) -> Window:
        return self.window.scaled(self.spacing)


@dataclass(frozen=True)
class Wanted:
    """What to keep beyond the strongest signal and its server."""

    path_loss: bool = False
    second: bool = False
    overlap_dbm: float | Sequence[float] | None = None  # count the sectors that reach this level, or their group's
    channels: Sequence[str] = ()  # sum the power on these. Only their sectors interfere beyond their radius.
    loaded: bool = False  # in those sums, heed the sectors' loads
    rim: bool = False  # of their sectors, keep the strongest whose interference ends at a cell
    groups: int = 1  # with more than one, every plane has a first axis for `Beam.group`
    second_from_dbm: float = -np.inf  # a second strongest signal below this need not be right
    elevation: bool = False  # of the ray that leaves the server's mast

    @property
    def channel_planes(self) -> int:
        return 4 if self.loaded else 2

    def group_of(self, beam: Beam) -> int:
        if self.groups > 1 and not 0 <= beam.group < self.groups:
            raise ValueError(f"Sector {beam.id} is in group {beam.group}, but there are {self.groups} groups.")
        return beam.group if self.groups > 1 else 0

    def overlap_dbm_of(self, group: int) -> float:
        levels_dbm = self.overlap_dbm
        return levels_dbm[group] if isinstance(levels_dbm, Sequence) else levels_dbm or 0.0

    def reach_m(self, beam: Beam) -> float:
        return beam.reach_m if beam.channel in self.channels else beam.radius_m


class Cells:
    """The running result over a window, as kernels/job.h describes it."""

    def __init__(self, window: Window, wanted: Wanted) -> None:
        groups = (wanted.groups,) if wanted.groups > 1 else ()
        shape = (*groups, *window.shape)
        self.window, self.wanted = window, wanted
        self.signal_dbm: Array = np.full(shape, -np.inf, np.float32)
        self.server: Array = np.zeros(shape, np.uint32)
        self.flags: Array = np.zeros(shape, np.uint8)
        self.incomplete: Array = np.zeros(shape, np.uint8)
        self.path_loss_db: Array | None = np.zeros(shape, np.float32) if wanted.path_loss else None
        self.elevation_slope: Array | None = np.zeros(shape, np.float32) if wanted.elevation else None
        self.second_dbm: Array | None = np.full(shape, -np.inf, np.float32) if wanted.second else None
        self.second_server: Array | None = np.zeros(shape, np.uint32) if wanted.second else None
        self.overlap: Array | None = None if wanted.overlap_dbm is None else np.zeros(shape, np.uint32)
        sums = (*groups, len(wanted.channels), wanted.channel_planes, *window.shape)
        self.channels: Array | None = np.zeros(sums, np.float32) if wanted.channels else None
        self.rim_mw: Array | None = np.zeros(shape, np.float32) if wanted.rim else None
        self.rim_server: Array | None = np.zeros(shape, np.uint32) if wanted.rim else None

    def of_group(self, group: int) -> "Cells":
        """A view of one group's planes, in the shapes that a single group has."""
        if self.wanted.groups == 1:
            return self
        view = copy.copy(self)
        overlap_dbm = None if self.overlap is None else self.wanted.overlap_dbm_of(group)
        view.wanted = replace(self.wanted, groups=1, overlap_dbm=overlap_dbm)
        vars(view).update({name: plane[group] for name, plane in vars(self).items() if isinstance(plane, np.ndarray)})
        return view


class LoadedScene(Protocol):
    def cover(self, masts: Sequence[Mast], window: Window, wanted: Wanted, progress: Progress) -> Cells:
        """The cells of `window`, from all the masts. An exception from `progress` stops the work promptly."""


NODE_M = 240.0
# With the nodes' own width and the interpolation between them, this is close to a Gaussian of 400 m.
_TAPS = 4  # two running sums of this many nodes, so that the weights are 1, 2, 3, 4, 3, 2, 1
_MOST_SAMPLES = 12  # along a side of a node
# One 64-bit word holds all of a node's sums: each one's first bit, its bits, its steps to a unit, and the most steps.
_FIELDS = {
    Surrounding.BUILT_UP: (0, 14, 100, 100),
    Surrounding.ROOFS: (14, 16, 2, 255),
    Surrounding.WATER: (30, 8, 1, 1),
    Surrounding.TREES: (38, 8, 1, 1),
}
_OF_ENVIRONMENT = (Surrounding.BUILT_UP, Surrounding.ROOFS)  # without its plane, such a one would not be 0


class Smoothing:
    """From clutter classes to `Surroundings`. The sums are of whole numbers, so a node is the same in any window.

    Posts are `step_m` apart. `by_class` has the `Surrounding` values of each class. With `measured_trees`, the
    canopy's plane says where the trees are, and the classes do not.
    """

    def __init__(self, by_class: Sequence[Sequence[float]], step_m: float, measured_trees: bool = False) -> None:
        self._measured_trees = measured_trees
        posts = max(round(NODE_M / step_m), 1)
        self._stride = math.ceil(posts / _MOST_SAMPLES)
        self._samples = round(posts / self._stride)
        self.posts_per_node = self._stride * self._samples
        self._words = np.zeros(256, np.uint64)
        for values, (kind, (first_bit, _, steps, most)) in zip(np.transpose(by_class), _FIELDS.items(), strict=True):
            if measured_trees and kind is Surrounding.TREES:
                continue
            counted = np.minimum(np.rint(values * steps), most).astype(np.uint64)
            self._words[: len(values)] |= counted << np.uint64(first_bit)

    @property
    def margin_posts(self) -> int:
        """Classes further than this from a place have no say there."""
        return (_TAPS + 1) * self.posts_per_node

    def nodes_to_read(self, posts: Window) -> Window:
        """The nodes whose sums give the surroundings of those posts."""
        return posts.coarsened(self.posts_per_node).grown(_TAPS)

    def sums(self, classes: Array, plane_m: Callable[[Plane], Floats] | None = None) -> Array:
        """For the classes of whole nodes. `plane_m` gives the planes over the same posts, for measured trees."""
        first, count = self._stride // 2, self._samples
        sampled = np.s_[first :: self._stride, first :: self._stride]
        classes = classes[sampled]
        rows = sum(look_up(self._words, classes[row::count]) for row in range(count))
        if self._measured_trees:
            assert plane_m
            wooded = plane_m(Plane.CANOPY)[sampled] >= plane_m(Plane.GROUND)[sampled] + np.float32(LOWEST_TREES_M)
            wooded &= plane_m(Plane.GROUND)[sampled] < KNOWN_BELOW_M
            trees = wooded.reshape(-1, count, wooded.shape[1]).sum(axis=1, dtype=np.uint64)
            rows += trees << np.uint64(_FIELDS[Surrounding.TREES][0])
        return np.asarray(sum(np.asarray(rows)[:, col::count] for col in range(count)))

    def surroundings(self, nodes: Window, sums: Array) -> Surroundings:
        """From the `sums` over the window that `nodes_to_read` gave."""
        planes = {}
        for kind, (first_bit, bits, steps, _) in _FIELDS.items():
            total = (sums >> np.uint64(first_bit)).astype(np.uint32) & np.uint32((1 << bits) - 1)
            if kind not in _OF_ENVIRONMENT and not total.any():
                continue
            for width in (1, 2, 1, 2):  # a running sum of four is two of two
                total = total[width:] + total[:-width]
                total = total[:, width:] + total[:, :-width]
            planes[kind] = total.astype(np.float32) / np.float32(steps * (_TAPS**2 * self._samples) ** 2)
        return Surroundings(nodes.grown(1 - _TAPS), self.posts_per_node, planes)
