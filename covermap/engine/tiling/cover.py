"""From the masts that reach a window to the planes that its layers are derived from.

The kernels keep planes for each group of sectors. Here a group is a class of service within one result. Memory must
not grow with the classes or the channels, so those beyond the first few get further walks.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from covermap.backends.scene import Beam, Cells, LoadedScene, Mast, Wanted
from covermap.common.arrays import Array, Progress, Window
from covermap.common.threads import part_of
from covermap.engine.service.classes import MergedPlanes, join_network
from covermap.engine.service.conditions import ServiceConditions
from covermap.engine.service.interference import add_interference, begin_interference, finish_interference
from covermap.engine.tiling.tiles import CHANNELS_AT_ONCE, CLASSES_AT_ONCE

_NETWORK = 0  # among the numbers of the channels, it stands for the wanted power of a single-frequency network


@dataclass
class _Group:
    result: int
    conditions: ServiceConditions
    ids: list[int]
    serves: bool = True  # or else it holds the sectors that only disturb the classes of this turn
    channels: Sequence[int] = ()  # whose power has to be summed in this walk, in the order of its planes
    planes: dict[str, Array] = field(default_factory=dict)

    @property
    def is_network(self) -> bool:
        return self.serves and self.ids[0] in self.conditions.network_of


def cover_planes(
    loaded: LoadedScene,
    masts: Sequence[Mast],
    window: Window,
    wanted: Wanted,
    results: Sequence[ServiceConditions],
    progress: Progress,
) -> list[dict[str, Array]]:
    """For each result, which takes those sectors of the masts that its conditions know."""
    windows: dict[int, Window] = {}
    for mast in masts:
        windows |= dict.fromkeys((beam.id for beam in mast.beams), mast.window)
    turns: dict[int, list[_Group]] = defaultdict(list)
    for result, conditions in enumerate(results):
        members: dict[int, list[int]] = defaultdict(list)
        for sector_id in windows.keys() & conditions.class_of.keys():
            members[conditions.class_of[sector_id]].append(sector_id)
        for number in sorted(members):  # a class has the same turn in every tile, so that sums round alike
            turns[number // CLASSES_AT_ONCE].append(_Group(result, conditions, members[number]))

    def blank(conditions: ServiceConditions) -> dict[str, Array]:
        planes = _planes(Cells(window, replace(wanted, rim=False)))
        if conditions.needs_interference:
            begin_interference(planes, wanted.loaded)
        return planes

    def reached(groups: Sequence[_Group]) -> Window | None:
        return Window.around(windows[sector_id] for group in groups for sector_id in group.ids).overlap(window)

    finished: dict[int, dict[str, Array]] = {}
    merged = {result: MergedPlanes(blank(own), own) for result, own in enumerate(results) if not own.is_uniform}
    for done, (turn, groups) in enumerate(sorted(turns.items())):
        if not (walked := reached(groups) if turn else window):
            continue
        _walk(loaded, masts, walked, wanted, groups, part_of(progress, done / len(turns), 1 / len(turns)))
        for group in groups:
            if group.conditions.is_uniform:
                finished[group.result] = group.planes
            elif part := reached([group]):
                own = {name: values[part.within(walked)] for name, values in group.planes.items()}
                merged[group.result].add(own, part.within(window))
            group.planes = {}
    finished |= {result: planes.finished() for result, planes in merged.items()}
    return [finished.get(result) or blank(conditions) for result, conditions in enumerate(results)]


def _walk(
    loaded: LoadedScene,
    masts: Sequence[Mast],
    window: Window,
    wanted: Wanted,
    classes: list[_Group],
    progress: Progress,
) -> None:
    """Fill in the planes of some classes."""
    groups, summed = list(classes), dict[int, list[int]]()
    present = [beam.id for mast in masts for beam in mast.beams]
    for result, conditions in {group.result: group.conditions for group in classes}.items():
        if conditions.needs_interference:
            served = [sector_id for group in classes if group.result == result for sector_id in group.ids]
            heard = [sector_id for sector_id in present if conditions.knows(sector_id)]
            summed[result] = conditions.spectra.disturbing(np.array(heard), np.array(served))
            if others := sorted({*heard} - {*served}):
                groups.append(_Group(result, conditions, others, serves=False))
    starts = range(0, max([1, *map(len, summed.values())]), CHANNELS_AT_ONCE)
    for done, start in enumerate(starts):
        for group in groups:
            channels = summed.get(group.result, [])[start : start + CHANNELS_AT_ONCE]
            if channels:
                channels = sorted({*channels} & {*group.conditions.spectra.channel[group.ids].tolist()})
            group.channels = [*channels, _NETWORK] if group.is_network and not done else channels
        cells = loaded.cover(
            _in_groups(masts, groups, is_first=not done),
            window,
            _wanted_of(Wanted(loaded=wanted.loaded, rim=True) if done else wanted, groups),
            part_of(progress, done / len(starts), 1 / len(starts)),
        )
        sums = [cells.of_group(number) for number in range(len(groups))]
        for group, own in zip(classes, sums, strict=False):
            if not done:
                _begin(group, own)
            if group.conditions.needs_interference:
                sources = [
                    (theirs, [channel for channel in other.channels if channel != _NETWORK], other is group)
                    for other, theirs in zip(groups, sums, strict=True)
                    if other.result == group.result
                ]
                add_interference(group.planes, group.ids, sources, group.conditions)
        del cells, sums, own
    for group in classes:
        if group.conditions.needs_interference:
            finish_interference(group.planes, group.conditions)


def _wanted_of(wanted: Wanted, groups: Sequence[_Group]) -> Wanted:
    """Every group has planes for as many channels. So each numbers its own, and needs none for the others'."""
    slots = [str(slot) for slot in range(max(len(group.channels) for group in groups))]
    if wanted.overlap_dbm is not None:
        levels_dbm = [float(np.float32(group.conditions.covered_dbm[group.ids].max())) for group in groups]
        wanted = replace(wanted, overlap_dbm=levels_dbm)
    return replace(wanted, channels=slots, groups=len(groups))


