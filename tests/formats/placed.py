"""Files that lie somewhere, as other libraries write them, and where those libraries find each sample."""

import io
import warnings
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

import mrcfile
import nibabel
import nrrd
import numpy as np
import pydicom
import rasterio
import tifffile
import zarr
from astropy import units, wcs
from astropy.io import fits
from scipy.spatial.transform import Rotation

from tests.formats.files import by_pillow, by_pydicom, dicom_dataset, noisy, ramp

VOLUME = noisy(ramp(4, 6, 10, dtype="u2", top=3000))
OBLIQUE = np.eye(4)
OBLIQUE[:3] = np.c_[Rotation.from_rotvec([0.2, -0.3, 0.4]).as_matrix() * [0.5, 0.75, 2], [10, -20, 30]]
MAP = rasterio.Affine(10, 0, 5e5, 0, -20, 4e6)
LPS = np.array([-1, -1, 1])
_SPELT = {"": "m", "unknown": "m", "µm": "um", "\\u00C5": "Angstrom", "angstrom": "Angstrom", "sec": "s"}


class Found(NamedTuple):
    #: As T, Z, Y, X.
    samples: np.ndarray
    #: For each Z, Y and X the world's X, Y and Z: in metres, if the file has a unit of length.
    world: np.ndarray
    #: In seconds.
    interval: float | None = None


def size_of(unit):
    """In metres or seconds, by astropy's table."""
    with units.imperial.enable():
        return units.Unit(_SPELT.get(unit or "", unit)).decompose().scale


def located(samples, affine, interval=None):
    samples = samples.reshape(*[1] * (4 - samples.ndim), *samples.shape)
    indices = np.stack([*np.indices(samples.shape[1:])[::-1], np.ones(samples.shape[1:])], -1)
    return Found(samples, indices @ np.asarray(affine, float)[:3].T, interval)


def _aligned(steps, origin):
    return np.c_[np.diag(steps), origin]


def as_stack(samples, letters):
    """The first channel."""
    samples = samples[tuple(0 if letter == "C" else slice(None) for letter in letters)]
    letters = letters.replace("C", "")
    samples = samples.transpose([letters.index(letter) for letter in "TZYX" if letter in letters])
    return samples[tuple(slice(None) if letter in letters else None for letter in "TZYX")]


def in_nifti(path):
    image = nibabel.load(path, mmap=False)
    space, time = image.header.get_xyzt_units()
    interval = None if time == "unknown" else image.header["pixdim"][4] * size_of(time)
    samples = as_stack(np.asarray(image.dataobj), "XYZTC"[: image.ndim])
    return located(samples, image.affine * size_of(space), interval)


def in_mgh(path):
    image = nibabel.MGHImage.from_bytes(path.read_bytes())
    return located(np.asarray(image.dataobj).T, image.affine / 1000, image.header["tr"] / 1000)


def in_nrrd(path):
    samples, header = nrrd.read(str(path))
    free, interval = iter("XYZ"), None
    letters = "".join(
        next(free) if kind == "domain" else "T" if kind in ("time", "list") else "C"
        for kind in header["kinds"]
    )
    sizes = [size_of(unit) for unit in header.get("units", [""] * samples.ndim)]
    if "T" in letters:
        interval = header["spacings"][letters.index("T")] * sizes[letters.index("T")]
    places, affine = [letters.index(letter) for letter in "XYZ" if letter in letters], np.zeros((3, 4))
    if "space directions" in header:
        count = len(header["space origin"])
        affine[:count, : len(places)] = np.transpose([header["space directions"][at] for at in places])
        affine[:count, 3] = header["space origin"]
        affine *= size_of(header.get("space units", ["mm"])[0])
        affine *= LPS[:, None] if header.get("space") == "left-posterior-superior" else 1
    for row, at in enumerate(places if "space directions" not in header else ()):
        affine[row, row] = header["spacings"][at] * sizes[at]
        if "axis mins" in header and header["centerings"][at] == "node":
            affine[row, 3] = header["axis mins"][at] * sizes[at]
    return located(as_stack(samples, letters), affine, interval)


