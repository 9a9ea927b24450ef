"""The `numpy` backend: float64, every sample of every path, and no code shared with the kernels."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from covermap.backends.sampling import sample_paths, sample_scene
from covermap.backends.scene import INTERFERER_GAP, KNOWN_BELOW_M, SERVER_GAP, Beam, Cells, Mast, Scene, Wanted
from covermap.backends.trials import (
    AZIMUTH,
    ELECTRICAL_TILT,
    ELEVATION_SLOPE,
    FIRST_LOSS,
    MECHANICAL_TILT,
    NO_PATH_DB,
    POWER,
    WEIGHT,
    Sender,
    TrialNetwork,
    Trials,
)
from covermap.backends.walks import CLEAR, CLEARANCE_VALUES, PAIR_VALUES, TRACE, Walks, at_height, by_name, pairs_of
from covermap.common.arrays import Array, Floats, Ints, Progress, Window
from covermap.errors import BackendError
from covermap.physics.buildings import pedestal_m
from covermap.physics.catalogue import MODELS
from covermap.physics.clearance import FresnelZone, clutter_top_m
from covermap.physics.link import COVER_PLANES, Plane, Profiles, Surrounding, Terms
from covermap.physics.rule import Rule
from covermap.physics.setup import Physics
from covermap.physics.survey import Survey

SAMPLES_AT_ONCE = 1 << 16  # small enough for the cache


def require_formula(model: str) -> None:
    if MODELS[model].formula is None:
        raise BackendError(
            f"The model '{model}' exists only in the compiled kernels, so the numpy backend cannot run it. "
            "Use --backend native (`covermap backends` says what that needs), or another model."
        )


def trace(profiles: Profiles, clutter_class: int, mast: Mast, physics: Physics) -> Terms:
    """One path, for the mast's first carrier."""
    carrier = mast.carriers[0]
    require_formula(carrier.model)
    rule = Rule(physics.with_foliage_rates(profiles), np.array([clutter_class]), mast.height_m, physics)
    return rule.terms(MODELS[carrier.model], carrier.frequency_mhz)


class ReferenceBackend:
    name = "numpy"
    trace = staticmethod(trace)

    def describe(self) -> str:
        return f"NumPy {np.__version__}, float64, one thread"

    def load(self, scene: Scene, physics: Physics) -> "_Loaded":
        return _Loaded(scene, physics)

    def finish(self, work: object) -> None:
        """The engine's own NumPy is the reference for the layers."""

    def run_walks(
        self, kernels: Sequence[str], walks: Walks, physics: Physics, progress: Progress
    ) -> dict[str, Floats]:
        """It is quick only where many receivers share a grid line, as cells do."""
        functions = {TRACE: _trace_walks, CLEAR: _clear_walks}
        return by_name({kernel: functions[kernel](walks, physics, progress) for kernel in kernels})

    def trials(self, network: TrialNetwork) -> AbstractContextManager[Trials]:
        return nullcontext(_Trials(network))


class _Loaded:
    def __init__(self, scene: Scene, physics: Physics) -> None:
        self._scene, self._physics = scene, physics

    def cover(self, masts: Sequence[Mast], window: Window, wanted: Wanted, progress: Progress) -> Cells:
        for model in {carrier.model for mast in masts for carrier in mast.carriers}:
            require_formula(model)
        cells = Cells(window, wanted)
        for done, mast in enumerate(masts):
            for share, row, col in _batches(mast, window, self._scene.spacing):
                self._add(cells, mast, row, col)
                progress((done + share) / len(masts))
        return cells

    def _add(self, cells: Cells, mast: Mast, row: Ints, col: Ints) -> None:
        scene = self._scene
        profiles = sample_scene(scene, mast, row.astype(float), col.astype(float))
        known = profiles.ground_m.max(axis=1) < KNOWN_BELOW_M
        wanted = cells.wanted
        if not known.all():
            lost_m, at = profiles.length_m[~known], (row[~known] - cells.window.row, col[~known] - cells.window.col)
            for beam in mast.beams:
                gap = np.select([lost_m <= beam.radius_m, lost_m <= wanted.reach_m(beam)], [SERVER_GAP, INTERFERER_GAP])
                cells.of_group(wanted.group_of(beam)).incomplete[at] |= gap.astype(np.uint8)
            row, col, profiles = row[known], col[known], _subset(profiles, known)
        classes = np.zeros(len(row), int)
        if scene.classes is not None:
            classes = scene.classes[row - scene.window.row, col - scene.window.col]
        times = {carrier.time_percent for carrier in mast.carriers}
        rules = {percent: Rule(profiles, classes, mast.height_m, self._physics.at_time(percent)) for percent in times}
        bearing_rad = np.arctan2(*mast.offset_m(row.astype(float), col.astype(float)))
        flat = (row - cells.window.row) * cells.window.width + (col - cells.window.col)
        for carrier in mast.carriers:
            terms = rules[carrier.time_percent].terms(MODELS[carrier.model], carrier.frequency_mhz)
            for beam in carrier.beams:
                antenna_db = beam.antenna.loss_db(bearing_rad, np.arctan(terms.elevation_slope))
                signal_dbm = (beam.level_dbm - antenna_db - terms.path_loss_db).astype(np.float32)
                own, near = cells.of_group(wanted.group_of(beam)), profiles.length_m <= beam.radius_m
                _fold(own, flat[near], beam, signal_dbm[near], terms[near])
                if beam.channel in wanted.channels:
                    heard = profiles.length_m <= beam.reach_m
                    on_rim = profiles.length_m > beam.reach_m - mast.rim_width_m
                    _fold_power(own, flat[heard], beam, signal_dbm[heard], near[heard], on_rim[heard])


