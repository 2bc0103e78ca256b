"""The estate report: its pages, its folder, and the agreement of its numbering, blocks and hectares."""

import csv
import shutil
import subprocess
from pathlib import Path
from unicodedata import normalize
from xml.dom import minidom

import numpy as np
import pytest
from installing import pdf_text
from qgis.core import QgsLayoutExporter, QgsProcessingException, QgsProject, QgsVectorFileWriter, QgsVectorLayer
from qgis.PyQt.QtGui import QColor, QImage
from running import CRS, NUMBERED, ORIGIN, Log, column, data_layer, make_layer, processing, records, run, turned

from plantation_lattice.host.layout.export import pdf_settings
from support import grid_sites

NAMES = ["=1+1", "<b>&[% 6*7 %]'\""]
TITLE = "[% 2+3 %] <i>Søndre</i> & $CURRENT_DATE"
STATUS = {"FIELD": "sick", "BLOCK_FIELD": "name", "PERMUTATIONS": 199}
FILES = ("OUTPUT", "LAYERS", "PROJECT", "CREW_CSV", "CREW_GPX")


@pytest.fixture(scope="module")
def trees():
    """Two blocks. The second has a patch of sick trees, and each has lost two."""
    row, col = np.array([site for site in zip(*grid_sites(12, 28)) if site[0] != 5 or site[1] % 7 != 3]).T
    second = col >= 14
    sick = ((row - 8) ** 2 + (col - 21) ** 2 <= 5) | (np.random.default_rng(4).random(len(row)) < 0.04)
    fields = {"sick": 1 * sick, "name": np.array(NAMES)[1 * second]}
    return make_layer(fields, turned(row, col + 4 * second, spacing=8, gap=8))


@pytest.fixture(scope="module")
def made(trees, tmp_path_factory):
    """With a logo and a background, then moved, and with those two gone."""
    home = tmp_path_factory.mktemp("report")
    logo = QImage(60, 30, QImage.Format.Format_RGB32)
    logo.fill(QColor("#ff00ff"))
    assert logo.save(str(home / "logo.png"))
    ground = make_layer({"id": [1]}, wkt=[trees.extent().buffered(200).asWktPolygon()], kind="Polygon")
    ground.renderer().symbol().setColor(QColor("#00ffff"))
    extras = {"TITLE": TITLE, "AUTHOR": "A & B", "LOGO": str(home / "logo.png"), "BACKGROUND": ground}
    result = run("estatereport", trees, **STATUS, **extras, FOLDER=str(home / "new" / "made"))
    shutil.move(home / "new" / "made", home / "moved")
    (home / "logo.png").unlink()
    return {**result, **{name: home / "moved" / Path(result[name]).name for name in FILES}}


