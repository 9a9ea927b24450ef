"""A setting that names rasters, such as `dem`, opened: its tiles as layers."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyproj import CRS

from covermap.common.lazy import sha256
from covermap.errors import InputError, listed, refuse
from covermap.project.settings import Raster, Source, Terrain
from covermap.terrain.grids.grid import Grid
from covermap.terrain.rasters.band import RasterBand, RasterRequest, array_band, file_band, reference
from covermap.terrain.rasters.files import find_rasters, is_url
from covermap.terrain.rasters.mosaic import Mosaic, mosaics_of
from covermap.terrain.rasters.sampling import Coordinates

if TYPE_CHECKING:
    from covermap.terrain.downloads.public import Catalogue

_PUBLIC = {"dem": "copernicus", "clutter": "worldcover"}


class MosaicStack:
    """The rasters that the user names, and perhaps a public data set for what they leave out."""

    def __init__(self, rasters: Sequence[RasterBand], sources: Sequence[int], catalogue: "Catalogue | None") -> None:
        """`sources` has, for each raster, the place in the setting's list of the name that stands for it."""
        self.rasters, self.sources, self.catalogue = rasters, sources, catalogue
        self.own_mosaics = mosaics_of(rasters)
        self.is_remote = bool(catalogue) or any(raster.remote for raster in rasters)
        self.credits = [catalogue.credit] if catalogue else []

    def mosaics(self, wanted: Grid | Coordinates) -> list[Mosaic]:
        """The layers that may bear on some places, the best first, with what is needed of them downloaded."""
        mosaics = self._layers(wanted)
        if self.is_remote:
            from covermap.terrain.downloads.public import fetch_patches

            fetch_patches(mosaics, wanted)
        return mosaics

    def fetch_under(self, points: Coordinates) -> None:
        """Download the blocks that hold these points, and none between them."""
        from covermap.terrain.downloads.public import fetch_under

        fetch_under(self._layers(points), points)

    def _layers(self, wanted: Grid | Coordinates) -> list[Mosaic]:
        return self.own_mosaics + (mosaics_of(self.catalogue.rasters(wanted)) if self.catalogue else [])

    @property
    def resolution_m(self) -> float:
        """Of its finest part."""
        return min(part.resolution_m for part in (*self.own_mosaics, self.catalogue) if part)

    def fingerprint(self) -> str:
        return digest([raster.fingerprint() for raster in self.rasters], self.catalogue and self.catalogue.urls)

    def describe(self) -> str:
        parts = []
        if self.rasters:
            kinds = dict.fromkeys(f"{own.pixel_m[1]:.4g} m in {own.reference.name}" for own in self.own_mosaics)
            parts.append(f"{listed([Path(raster.name).name for raster in self.rasters], 1)} ({'; '.join(kinds)})")
        if self.catalogue:
            parts.append(self.catalogue.title)
        return ", then ".join(parts)


def digest(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()


def same_crs(one: str, other: str) -> bool:
    return one == other or CRS(one).to_2d().equals(CRS(other).to_2d(), ignore_axis_order=True)


def open_stack(
    source: Source, request: RasterRequest, settings: Terrain, check: Callable[[RasterBand], object]
) -> MosaicStack:
    """Read the headers, and report all their problems together. `check` raises `InputError` for an unfit tile."""
    if request.crs and not reference(request.crs):
        raise InputError(f"{request.option}_crs '{request.crs}' is not a known CRS. Give a code such as EPSG:4326.")
    names: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not names or not all(name and isinstance(name, str | Path | Raster) for name in names):
        raise InputError(f"{request.option} is {source!r:.80}, but must be a path, a URL, a list of them or a Raster.")
    own = [name for name in names if not (isinstance(name, str) and name.lower() == _PUBLIC.get(request.option))]
    if urls := [name for name in own if is_url(name)]:
        from covermap.terrain.downloads.public import fetch_headers

        fetch_headers(urls, settings.cache_dir)
    rasters, sources, problems = [], [], []
    for number, name in enumerate(own):
        try:
            openers = _openers(name, request, settings)
        except InputError as error:
            problems.append(str(error) + _public_hint(name, request.option))
            continue
        for opener in openers:
            try:
                rasters.append(opener())
                sources.append(number)
                check(rasters[-1])
            except InputError as error:
                problems.append(str(error))
    refuse(request.option, problems)
    _refuse_idle_crs(rasters, request)
    if len(own) == len(names):
        return MosaicStack(rasters, sources, None)
    from covermap.terrain.downloads.public import Copernicus, WorldCover

    return MosaicStack(rasters, sources, Copernicus(settings) if request.option == "dem" else WorldCover(settings))


def _openers(name: str | Path | Raster, request: RasterRequest, settings: Terrain) -> list[Callable[[], RasterBand]]:
    if isinstance(name, Raster):
        return [partial(array_band, name, request)]
    if not is_url(name):
        return [partial(file_band, path, request) for path in find_rasters(name)]
    from covermap.terrain.downloads.cache import Cache
    from covermap.terrain.downloads.remote import RemoteFile

    remote = RemoteFile(str(name), Cache(settings.cache_dir))
    if not remote.open(afresh=True):
        raise InputError(f"{remote.name} does not exist on the server. Check the address.")
    return [partial(lambda raster: raster, raster) for raster in remote.rasters(request)]


def _public_hint(name: object, option: str) -> str:
    public = _PUBLIC.get(option)
    if public and isinstance(name, str | Path) and get_close_matches(Path(name).name.lower(), [public], cutoff=0.8):
        return f" Did you mean '{public}', to download it?"
    return ""


def _refuse_idle_crs(rasters: Sequence[RasterBand], request: RasterRequest) -> None:
    """A stated CRS is for files that have none. To pass over one that contradicts them would mislead."""
    if not (request.crs and rasters and all(raster.states_crs for raster in rasters)):
        return
    if not same_crs(rasters[0].reference.crs, request.crs):
        raise InputError(
            f"{request.option}_crs is '{request.crs}', but {rasters[0].name} states {rasters[0].reference.name}. "
            "Leave the setting out, or correct the file."
        )