def _batches(mast: Mast, window: Window, spacing: int) -> Iterator[tuple[float, Ints, Ints]]:
    """Cells within the radius whose paths cross the same grid lines, each batch with the share done after it."""
    reached = mast.window.overlap(window)
    if reached is None:
        return
    rows, cols = reached.row + np.arange(reached.height), reached.col + np.arange(reached.width)
    lines = [(True, np.full_like(cols, row), cols) for row in rows]
    lines += [(False, rows, np.full_like(rows, col)) for col in cols]
    fine = mast.on_posts(spacing)
    for done, (by_rows, row, col) in enumerate(lines):
        taken = (np.abs(row * spacing - fine.row) >= np.abs(col * spacing - fine.col)) == by_rows
        taken &= np.hypot(*mast.offset_m(row.astype(float), col.astype(float))) <= mast.radius_m
        row, col = row[taken], col[taken]
        size = max(SAMPLES_AT_ONCE // fine.reach, 1)
        for start in range(0, len(row), size):
            yield (done + 1) / len(lines), row[start : start + size], col[start : start + size]


def _subset(profiles: Profiles, kept: Array) -> Profiles:
    return replace(
        profiles,
        length_m=profiles.length_m[kept],
        planes={plane: values[kept] for plane, values in profiles.planes.items()},
        clutter_gap=np.asarray(profiles.clutter_gap)[kept],
        north_m=np.asarray(profiles.north_m)[kept],
        surroundings={kind: values[kept] for kind, values in profiles.surroundings.items()},
    )


def _fold(cells: Cells, at: Ints, beam: Beam, signal_dbm: Floats, terms: Terms) -> None:
    """Add one sector to the cells with the flat indices `at`."""

    def beats(other_dbm: Array, other_id: Array) -> Array:
        return np.asarray((signal_dbm > other_dbm) | ((signal_dbm == other_dbm) & (beam.id < other_id)))

    best_dbm, best_id = cells.signal_dbm.take(at), cells.server.take(at)
    wins = beats(best_dbm, best_id)
    cells.signal_dbm.put(at[wins], signal_dbm[wins])
    cells.server.put(at[wins], beam.id)
    cells.flags.put(at[wins], terms.flags[wins])
    if cells.path_loss_db is not None:
        cells.path_loss_db.put(at[wins], terms.path_loss_db[wins])
    if cells.elevation_slope is not None:
        cells.elevation_slope.put(at[wins], terms.elevation_slope[wins])
    if cells.second_dbm is not None and cells.second_server is not None:
        places = wins | beats(cells.second_dbm.take(at), cells.second_server.take(at))
        cells.second_dbm.put(at[places], np.where(wins, best_dbm, signal_dbm)[places])
        cells.second_server.put(at[places], np.where(wins, best_id, beam.id)[places])
    if cells.overlap is not None and cells.wanted.overlap_dbm is not None:
        cells.overlap.put(at, cells.overlap.take(at) + (signal_dbm >= cells.wanted.overlap_dbm_of(0)))


def _fold_power(cells: Cells, at: Ints, beam: Beam, signal_dbm: Floats, serves: Array, on_rim: Array) -> None:
    """Add it to the sums of its channel, after `_fold`."""
    assert cells.channels is not None
    planes = cells.channels[cells.wanted.channels.index(beam.channel)]
    power_mw = (10 ** (signal_dbm.astype(float) / 10)).astype(np.float32)
    loaded_mw = power_mw * (beam.load if cells.wanted.loaded else 1)
    is_server = (cells.server.take(at) == beam.id) & (serves | cells.wanted.loaded)
    strongest = (serves & (power_mw > planes[0].take(at))) | is_server
    sums = [(2, 1, loaded_mw), (0, 3, power_mw)] if cells.wanted.loaded else [(0, 1, power_mw)]
    for apart, others, own_mw in sums:
        planes[others].put(at, planes[others].take(at) + np.where(strongest, planes[apart].take(at), own_mw))
        planes[apart].put(at[strongest], own_mw[strongest])
    if cells.rim_mw is not None and cells.rim_server is not None:
        rim_mw = cells.rim_mw.take(at)
        wins = on_rim & ((loaded_mw > rim_mw) | ((loaded_mw == rim_mw) & (beam.id < cells.rim_server.take(at))))
        cells.rim_mw.put(at[wins], loaded_mw[wins])
        cells.rim_server.put(at[wins], beam.id)


def profiles_of(walks: Walks) -> Profiles:
    """Of walks from one mast that cross the same grid lines."""
    blocks, rows = walks.blocks, walks.rows
    mast = walks.masts[rows["mast"][0]]
    profiles = sample_paths(mast, *walks.receivers(), blocks.sample, blocks.longest_stride, blocks.clutter_gap)
    # A receiver stands as a mast does: on the DEM's own height, with the trees and buildings of the nearest post.
    nearest = {plane: blocks.at_posts(plane, rows["post_row"], rows["post_col"]) for plane in profiles.planes}
    for plane, values in profiles.planes.items():
        values[:, -1] = nearest[plane]
        if plane in (Plane.GROUND, *COVER_PLANES):
            values[:, -1] = values[:, -1] - nearest[Plane.GROUND] + rows["ground_m"]
    length_m, around = rows["length_m"].astype(float), rows["surroundings"].astype(float)
    surroundings = {kind: around[:, kind] for kind in Surrounding if around.min() >= 0}
    return replace(profiles, length_m=length_m, north_m=length_m * rows["north"], surroundings=surroundings)


def _trace_walks(walks: Walks, physics: Physics, progress: Progress) -> Floats:
    out = np.zeros((len(walks.beam), len(PAIR_VALUES)))
    for part, mast, pairs in _parts(walks, progress):
        profiles, rows = profiles_of(part), part.rows
        known = profiles.ground_m.max(axis=1) < KNOWN_BELOW_M
        for values in profiles.planes.values():
            values[~known] = 0
        rule = Rule(profiles, rows["clutter_class"], mast.height_m, at_height(physics, float(rows["height_m"][0])))
        terms, rx_slope = {}, rule.survey.rx_elevation_slope
        uses = [(carrier.model, carrier.frequency_mhz) for carrier in mast.carriers for _ in carrier.beams]
        for beam, (at, walk) in pairs.items():
            model, frequency_mhz = use = uses[beam]
            if use not in terms:
                require_formula(model)
                terms[use] = rule.terms(MODELS[model], frequency_mhz)
            angles_rad = np.arctan2(rows["east"], rows["north"], dtype=float), np.arctan(terms[use].elevation_slope)
            antenna_db = mast.beams[beam].antenna.loss_db(*angles_rad)
            out[at] = np.column_stack([*vars(terms[use]).values(), rx_slope, antenna_db, known])[walk]
    return out


def _clear_walks(walks: Walks, physics: Physics, progress: Progress) -> Floats:
    out = np.zeros((len(walks.beam), len(CLEARANCE_VALUES)))
    for part, mast, pairs in _parts(walks, progress):
        profiles = profiles_of(part)
        base_m = pedestal_m(profiles, physics.in_building)
        survey = Survey(profiles, mast.height_m, part.rows["height_m"] + base_m, physics.earth_radius_m)
        frequencies_mhz = [carrier.frequency_mhz for carrier in mast.carriers for _ in carrier.beams]
        for beam, (at, walk) in pairs.items():
            zone = FresnelZone(survey, clutter_top_m(profiles), frequencies_mhz[beam])
            out[at] = np.column_stack([zone.shares.min(axis=1), zone.needed_rx_height_m - base_m])[walk]
    return out


def _parts(walks: Walks, progress: Progress) -> Iterator[tuple[Walks, Mast, dict[int, tuple[Ints, Ints]]]]:
    """Walks that can be sampled together. By beam come the places of its pairs, and of their walks in the part."""
    rows, (row, col) = walks.rows, walks.receivers()
    mast_row, mast_col = np.array([(mast.row, mast.col) for mast in walks.masts])[rows["mast"]].T
    down, right = abs(row - mast_row), abs(col - mast_col)
    keys = np.array([rows["height_m"], np.where(down >= right, row, col), down >= right, rows["mast"]])
    order, done = np.lexsort(keys), 0
    for alike in np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1):
        size = max(int(SAMPLES_AT_ONCE / (1 + max(down[alike[0]], right[alike[0]]))), 1)
        for start in range(0, len(alike), size):
            part = rows[alike[start : start + size]]
            at, walk = pairs_of(part), np.repeat(np.arange(len(part)), part["pairs"])
            beams = walks.beam[at]
            pairs = {beam: (at[beams == beam], walk[beams == beam]) for beam in set(beams.tolist())}
            yield replace(walks, rows=part), walks.masts[part["mast"][0]], pairs
        progress((done := done + len(alike)) / len(rows))