def stops(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_the_first_page_has_the_numbers_of_the_single_algorithms(trees, made):
    page, fit = pdf_text(made["OUTPUT"], 1), run("fitlattice", trees, BLOCK_FIELD="name")["SUMMARY"]
    clustering, scan = (run(name, trees, **STATUS) for name in ("clustering", "scan"))
    count, affected = (sum(column(clustering["SUMMARY"], name)) for name in ("trees", "affected"))
    hectares = sum(block.geometry().area() for block in fit.getFeatures()) / 10_000
    assert sum(column(fit, "missing")) == 4
    assert (
        f"{count} trees in 2 blocks {hectares:.2f} hectares {affected} affected ({affected / count:.1%}) 4 missing"
        in page
    )
    for single in (clustering, scan):
        assert "".join(single["FINDING"].split()) in page.replace(" ", "")
    assert (made["P_VALUE"], made["VERDICT"]) == (clustering["P_VALUE"], clustering["VERDICT"])
    assert column(f"{made['LAYERS']}|layername=foci", "trees") == column(scan["FOCI"], "trees") != []


def test_the_worst_block_comes_first_and_only_it_has_a_page(made):
    table, whole = pdf_text(made["OUTPUT"], 2), pdf_text(made["OUTPUT"])
    assert table.index(NAMES[1]) < table.index(NAMES[0])
    assert pdf_text(made["OUTPUT"], 3).startswith(f"Block {NAMES[1]} 166 trees")
    assert pdf_text(made["OUTPUT"], 4).startswith("Methods and settings")
    pages = whole.count("A & B") - 1
    assert all(f"Page {number} of {pages}" in whole for number in range(1, pages + 1))


def test_a_blocks_legend_counts_that_block_alone(trees, made):
    sick = [tree["sick"] for tree in trees.getFeatures() if tree["name"] == NAMES[1]]
    page = pdf_text(made["OUTPUT"], 3)
    assert sum(sick) < sum(column(trees, "sick"))
    assert f"Affected ({sum(sick)})" in page
    assert f"Unaffected ({len(sick) - sum(sick)})" in page
    assert "Missing tree (2)" in page


def test_blocks_past_the_mapped_ones_keep_their_figures_and_foci(trees, made, tmp_path, monkeypatch):
    monkeypatch.setattr("plantation_lattice.host.layout.estate_report._MOST_MAPPED", 0)
    page = pdf_text(run("estatereport", trees, **STATUS, FOLDER=str(tmp_path))["OUTPUT"], 3)
    assert f"Block {NAMES[1]} 166 trees" in page
    assert column(f"{made['LAYERS']}|layername=foci", "place")[0][1:] in page


def test_a_very_large_block_is_printed_as_a_picture(trees, tmp_path, monkeypatch):
    def pictures(most):
        for module in ("style.renderers", "layout.report_maps"):
            monkeypatch.setattr(f"plantation_lattice.host.{module}.MOST_VECTORS", most)
        pdf = run("estatereport", trees, **STATUS, FOLDER=str(tmp_path / str(most)))["OUTPUT"]
        listed = subprocess.check_output(["pdfimages", "-list", pdf], text=True).splitlines()[2:]
        return {int(line.split()[0]) for line in listed if int(line.split()[3]) > 1000}

    # The estate has 332 trees on page 1, and its block 166 on page 3.
    assert [pictures(most) for most in (400, 200, 100)] == [set(), {1}, {1, 3}]


@pytest.mark.parametrize("most", [1, 2])
def test_a_blocks_map_names_only_its_strongest_foci(tmp_path, monkeypatch, most):
    monkeypatch.setattr("plantation_lattice.host.layout.report_maps._MOST_NAMED", most)
    row, col = grid_sites(20, 40)
    sick = (row - 10) ** 2 + np.minimum((col - 8) ** 2, (col - 31) ** 2 + 1) <= 5
    field = make_layer({"sick": 1 * sick}, turned(row, col, spacing=8, gap=8))
    page = pdf_text(run("estatereport", field, FIELD="sick", PERMUTATIONS=199, FOLDER=str(tmp_path))["OUTPUT"], 2)
    assert ("Focus 1" in page, "Focus 2" in page) == (True, most == 2)


def test_the_users_text_stays_text(made):
    assert pdf_text(made["OUTPUT"], 1).startswith(TITLE)
    assert {stop["block"] for stop in stops(made["CREW_CSV"])} == {f"'{NAMES[0]}", NAMES[1]}
    names = [node.firstChild.data for node in minidom.parse(str(made["CREW_GPX"])).getElementsByTagName("name")]
    assert names[0] == TITLE
    assert all(any(block in name for name in names) for block in NAMES)


def test_the_waypoints_stand_on_the_sick_trees_in_the_lists_order(trees, made):
    listed, points = stops(made["CREW_CSV"]), QgsVectorLayer(f"{made['CREW_GPX']}|layername=waypoints", "", "ogr")
    assert column(points, "name") == sorted(column(points, "name"))
    back = processing.run("native:reprojectlayer", {"INPUT": points, "TARGET_CRS": CRS, "OUTPUT": "memory:"})["OUTPUT"]
    walked = [point.geometry() for stop, point in zip(listed, back.getFeatures()) if stop["reason"] == "affected"]
    sick = [tree.geometry() for tree in trees.getFeatures() if tree["sick"]]
    assert (len(walked), back.featureCount()) == (len(sick), len(listed))
    assert max(min(tree.distance(point) for point in walked) for tree in sick) < 0.05


def test_the_moved_project_prints_the_same_pages(made, tmp_path):
    project = QgsProject()
    assert project.read(str(made["PROJECT"]))
    for layer in project.mapLayers().values():
        assert layer.isValid()
        assert Path(layer.source().partition("|")[0]).parent == made["PROJECT"].parent
    (layout,) = project.layoutManager().layouts()
    image = QgsLayoutExporter(layout).renderPageToImage(0, dpi=60)
    colours = [image.pixelColor(x, y) for x in range(0, image.width(), 2) for y in range(0, image.height(), 2)]
    assert {"#ff00ff", "#3d1152"} <= {colour.name() for colour in colours}
    assert sum(colour.red() < 130 and colour.blue() > 240 for colour in colours) > 3000
    layout.itemById("title").setText("Edited")
    QgsLayoutExporter(layout).exportToPdf(str(tmp_path / "again.pdf"), pdf_settings())
    assert pdf_text(tmp_path / "again.pdf", 1).startswith("Edited")
    assert normalize("NFKC", pdf_text(tmp_path / "again.pdf", 3)) == pdf_text(made["OUTPUT"], 3)  # with ligatures
    project.clear()


def test_the_geopackage_opens_styled(made):
    for table, field in {"trees": "condition", "blocks": "sig", "foci": "sig", "gaps": "state", "crew": "task"}.items():
        layer = QgsVectorLayer(f"{made['LAYERS']}|layername={table}", table, "ogr")
        assert (layer.renderer().classAttribute(), layer.crs().authid()) == (field, CRS)


def test_a_table_of_rows_and_positions_has_no_place_on_the_earth(tmp_path):
    oranges, log = data_layer("orange_yield.csv"), Log()
    result = run("estatereport", oranges, log, FIELD="yield", **NUMBERED, PERMUTATIONS=99, FOLDER=str(tmp_path))
    page = pdf_text(result["OUTPUT"], 1)
    assert f"1,000 trees – hectares: no map scale {np.mean(column(oranges, 'yield')):.1f} mean of yield" in page
    assert "no longitude or latitude" in page
    assert "The planting is taken as square. 1,000 of 1,000 trees" in pdf_text(result["OUTPUT"])
    assert "no longitude or latitude" in " ".join(log.warnings)
    assert (result["CREW_GPX"], list(tmp_path.glob("*.gpx"))) == ("", [])
    yields = {(f"{tree['row']:g}", f"{tree['col']:g}"): tree["yield"] for tree in records(oranges)}
    listed = stops(result["CREW_CSV"])
    assert listed
    assert all(float(stop["value"]) == yields[stop["row"], stop["position"]] and not stop["lon"] for stop in listed)


def test_boundaries_give_the_hectares_and_what_is_outside_is_told(trees, tmp_path):
    box = trees.extent().buffered(5)
    box.setXMaximum(box.center().x() - 5)  # so that it holds no lone tree from beyond the road
    blocks = make_layer({"name": ["West"]}, wkt=[box.asWktPolygon()], kind="Polygon")
    asked = {"FIELD": "sick", "BLOCK_LAYER": blocks, "BLOCK_NAME": "name", "PERMUTATIONS": 19}
    page = pdf_text(run("estatereport", trees, **asked, FOLDER=str(tmp_path))["OUTPUT"], 1)
    inside = sum(box.contains(tree.geometry().asPoint()) for tree in trees.getFeatures())
    assert f"{inside} trees {box.area() / 0.9996**2 / 10_000:.2f} hectares" in page
    assert f"Left out {trees.featureCount() - inside} of {trees.featureCount()} records" in page


def test_no_file_in_the_folder_is_lost_not_even_a_namesake(trees, tmp_path):
    source = tmp_path / "estate_report.gpkg"
    QgsVectorFileWriter.writeAsVectorFormatV3(
        trees, str(source), trees.transformContext(), QgsVectorFileWriter.SaveVectorOptions()
    )
    (tmp_path / "Estate_Report_2_crew.csvt").write_text("mine")
    before = contents(tmp_path)
    result = run("estatereport", str(source), **STATUS, FOLDER=str(tmp_path))
    after = contents(tmp_path)
    assert {name: after[name] for name in before} == before
    assert set(after) - set(before) == {Path(result[name]).name for name in FILES}
    assert Path(result["OUTPUT"]).name == "estate_report_3.pdf"


@pytest.mark.parametrize("percent", [20, 55, 72])
def test_a_cancelled_run_leaves_nothing(trees, tmp_path, percent):
    (tmp_path / "notes.txt").write_text("mine")
    log = Log()
    log.progressChanged.connect(lambda done: done >= percent and log.cancel())
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("estatereport", trees, log, **STATUS, FOLDER=str(tmp_path / "a" / "b"))
    assert contents(tmp_path) == {"notes.txt": b"mine"}


@pytest.mark.parametrize(("name", "message"), [("LOGO", "cannot be read as a picture"), ("FOLDER", "is writable")])
def test_a_bad_logo_or_folder_is_refused(trees, tmp_path, name, message):
    (tmp_path / "file.png").write_text("mine")
    with pytest.raises(QgsProcessingException, match=message):
        run("estatereport", trees, **STATUS, **{"FOLDER": str(tmp_path / "new"), name: str(tmp_path / "file.png")})
    assert contents(tmp_path) == {"file.png": b"mine"}


def test_the_model_reports_on_the_list_and_not_on_an_earlier_match(tmp_path):
    row, col = grid_sites(12, 14)
    xy, sick = turned(row, col, spacing=8, gap=8), (row - 4) ** 2 + (col - 5) ** 2 <= 5
    planting, cases = make_layer({"found": 1 * (row == 0)}, xy), make_layer({"note": row[sick]}, xy[sick] + 0.4)
    asked = {"INPUT": planting, "SURVEY": cases, "report:Folder": str(tmp_path)}
    processing.run("plantation:casereport", asked, feedback=Log())
    page = pdf_text(tmp_path / "estate_report.pdf", 1)
    assert page.startswith("Disease survey")
    assert f"{sick.sum()} affected ({sick.mean():.1%})" in page
    assert "".join(
        run("matchsurvey", make_layer({"id": row}, xy), SURVEY=cases, KIND=1)["FINDING"].split()
    ) in page.replace(" ", "")


# One numbering, and each block and each hectare counted once.

ROW, COL = np.array([site for site in zip(*grid_sites(24, 12)) if site != (17, 4)]).T
SICK = 1 * ((ROW - 18) ** 2 + (COL - 7) ** 2 <= 5)
XY = turned(ROW, COL, degrees=0, spacing=10, gap=10, jitter=0.01)
# West, south, east and north, in metres from the origin.
SOUTH, NORTH, ESTATE = (-5, -5, 115, 115), (-5, 115, 115, 235), (-25, -25, 275, 275)


def report(trees, folder, **parameters):
    result = run("estatereport", trees, FIELD="sick", PERMUTATIONS=199, FOLDER=str(folder), **parameters)
    return result, lambda table: f"{result['LAYERS']}|layername={table}"


def polygons(**boxes):
    rings = [np.array([(w, s), (e, s), (e, n), (w, n), (w, s)]) + ORIGIN for w, s, e, n in boxes.values()]
    wkt = ["POLYGON((" + ", ".join(f"{x} {y}" for x, y in ring) + "))" for ring in rings]
    return {"BLOCK_LAYER": make_layer({"name": list(boxes)}, wkt=wkt, kind="Polygon"), "BLOCK_NAME": "name"}


@pytest.mark.parametrize("triangular", [False, True])
def test_edited_numbers_are_those_of_every_output(tmp_path, triangular):
    xy = turned(ROW, COL - triangular * (ROW // 2), spacing=10, gap=10, jitter=0.01, triangular=triangular)
    fit = run("fitlattice", make_layer({"sick": SICK}, xy))
    fitted = records(fit["OUTPUT"])
    fields = {name: np.array([tree[name] for tree in fitted]) for name in fitted[0]}
    fields["grid_row"] += 100
    fields["grid_col"] += 40
    fields["grid_block"] = np.where(ROW < 11, "South", "North")
    result, layer = report(make_layer(fields, xy), tmp_path)

    names = ("grid_block", "grid_row", "grid_col")
    edited = list(zip(*(fields[name].tolist() for name in names)))
    assert [tuple(tree[name] for name in names) for tree in records(layer("trees"))] == edited
    rows = {(line["grid_block"], line["grid_row"], line["row"]) for line in records(layer("rows"))}
    assert rows == {(block, row, str(row)) for block, row, _ in edited}
    reasons = {(s["block"], int(s["row"]), int(s["position"])): s["reason"] for s in stops(result["CREW_CSV"])}
    assert {stop for stop in reasons if reasons[stop] == "affected"} == {edited[at] for at in np.flatnonzero(SICK)}
    (gap,) = records(layer("gaps"))
    (site,) = (site for site in records(fit["SITES"]) if site["state"] == "missing")
    assert (int(gap["row"]), int(gap["position"])) == (site["grid_row"] + 100, site["grid_col"] + 40)
    focus = records(layer("foci"))[0]
    assert reasons["North", int(focus["centre_row"]), int(focus["centre_col"])] == "affected"
    assert f"row {focus['centre_row']}, position {focus['centre_col']}" in pdf_text(result["OUTPUT"], 1)


@pytest.mark.parametrize("crs", ["EPSG:32648", "EPSG:4326"])
def test_an_outline_and_a_treeless_polygon_add_no_block_and_no_hectare(tmp_path, crs):
    asked = {"INPUT": make_layer({"sick": SICK}, XY), "TARGET_CRS": crs, "OUTPUT": "memory:"}
    trees = processing.run("native:reprojectlayer", asked)["OUTPUT"]
    blocks = polygons(South=SOUTH, North=NORTH, Whole=ESTATE, Shed=(1, 1, 4, 4), Same=(-5, -5, 115, 235))
    result, _ = report(trees, tmp_path, **blocks)
    first = pdf_text(result["OUTPUT"], 1)
    assert "287 trees in 2 blocks 2.88 hectares" in first
    assert "clustered in 1 of 2 blocks" in first
    assert "Blocks with no tree, or only strays, which are not counted: Same, Shed and Whole." in first
    assert "Whole" not in pdf_text(result["OUTPUT"], 2)
    assert "It ranks 1 of 2" in pdf_text(result["OUTPUT"], 3)
    assert "There are 2 blocks." in pdf_text(result["OUTPUT"])


def test_strays_inside_an_outline_do_not_make_it_a_block(tmp_path):
    trees = make_layer({"sick": [*SICK, 1, 0]}, np.vstack([XY, XY.min(axis=0) - [(12, 5), (14, 9)]]))
    result, _ = report(trees, tmp_path, **polygons(South=SOUTH, North=NORTH, Whole=ESTATE))
    first = pdf_text(result["OUTPUT"], 1)
    assert "289 trees in 2 blocks 2.88 hectares" in first
    assert "clustered in 1 of 2 blocks" in first
    assert "which are not counted: Whole." in first


def test_ground_in_several_polygons_belongs_to_the_smallest_as_its_trees_do(tmp_path):
    blocks = polygons(South=SOUTH, Whole=ESTATE, Road=(-60, 121, 100, 129))
    trees = make_layer({"sick": SICK}, XY)
    result, layer = report(trees, tmp_path, **blocks)
    # 35 m of the road's 160 m lie outside the estate's outline.
    metres = {"Road": 160 * 8, "South": 120**2, "Whole": 300**2 - 120**2 - 125 * 8}
    hectares = dict(zip(column(layer("blocks"), "block"), column(layer("blocks"), "hectares")))
    assert hectares == pytest.approx({name: area / 0.9996**2 / 10_000 for name, area in metres.items()}, rel=1e-5)
    assert "287 trees in 2 blocks 8.91 hectares" in pdf_text(result["OUTPUT"], 1)
    summary = run("clustering", trees, FIELD="sick", PERMUTATIONS=19, **blocks)["SUMMARY"]
    assert {block["block"]: block.geometry().area() for block in summary.getFeatures()} == pytest.approx(metres)
