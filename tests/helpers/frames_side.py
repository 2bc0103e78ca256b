"""Run by test_frames.py, in a Python that has no QGIS: every job of a JSON file, with the results as JSON."""

import importlib.util
import json
import sys
from pathlib import Path

import geopandas
import rasterio

from plantation_lattice import frames

assert importlib.util.find_spec("qgis") is None
folder = Path(sys.argv[1])
answers = {}
for name, (algorithm, file, options) in json.loads((folder / "jobs.json").read_text()).items():
    trees = geopandas.read_file(folder / file)
    trees.index = trees.index[::-1] // 2
    before = trees.copy()
    if algorithm == "rasterise":
        frames.rasterise(trees, output=folder / "frames.tif", **options)
        with rasterio.open(folder / "frames.tif") as raster:
            assert raster.crs == trees.crs
        continue
    results = getattr(frames, algorithm)(trees, **options)
    results.write_report(folder / f"{name}.html")
    answers[name] = {"FINDING": results.finding, "P_VALUE": results.p_value, "VERDICT": results.verdict}
    for output, frame in results.items():
        bounds = frame.total_bounds.tolist() if "geometry" in frame else None
        cells = frame.drop(columns="geometry", errors="ignore").astype(object)
        answers[name][output] = cells.where(cells.notna(), None).to_dict("list"), bounds
    assert trees.equals(before)

example = frames.simulate()["OUTPUT"]
answers["example"] = example["health"].tolist()
try:
    frames.clustering(example, "health")
except frames.InputError as error:
    answers["refusal"] = str(error)
crowns = example.buffer(2)
for name, table in {"boxes": crowns.bounds, "text": crowns.to_wkt().to_frame("geometry")}.items():
    output = frames.fitlattice(table)["OUTPUT"]
    answers[name] = float(output.distance(example.set_crs(None, allow_override=True)).max()), list(output.columns)
try:
    frames.fitlattice(geopandas.GeoDataFrame(geometry=crowns).dissolve(example.index % 5))
except frames.InputError as error:
    answers["dissolved"] = str(error)
(folder / "answers.json").write_text(json.dumps(answers))