class _Trials:
    """Every signal of every sector, straight from the definitions."""

    def __init__(self, network: TrialNetwork) -> None:
        self._network, self._aims = network, np.zeros((len(network.senders), 4))

    def aim(self, sender: int, aim: Floats) -> None:
        self._aims[sender] = aim

    def covered(self, sender: int, aims: Floats, first: int = 0, step: int = 1) -> Ints:
        network = self._network
        mast = network.senders[sender].mast
        paths, near = network.stored[mast], set(network.near[mast].tolist())
        heard = [index for index, other in enumerate(network.senders) if other.mast in near]
        heard.sort(key=lambda index: network.senders[index].beam.id)  # the lower id wins a tie
        senders, own = [network.senders[index] for index in heard], heard.index(sender)
        # [sender, (serving, interfering), cell]
        signals_dbm = np.array([self._signals_dbm(index, self._aims[index], paths.window) for index in heard])
        power_db, weights, sums = self._aims[heard, POWER], np.zeros(paths.window.shape, int), []
        weights[first::step] = paths.planes[WEIGHT, first::step]
        for aim in aims:
            signals_dbm[own], power_db[own] = self._signals_dbm(sender, aim, paths.window), aim[POWER]
            classes = {sender.service_class for sender in senders} - {-1}
            covered = [self._covered_by(number, senders, signals_dbm, power_db) for number in classes]
            sums.append(weights.ravel()[np.any(covered, axis=0)].sum())
        return np.array(sums)

    def _covered_by(self, service_class: int, senders: Sequence[Sender], signals_dbm: Array, power_db: Floats) -> Array:
        members = np.flatnonzero([sender.service_class == service_class for sender in senders])
        offered_dbm = signals_dbm[members, 0]
        server, strongest_dbm = members[offered_dbm.argmax(axis=0)], offered_dbm.max(axis=0)
        figures = [(own.covered_dbm, own.answered_dbm, own.least_sinr_db, own.noise_mw) for own in senders]
        covered_dbm, answered_dbm, least_sinr_db, noise_mw = np.array(figures)[server].T
        signal_dbm = strongest_dbm
        if senders[members[0]].is_in_network:
            signal_dbm = 10 * np.log10(np.maximum((10 ** (offered_dbm / 10)).sum(axis=0), 1e-300))
        covered = (signal_dbm >= covered_dbm) & (strongest_dbm >= answered_dbm + power_db[server])
        if self._network.coupling is not None:
            channels = np.array([sender.channel for sender in senders])
            shares = self._network.coupling[np.ix_(channels, channels)] * [[sender.beam.load] for sender in senders]
            np.fill_diagonal(shares, 0)
            interference_mw = (10 ** (signals_dbm[:, 1] / 10) * shares[:, server]).sum(axis=0)
            covered &= 10 ** (signal_dbm / 10) >= 10 ** (least_sinr_db / 10) * (interference_mw + noise_mw)
        return np.asarray(covered)

    def _signals_dbm(self, index: int, aim: Floats, window: Window) -> Array:
        """A sender's signal where it may serve, and where it interferes. Elsewhere it is minus infinity."""
        sender = self._network.senders[index]
        paths, beam, signals_dbm = self._network.stored[sender.mast], sender.beam, np.full((2, *window.shape), -np.inf)
        common = paths.window.overlap(window)
        assert common
        planes = paths.planes[(slice(None), *common.within(paths.window))].astype(float)
        row, col = np.indices(common.shape, float)
        east_m, north_m = paths.mast.offset_m(row + common.row, col + common.col)
        antenna = replace(
            beam.antenna,
            azimuth_deg=beam.antenna.azimuth_deg + aim[AZIMUTH],
            mechanical_tilt_deg=beam.antenna.mechanical_tilt_deg + aim[MECHANICAL_TILT],
            electrical_tilt_deg=beam.antenna.electrical_tilt_deg + aim[ELECTRICAL_TILT],
        )
        antenna_db = antenna.loss_db(np.arctan2(east_m, north_m), np.arctan(planes[ELEVATION_SLOPE]))
        uses = (beam.radius_m, sender.carrier), (beam.reach_m, sender.interfering_carrier)
        for plane, (radius_m, carrier) in zip(signals_dbm, uses, strict=True):
            loss_db = planes[FIRST_LOSS + carrier]
            reached = (np.hypot(east_m, north_m) <= radius_m) & (loss_db < NO_PATH_DB / 2)
            plane[common.within(window)] = np.where(
                reached, beam.level_dbm + aim[POWER] - antenna_db - loss_db, -np.inf
            )
        return signals_dbm.reshape(2, -1)