def in_mrc(path):
    with mrcfile.open(path) as file:
        header, sizes = file.header, np.array(file.voxel_size.tolist())
        columns = np.eye(3)[:, [header.mapc - 1, header.mapr - 1, header.maps - 1]] * sizes[:, None]
        origin = np.array(header.origin.tolist())
        origin = origin if origin.any() else columns @ file.nstart.tolist()
        return located(file.data.copy(), np.c_[columns, origin] * 1e-10)


def in_fits(path, key=" "):
    with fits.open(path, memmap=False) as file, warnings.catch_warnings(action="ignore"):
        samples, system = file[0].data, wcs.WCS(file[0].header, key=key)
    kinds = [*system.wcs.ctype]
    letters = "".join("T" if kind == "TIME" else "XYZ"[min(at, 2)] for at, kind in enumerate(kinds))
    samples = as_stack(samples.T, letters[: samples.ndim])
    grid = dict(zip("ZYX", np.indices(samples.shape[1:]), strict=True))
    sizes = [1 if system.has_celestial else size_of(str(unit)) for unit in system.wcs.cunit]

    def at(time):
        pixels = np.stack([grid.get(letter, grid["X"] * 0 + time).ravel() for letter in letters], -1)
        return dict(zip(letters, (system.all_pix2world(pixels.astype(float), 0) * sizes).T, strict=True))

    world = np.stack([at(0).get(letter, grid["X"].ravel() * 0) for letter in "XYZ"], -1)
    interval = at(1)["T"][0] - at(0)["T"][0] if "T" in letters else None
    return Found(samples, world.reshape(*samples.shape[1:], 3), interval)


def _moved(points, move):
    """Points with their coordinates last."""
    if move["type"] == "sequence":
        for each in move["transformations"]:
            points = _moved(points, each)
        return points
    if move["type"] == "affine":
        return points @ np.transpose(move["affine"])[:-1] + np.transpose(move["affine"])[-1]
    return points * move.get("scale", 1) + move.get("translation", 0)


def in_zarr(path, system="stage", level=0):
    group = zarr.open_group(path, mode="r")
    multiscale = group.attrs.get("ome", group.attrs)["multiscales"][0]
    dataset = multiscale["datasets"][level]
    samples, moves = group[dataset["path"]][:], dataset["coordinateTransformations"]
    onwards = multiscale.get("coordinateTransformations", [])
    if systems := {each["name"]: each["axes"] for each in multiscale.get("coordinateSystems", ())}:
        own = moves[-1]["output"]["name"]
        onwards = [
            each for each in onwards if (each["input"]["name"], each["output"]["name"]) == (own, system)
        ]
        stored, axes = systems[own], systems[system]
    else:
        stored = axes = multiscale["axes"]
    letters = "".join(axis["name"].upper() for axis in stored)
    points = _moved(
        np.stack(np.indices(samples.shape), -1), {"type": "sequence", "transformations": moves + onwards}
    )
    world = {
        axis["name"]: as_stack(points[..., at], letters) * size_of(axis.get("unit"))
        for at, axis in enumerate(axes)
    }
    interval = np.diff(world["t"][:2, 0, 0, 0])[0] if "T" in letters else None
    return Found(
        as_stack(samples, letters),
        np.stack([world.get(each, world["x"] * 0)[0] for each in "xyz"], -1),
        interval,
    )


