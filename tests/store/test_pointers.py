"""Files that point to other places."""

import http.server
import threading

import h5py
import numpy as np
import pytest
from rasterio import Affine

import gpuplan
from gpuplan import InputError
from tests.helpers import cli, one_line_error, start_command, write_config, write_set
from tests.network.forms import built, write_tif

LOSS = "i0/links/loss_db"


def loss_db(path, **options):
    return next(gpuplan.read_instances(path, **options)).links["loss_db"]


def pointing(folder, how):
    """A set whose losses lie in `parts/a.h5`, and those losses."""
    path = write_set(folder, 1)
    (folder / "parts").mkdir()
    with h5py.File(path, "r+") as file, h5py.File(folder / "parts" / "a.h5", "w") as part:
        values = part["whole"] = file[LOSS][()]
        part["padded"] = np.append(values[10:], [0, 0])
        file.copy("i0", part)
        del file[LOSS]
        layout = h5py.VirtualLayout(values.shape, values.dtype)
        if how == "virtual":
            layout[:] = h5py.VirtualSource("parts/a.h5", "whole", values.shape)
        elif how in ("in pieces", "with a hole"):
            file["i0"].attrs["note"], file["#head#"] = "", values[:10]
            layout[10:] = h5py.VirtualSource("parts/a.h5", "padded", part["padded"].shape)[:-2]
            if how == "in pieces":
                layout[:10] = h5py.VirtualSource(".", "#head#", (10,))
        elif how == "instance":
            del file["i0"]
            file["i0"] = h5py.ExternalLink("parts/a.h5", "i0")
        else:
            file["#far#"] = h5py.ExternalLink(str(folder / "parts" / "a.h5"), "/")
            file[LOSS] = (
                h5py.SoftLink("/#far#/whole") if how == "soft" else h5py.ExternalLink("parts/a.h5", "whole")
            )
        if LOSS not in file:
            file.create_virtual_dataset(LOSS, layout)
    return path, values


@pytest.mark.parametrize("how", ["virtual", "in pieces", "instance", "column", "soft"])
def test_local_parts_are_followed_and_a_missing_one_is_named(tmp_path, how):
    path, values = pointing(tmp_path, how)
    assert np.array_equal(loss_db(path), values)
    with h5py.File(path), h5py.File(tmp_path / "parts" / "a.h5"):
        assert np.array_equal(loss_db(path), values)
    (tmp_path / "parts" / "a.h5").unlink()
    (row,) = gpuplan.run(write_config(tmp_path, instances=path))
    assert row.status == "failed"
    assert "parts/a.h5 is missing" in row.error


def test_no_part_of_a_virtual_data_set_reads_as_zeros(tmp_path):
    path, values = pointing(tmp_path, "with a hole")
    with pytest.raises(InputError, match="links/loss_db: 10 of its virtual values have no source"):
        loss_db(path)
    with h5py.File(tmp_path / "parts" / "a.h5", "r+") as part:
        del part["padded"]
    with pytest.raises(InputError, match="padded is missing"):
        loss_db(path)
    with h5py.File(tmp_path / "parts" / "a.h5", "r+") as part:
        part["padded"] = values[:50]
    with pytest.raises(InputError, match="another size"):
        loss_db(path)


def test_links_in_a_circle(tmp_path):
    with h5py.File(path := write_set(tmp_path, 1), "r+") as file:
        file["i0/sites/id"] = h5py.ExternalLink("set.h5", "i0/sites/id")
    with pytest.raises(InputError, match="circle"):
        loss_db(path)


def test_raw_bytes_need_leave(tmp_path):
    (tmp_path / "diary").write_bytes(b"..a1b2c3d4e5f6g7h8")
    with h5py.File(path := write_set(tmp_path, 1), "r+") as file:
        file.create_dataset("i0/sites/id", (8,), "S2", external=[(tmp_path / "diary", 2, 16)])
    config = write_config(tmp_path, instances=path)
    assert "sites/id: it takes the raw bytes of" in gpuplan.run(config)[0].error
    assert next(gpuplan.build(config, {"allow": "raw"})).sites["id"].tolist()[:2] == ["a1", "b2"]
    (tmp_path / "diary").write_bytes(b"..a1")
    with pytest.raises(InputError, match="too short"):
        loss_db(path, allow=["raw"])


def test_an_open_result_can_be_read_exported_and_kept(tmp_path):
    config = write_config(tmp_path, generate={"sites": 5, "points": 200}, grid={"cell_m": 5000})
    first, path = gpuplan.run(config), tmp_path / "results" / "power-1.h5"
    with h5py.File(path):
        assert gpuplan.read_result(path).objective == first[0].objective
        gpuplan.export(path, tmp_path / "grid.tif")
        assert gpuplan.run(config) == first