def _begin(group: _Group, cells: Cells) -> None:
    group.planes = _planes(cells)
    if group.is_network:
        assert cells.channels is not None
        power_mw = cells.channels[group.channels.index(_NETWORK)]
        join_network(group.planes, power_mw[0] + power_mw[-1], group.conditions)
    if group.conditions.needs_interference:
        begin_interference(group.planes, cells.wanted.loaded)


def _planes(cells: Cells) -> dict[str, Array]:
    return {name: array for name, array in vars(cells).items() if isinstance(array, np.ndarray) and array.ndim == 2}


def _in_groups(masts: Sequence[Mast], groups: Sequence[_Group], is_first: bool) -> Sequence[Mast]:
    """The masts as the kernels are to walk them."""
    if len(groups) == 1 and not groups[0].channels and len(groups[0].ids) == sum(len(mast.beams) for mast in masts):
        return masts
    numbers: dict[int, list[int]] = defaultdict(list)
    for number, group in enumerate(groups):
        for sector_id in group.ids:
            numbers[sector_id].append(number)
    walked = []
    for mast in masts:
        carriers, later = [], []
        for carrier in mast.carriers:
            by_time: dict[float | None, list[Beam]] = defaultdict(list)
            for beam in carrier.beams:
                for number in numbers.get(beam.id, ()):
                    for time_percent, role in _roles(replace(beam, group=number), groups[number], is_first):
                        by_time[time_percent].append(role)
            if beams := by_time.pop(None, None):
                carriers.append(replace(carrier, beams=beams))
            later += [replace(carrier, beams=beams, time_percent=percent) for percent, beams in by_time.items()]
        if carriers or later:  # in this order, so that a cell's server is known when the interference is summed
            walked.append(replace(mast, carriers=carriers + later))
    return walked


def _roles(beam: Beam, group: _Group, is_first: bool) -> Iterator[tuple[float | None, Beam]]:
    """A sector is one beam, or one that only serves and one that only interferes. Each has its percentage of time."""
    conditions, time_percent = group.conditions, group.conditions.interference_time_percent

    def slot_of(channel: int) -> str:
        return str(group.channels.index(channel)) if channel in group.channels else ""

    slot = slot_of(int(conditions.spectra.channel[beam.id])) if conditions.needs_interference else ""
    if group.serves and time_percent is None and not group.is_network:
        if is_first or slot:
            yield None, replace(beam, channel=slot)
        return
    if group.serves and (is_first or time_percent is not None):
        yield None, replace(beam, channel=slot_of(_NETWORK), interference_m=0.0, load=0.0)
    if slot:
        yield time_percent, replace(beam, channel=slot, radius_m=0.0, interference_m=beam.reach_m)