def in_tiff(path):
    with tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        samples = as_stack(series.asarray(), series.axes.replace("S", "C"))
        if file.is_ome:
            return _in_ome(samples, ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels"))
        if file.is_imagej:
            stated = file.imagej_metadata
            steps = np.array([*(1 / np.array(page.resolution)), stated.get("spacing", 1)]) * size_of(
                stated["unit"]
            )
            origin = -steps * [stated.get(f"{letter}origin", 0) for letter in "xyz"]
            return located(samples, _aligned(steps, origin), stated.get("finterval"))
        notes = file.shaped_metadata[0]
    steps, origin = (
        [notes.get(name, {}).get(each, 0) for each in "XYZ"] for name in ("sample_spacing", "sample_origin")
    )
    return located(
        samples, _aligned(steps, origin) * size_of(notes["unit"]), notes["sample_spacing"].get("T")
    )


def _in_ome(samples, pixels):
    def value(element, name, unit="µm"):
        return float(element.get(name, 0)) * size_of(element.get(f"{name}Unit", unit))

    steps = [value(pixels, f"PhysicalSize{letter}") for letter in "XYZ"]
    found = located(samples, _aligned(steps, [0] * 3), value(pixels, "TimeIncrement", "s"))
    for plane in pixels.iterfind("{*}Plane[@TheT='0'][@TheC='0'][@PositionX]"):
        layer = found.world[int(plane.get("TheZ"))]
        layer += [value(plane, f"Position{letter}") for letter in "XYZ"] - layer[0, 0]
    return found


def in_dicom(path):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            datasets = [
                pydicom.dcmread(io.BytesIO(archive.read(name))) for name in sorted(archive.namelist())
            ]
    else:
        datasets = [pydicom.dcmread(path)]
    slices = []
    for dataset in datasets:
        shared = dataset.get("SharedFunctionalGroupsSequence", [None])[0]
        sides = (shared.PixelMeasuresSequence[0] if shared else dataset).PixelSpacing
        cosines = (shared.PlaneOrientationSequence[0] if shared else dataset).ImageOrientationPatient
        frames = (
            [each.PlanePositionSequence[0] for each in dataset.PerFrameFunctionalGroupsSequence]
            if shared
            else [dataset]
        )
        for frame, plane in zip(
            frames, dataset.pixel_array.reshape(-1, dataset.Rows, dataset.Columns), strict=True
        ):
            columns = np.reshape(cosines, (2, 3)).T * np.array(sides, float)[::-1]
            slices.append(
                located(plane, np.c_[columns, [0] * 3, frame.ImagePositionPatient] * LPS[:, None] / 1000)
            )
    return Found(
        np.concatenate([each.samples for each in slices], 1), np.concatenate([each.world for each in slices])
    )


def on_the_map(path):
    with rasterio.open(path) as file:
        samples = file.read(1)
        source = file.rpcs or file.gcps[0] or file.transform
    rows, columns = np.indices(samples.shape).reshape(2, -1)
    options = {"RPC_PIXEL_ERROR_THRESHOLD": 1e-9} if isinstance(source, rasterio.rpc.RPC) else {}
    x, y = rasterio.transform.xy(source, rows, columns, **options)
    return Found(samples[None, None], np.stack([x, y, np.zeros(len(x))], -1).reshape(1, *samples.shape, 3))


def _nifti(path):
    image = nibabel.Nifti1Image(VOLUME.T, OBLIQUE)
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = "Kept"
    image.set_qform(np.diag([-1, -1, 1, 1]) @ OBLIQUE, "scanner")
    image.set_sform(OBLIQUE, "mni")
    nibabel.save(image, path)


def _nrrd(path, samples=VOLUME, kinds=()):
    lps = OBLIQUE[:3] * LPS[:, None]
    header = {
        "space": "left-posterior-superior",
        "space origin": lps[:, 3],
        "kinds": ["domain"] * 3 + [*kinds],
    }
    directions = np.array([*lps[:, :3].T, *[[np.nan] * 3] * len(kinds)])
    nrrd.write(str(path), samples.T, header | {"space directions": directions, "space units": ["um"] * 3})


def _mrc(path, **fields):
    with mrcfile.new(path, VOLUME) as file:
        file.voxel_size = (1.5, 2, 3)
        for name, value in fields.items():
            file.header[name] = value


def _fits(path):
    header = fits.Header(
        {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CRVAL1": 150.0, "CRVAL2": 40.0}
    )
    header.update(CRPIX1=3.0, CRPIX2=-2.5, CDELT1=-0.01, CDELT2=0.02, CROTA2=25.0, A_ORDER=2, B_ORDER=2)
    header.update(A_2_0=0.01, A_1_1=-0.02, B_0_2=0.03, CRPIX1A=4.0, CDELT1A=3.0, CDELT2A=5.0, CRVAL2A=7.0)
    header.update(CTYPE1A="LINEAR", CTYPE2A="LINEAR", CRPIX2A=1.0)
    fits.writeto(path, VOLUME[0], header)


def _cube(path):
    header = fits.Header({"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CTYPE3": "VRAD", "CUNIT3": "m/s"})
    header.update(CRVAL1=30.0, CRVAL3=9.0, CRPIX1=5.0, CRPIX2=20.0, CRPIX3=2.0)
    header.update(CDELT1=-0.1, CDELT2=0.1, CDELT3=-0.5)
    fits.writeto(path, VOLUME, header)


def _zarr(path, version):
    names = {"z": "millimeter", "y": "micrometer", "x": "nanometer"}
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": name, "type": "space", "unit": unit} for name, unit in names.items()),
    ]
    levels = [
        [
            {"type": "scale", "scale": [1, 0.002, 0.75 * times, 500 * times]},
            {"type": "translation", "translation": [0, 0.03, 0.375 * times, 250 * times + 9000]},
        ]
        for times in (1, 2)
    ]
    multiscale = {
        "axes": axes,
        "coordinateTransformations": [{"type": "translation", "translation": [0, 0, 7, 0]}],
    }
    if version == "0.6":
        stage = {"name": "stage"}
        levels = [
            [{"type": "sequence", "transformations": moves, "input": {"path": str(at)}, "output": stage}]
            for at, moves in enumerate(levels)
        ]
        onwards = {"type": "affine", "affine": np.c_[[0] * 3, OBLIQUE[:3]].tolist(), "input": stage}
        multiscale = {
            "coordinateSystems": [stage | {"axes": axes}, {"name": "atlas", "axes": axes[1:]}],
            "coordinateTransformations": [onwards | {"output": {"name": "atlas"}}],
        }
    multiscale["datasets"] = [
        {"path": str(at), "coordinateTransformations": moves} for at, moves in enumerate(levels)
    ]
    ome = {"version": version, "multiscales": [multiscale]}
    group = zarr.create_group(
        path, zarr_format=2 if version == "0.4" else 3, attributes=ome if version == "0.4" else {"ome": ome}
    )
    for at in range(2):
        group.create_array(str(at), data=np.stack([VOLUME, VOLUME[::-1]])[..., :: at + 1, :: at + 1])


def _ome(path):
    planes = {"PositionX": [3.0] * 4, "PositionY": [-4.0] * 4, "PositionZ": [0.1, 0.102, 0.104, 0.106]}
    planes |= {f"{name}Unit": ["mm"] * 4 for name in planes}
    sizes = {"PhysicalSizeX": 500, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.75, "PhysicalSizeZ": 2}
    tifffile.imwrite(path, VOLUME, metadata={"axes": "ZYX", "Plane": planes, **sizes})


def _imagej(path):
    stated = {
        "axes": "ZYX",
        "unit": "um",
        "spacing": 2,
        "xorigin": 12,
        "yorigin": -3.5,
        "zorigin": 1,
        "min": 7,
    }
    tifffile.imwrite(path, VOLUME, imagej=True, resolution=(2, 4), metadata=stated)


def _slice(index):
    lps = OBLIQUE[:3] * LPS[:, None]
    return dicom_dataset(
        VOLUME[index],
        PixelSpacing=[0.75, 0.5],
        FrameOfReferenceUID="1.2.4",
        ImageOrientationPatient=(lps[:, :2] / [0.5, 0.75]).T.ravel().round(9).tolist(),
        ImagePositionPatient=(lps @ [0, 0, index, 1]).round(9).tolist(),
    )


def _series(path):
    with zipfile.ZipFile(path, "w") as archive:
        for index in range(len(VOLUME)):
            archive.writestr(f"{index}.dcm", by_pydicom(_slice(index)))


def _item(source, *names):
    item = pydicom.Dataset()
    item.update({name: source.get(name) for name in names})
    return [item]


def _enhanced(path):
    def group(**sequences):
        return _item(sequences, *sequences)[0]

    dataset = dicom_dataset(
        VOLUME, SOPClassUID=pydicom.uid.EnhancedCTImageStorage, FrameOfReferenceUID="1.2.4"
    )
    measures, orientation = (_item(_slice(0), name) for name in ("PixelSpacing", "ImageOrientationPatient"))
    dataset.SharedFunctionalGroupsSequence = [
        group(PixelMeasuresSequence=measures, PlaneOrientationSequence=orientation)
    ]
    dataset.PerFrameFunctionalGroupsSequence = [
        group(PlanePositionSequence=_item(_slice(index), "ImagePositionPatient"))
        for index in range(len(VOLUME))
    ]
    path.write_bytes(by_pydicom(dataset))


def _geotiff(path, tags=None, driver="GTiff", **place):
    with rasterio.open(path, "w", driver, 10, 6, 1, dtype="uint16", **{"crs": "EPSG:32633"} | place) as file:
        file.update_tags(**tags or {})
        file.write(VOLUME[:1])


def _rpc(path):
    def terms(*first):
        return [*first, *[0] * (20 - len(first))]

    model = rasterio.rpc.RPC(
        0, 100, 40, 0.1, terms(1), terms(0, 0.2, -1), 3, 4, 9, 0.2, terms(1), terms(0.1, 1, 0.3), 5, 6
    )
    _geotiff(path, rpcs=model, crs=None)


def _world_file(path):
    path.write_bytes(by_pillow(VOLUME[0], "PNG"))
    path.with_suffix(".pgw").write_text("8\n1\n2\n-9\n500\n900\n")


_POINTS = [
    rasterio.control.GroundControlPoint(y, x, 5e5 + 10 * x, 4e6 - 20 * y) for x, y in ((0, 0), (9, 1), (2, 5))
]

#: Each kind's suffix, what makes such a file, and what finds its samples.
KINDS = {
    "nifti": (".nii", _nifti, in_nifti),
    "mgh": (".mgh", lambda path: nibabel.save(nibabel.MGHImage(VOLUME.T, OBLIQUE), path), in_mgh),
    "nrrd": (".nrrd", _nrrd, in_nrrd),
    "nrrd with channels": (".nrrd", lambda path: _nrrd(path, np.stack([VOLUME] * 2), ["vector"]), in_nrrd),
    "mrc": (".mrc", lambda path: _mrc(path, origin=(50, 60, 70), mapc=3, maps=1), in_mrc),
    "mrc with starts": (".mrc", lambda path: _mrc(path, nxstart=-5, nzstart=8, mapc=2, mapr=1), in_mrc),
    "fits": (".fits", _fits, in_fits),
    "fits alternate": (".fits", _fits, lambda path: in_fits(path, "A")),
    "fits cube": (".fits", _cube, in_fits),
    **{
        f"zarr {each}": (".zarr", lambda path, each=each: _zarr(path, each), in_zarr)
        for each in ("0.4", "0.5", "0.6")
    },
    "zarr atlas": (".zarr", lambda path: _zarr(path, "0.6"), lambda path: in_zarr(path, "atlas")),
    "ome": (".ome.tif", _ome, in_tiff),
    "imagej": (".tif", _imagej, in_tiff),
    "dicom": (".dcm", lambda path: path.write_bytes(by_pydicom(_slice(1))), in_dicom),
    "dicom enhanced": (".dcm", _enhanced, in_dicom),
    "dicom series": (".zip", _series, in_dicom),
    "geotiff": (".tif", lambda path: _geotiff(path, transform=MAP), on_the_map),
    "geotiff of points": (
        ".tif",
        lambda path: _geotiff(path, {"AREA_OR_POINT": "Point"}, transform=MAP),
        on_the_map,
    ),
    "geotiff rotated": (
        ".tif",
        lambda path: _geotiff(path, transform=rasterio.Affine(9, 4, 5e5, 3, -18, 4e6)),
        on_the_map,
    ),
    "geotiff with control points": (".tif", lambda path: _geotiff(path, gcps=_POINTS), on_the_map),
    "geotiff with rpcs": (".tif", _rpc, on_the_map),
    "geojp2": (
        ".jp2",
        lambda path: _geotiff(path, None, "JP2OpenJPEG", transform=MAP, reversible=True, quality=100),
        on_the_map,
    ),
    "world file": (".png", _world_file, on_the_map),
}


def made(kind, folder):
    """The file's path, and what finds its samples."""
    suffix, make, find = KINDS[kind]
    make(folder / f"in{suffix}")
    return folder / f"in{suffix}", find


def assert_same_places(found, expected):
    """To a thousandth of the least step."""
    steps = [np.linalg.norm(np.diff(expected, axis=axis), axis=-1) for axis in (1, 2)]
    np.testing.assert_allclose(found, expected, rtol=3e-7, atol=1e-3 * min(each.min() for each in steps))