@pytest.fixture
def server(tmp_path):
    """Serves the test's folder on loopback, and lists the requests."""
    requests = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), lambda *a: Handler(*a, directory=tmp_path)) as ours:
        threading.Thread(target=ours.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{ours.server_port}", requests
        ours.shutdown()


def write_vrt(path, *sources, tag="SourceFilename", relative=1):
    parts = "".join(
        f'<SimpleSource><{tag} relativeToVRT="{relative}">{name}</{tag}><SourceBand>1</SourceBand>'
        f'<SrcRect xOff="0" yOff="0" xSize="2" ySize="2"/>'
        f'<DstRect xOff="{2 * at}" yOff="0" xSize="2" ySize="2"/>'
        "</SimpleSource>"
        for at, name in enumerate(sources)
    )
    return write_band(path, f'<VRTRasterBand dataType="Byte" band="1">{parts}</VRTRasterBand>')


def write_band(path, band):
    place = "<SRS>EPSG:4326</SRS><GeoTransform>8.4, 0.01, 0, 46.5, 0, -0.01</GeoTransform>"
    path.write_text(f'<VRTDataset rasterXSize="4" rasterYSize="2">{place}{band}</VRTDataset>')
    return str(path)


def write_tile(path):
    path.parent.mkdir(exist_ok=True)
    return write_tif(path, np.full((2, 2), 3, "u1"), Affine(0.01, 0, 8.4, 0, -0.01, 46.5))


def test_a_mosaic_of_local_tiles_works_and_names_a_missing_one(tmp_path):
    write_tile(tmp_path / "a.tif")
    write_vrt(tmp_path / "inner.vrt", write_tile(tmp_path / "far" / "b.tif"))
    mosaic = write_vrt(tmp_path / "all.vrt", "a.tif", "inner.vrt")
    assert built(tmp_path, points=mosaic).points["weight"].sum() == 24
    (tmp_path / "far" / "b.tif").unlink()
    with pytest.raises(InputError, match=r"b\.tif"):
        built(tmp_path, points=mosaic)


@pytest.mark.parametrize(
    "way",
    [
        "plain",
        "bare",
        "nested",
        "lower case",
        "zipped",
        "subdataset",
        "mask",
        "service",
        "service in a mosaic",
    ],
)
def test_no_raster_reaches_the_network(tmp_path, server, way):
    (url, requests), path = server, tmp_path / "people.vrt"
    remote = f"/vsicurl/{url}/a.tif"
    service = (
        f'<GDAL_WMS><Service name="TMS"><ServerUrl>{url}/${{z}}.png</ServerUrl></Service><DataWindow>'
        "<UpperLeftX>8</UpperLeftX><UpperLeftY>47</UpperLeftY><LowerRightX>9</LowerRightX><LowerRightY>46"
        "</LowerRightY><TileLevel>0</TileLevel><TileCountX>1</TileCountX><TileCountY>1</TileCountY></DataWindow>"
        "<Projection>EPSG:4326</Projection><BandsCount>1</BandsCount></GDAL_WMS>"
    )
    (tmp_path / "service.tif").write_text(service)
    if way == "mask":
        write_vrt(tmp_path / "people.tif.msk", remote)
        path = write_tile(tmp_path / "people.tif")
    elif way == "service":
        path = tmp_path / "service.tif"
    else:
        source = {
            "bare": f"{url}/a.tif",
            "nested": write_vrt(tmp_path / "inner.tif", remote),
            "zipped": f"/vsizip/{remote}.zip/a.tif",
            "subdataset": f'NETCDF:"{url}/a.nc":people',
            "service in a mosaic": "service.tif",
        }.get(way, remote)
        write_vrt(path, source, tag="sourcefilename" if way == "lower case" else "SourceFilename")
    with pytest.raises(InputError, match="allow: network"):
        built(tmp_path, points=path)
    assert not requests


def test_the_config_may_allow_the_network_and_raw_bytes(tmp_path, server):
    write_tile(tmp_path / "a.tif")
    network = {
        "sites": str(tmp_path / "clean-sites.csv"),
        "points": {"file": write_vrt(tmp_path / "p.vrt", f"/vsicurl/{server[0]}/a.tif", relative=0)},
        "receiver": {"noise_dbw": -130},
        "propagation": {"model": "free-space", "frequency_mhz": 600},
    }
    (tmp_path / "diary").write_bytes(bytes(range(8)))
    band = '<VRTRasterBand dataType="Byte" band="1" subClass="VRTRawRasterBand">'
    band += "<SourceFilename>{}</SourceFilename>"
    raw = write_band(tmp_path / "raw.vrt", band.format(tmp_path / "diary") + "</VRTRasterBand>")
    with pytest.raises(InputError, match="raw bytes"):
        built(tmp_path, points=raw)
    assert built(tmp_path, points={"file": raw, "allow": "raw"}).points["weight"].sum() == 28
    config = write_config(tmp_path, network=network)
    one_line_error(cli("check", config), "allow: network")
    # In a process of its own, since GDAL holds the interpreter that the server needs.
    output, _ = start_command("check", config, "--set", "network.points.allow=network").communicate()
    assert "12 people in all" in output
