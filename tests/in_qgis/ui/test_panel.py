"""The panel on awkward layers. test_window.py takes it through the real window."""

import numpy as np
import pytest
from installing import pdf_text
from panel_desk import AFFECTED, COL, CORNER, EMPTY, ROW, trees, wait_for
from qgis.core import QgsApplication, QgsEditorWidgetSetup, QgsProcessingOutputLayerDefinition, QgsProject
from qgis.PyQt.QtCore import Qt, QTimer
from running import make_layer, processing, run

from plantation_lattice.algorithms.shared.base import Analysis
from plantation_lattice.ui.field_values import CountTask
from plantation_lattice.ui.form import questions


def test_ticked_values_are_taken_as_they_stand(desk):
    status = np.where(CORNER, np.where(ROW < 2, 'sick, "<b>"', ">= 3"), np.where(COL % 2, "Fine", " fine ")).astype(
        object
    )
    status[-3:] = "felled", "felled", None
    desk.choose(trees(status=status), "status")
    counts = {value: item.text(1) for value, item in desk.listed().items()}
    assert counts == {"Fine": "125", 'sick, "<b>"': "8", ">= 3": "8", "felled": "2"}
    desk.tick('sick, "<b>"', AFFECTED)
    desk.tick(">= 3", AFFECTED)
    desk.tick("felled", AFFECTED)
    desk.tick("felled", EMPTY)
    assert "16 of 141 trees are affected" in desk.analyse()


def test_with_nothing_ticked_it_says_what_to_do_and_adds_nothing(desk):
    desk.choose(trees(status=np.where(CORNER, "<b>sick", "fine")), "status")
    assert "<b>sick (16)" in desk.analyse()
    assert desk["finding"].textFormat() == Qt.TextFormat.PlainText
    assert not desk["map"].isVisible()
    assert len(QgsProject.instance().mapLayers()) == 1


def test_a_measurement_gets_its_own_question_and_its_warnings(desk):
    girth = 50 + ROW + np.random.default_rng(0).normal(size=len(ROW))
    girth[5] = -9999
    layer = trees(girth=girth)
    desk.choose(layer, "girth")
    desk.analyse()
    assert "-9999" in desk["warnings"].text()
    desk["empty"].setText("-9999")
    assert desk.analyse() == run("latticevariance", layer, FIELD="girth", EMPTY="-9999")["FINDING"]
    assert not desk["warnings"].isVisible()


def test_the_counts_follow_a_filter_and_keep_the_ticks(desk):
    layer = trees(status=np.where(CORNER, "sick", "fine"), row=ROW)
    desk.choose(layer, "status")
    desk.tick("sick", AFFECTED)
    layer.setSubsetString('"row" >= 2')
    wait_for(lambda: "sick" in desk.listed() and desk.listed()["sick"].text(1) == "8")
    assert "8 of 120 trees are affected" in desk.analyse()


def test_only_the_last_field_chosen_is_listed_and_its_layer_may_go(desk):
    layer = trees(first=np.where(CORNER, "a", "b"), second=np.where(CORNER, "c", "d"))
    desk.choose(layer, "second")
    desk["field"].setField("first")
    desk.choose(layer, "second")
    assert set(desk.listed()) == {"c", "d"}
    wait_for(lambda: not QgsApplication.taskManager().countActiveTasks())
    QgsProject.instance().removeMapLayer(layer)
    assert not desk.listed()
    assert not desk["run"].isEnabled()
    assert not desk["lattice"].isEnabled()


def test_the_labels_of_a_value_map_are_listed_and_a_blank_can_mean_unaffected(desk):
    layer = trees(code=np.where(CORNER, 2.0, np.where(ROW == 11, 1.0, np.nan)))
    layer.setEditorWidgetSetup(0, QgsEditorWidgetSetup("ValueMap", {"map": [{"Healthy": "1"}, {"Rot": "2"}]}))
    desk.choose(layer, "code")
    assert list(desk.listed()) == ["Rot", "Healthy"]
    desk.tick("Rot", AFFECTED)
    desk["blank"].click()
    assert "16 of 144 trees are affected" in desk.analyse()


def test_values_are_counted_as_they_were_when_the_count_began(desk):
    layer = trees(sick=1 * CORNER)
    count = CountTask(layer, "sick", 30)
    layer.startEditing()
    layer.deleteFeatures(layer.allFeatureIds()[:100])
    assert count.run()
    assert count.counts.commonest == [("0", "0", 128), ("1", "1", 16)]


def test_every_analysis_is_offered(desk):
    provider = QgsApplication.processingRegistry().providerById("plantation")
    analyses = [algorithm.name() for algorithm in provider.algorithms() if isinstance(algorithm, Analysis)]
    assert len(analyses) >= 15
    assert sorted(map(desk["question"].itemData, range(desk["question"].count()))) == sorted(analyses)


@pytest.mark.parametrize("algorithm", [question.algorithm for question in questions() if not question.needs_dialog])
def test_each_question_gives_its_algorithms_finding_under_a_telling_name(desk, algorithm):
    layer = trees(sick=1 * CORNER)
    desk.choose(layer, "sick")
    assert desk.ask(algorithm) == run(algorithm, layer, FIELD="sick")["FINDING"]
    name = desk["heading"].text()
    assert name.endswith(": trees" if algorithm in ("fitlattice", "spacing") else ": trees, sick")
    group = QgsProject.instance().layerTreeRoot().findGroup(name)
    assert {node.name().partition(" – ")[2] for node in group.findLayers()} == {name}


def test_a_question_with_a_dialog_of_its_own_passes_on_what_it_can():
    choices = {"INPUT": "trees", "FIELD": "sick", "PRESENT": "1", "BLOCK_FIELD": "b", "TITLE": "North"}
    taken = {question.algorithm: question.accepted(choices) for question in questions()}
    assert taken["spread"] == {"INPUT": "trees", "FIELD": "sick", "PRESENT": "1", "BLOCK_FIELD": "b"}
    assert taken["progress"] == {"INPUT": "trees", "FIELDS": ["sick"], "PRESENT": "1", "BLOCK_FIELD": "b"}
    assert taken["matchsurvey"] == {"INPUT": "trees", "BLOCK_FIELD": "b"}


def test_the_toolbox_names_a_layer_unless_the_user_has(desk):
    project = QgsProject.instance()
    outputs = {name: QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project) for name in ("OUTPUT", "SUMMARY")}
    outputs["SUMMARY"].destinationName = "Blocks"
    processing.runAndLoadResults("plantation:clustering", {"INPUT": trees(sick=1 * CORNER), "FIELD": "sick", **outputs})
    names = sorted(layer.name() for layer in project.mapLayers().values())
    assert names == ["Blocks", "Tree roles – Clustering of affected trees: trees, sick"]


def test_own_blocks_rows_and_positions_serve_a_table_with_no_map(desk):
    layer = make_layer({"sick": 1 * CORNER, "r": ROW, "c": COL, "b": np.where(COL < 6, "West", "East")})
    desk.choose(layer, "sick")
    assert not desk["row_field"].isVisible()
    numbering = {"BLOCK_FIELD": "b", "ROW_FIELD": "r", "COL_FIELD": "c"}
    for name, field in numbering.items():
        desk[name.lower()].setField(field)
    assert desk.analyse() == run("clustering", layer, FIELD="sick", **numbering)["FINDING"]


CHANGES = {
    "field": lambda desk, layer: desk["field"].setField("row"),
    "blocks": lambda desk, layer: desk["block_field"].setField("row"),
    "layer": lambda desk, layer: desk.choose(trees(sick=1 * CORNER), "sick"),
    "edit": lambda desk, layer: layer.startEditing() and layer.changeAttributeValue(1, 0, 0),
    "filter": lambda desk, layer: layer.setSubsetString('"row" > 1'),
    "removal": lambda desk, layer: QgsProject.instance().removeMapLayer(layer),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_finding_goes_when_its_layer_changes(desk, change):
    layer = trees(sick=1 * CORNER, row=ROW)
    desk.choose(layer, "sick")
    assert "16 of 144" in desk.analyse()
    CHANGES[change](desk, layer)
    assert not desk["finding"].isVisible()
    assert not desk["map"].isVisible()


def test_a_finding_says_so_if_its_layer_changed_during_the_run(desk):
    layer = trees(sick=1 * CORNER)
    desk.choose(layer, "sick")
    desk["run"].click()
    layer.startEditing()
    layer.changeAttributeValue(1, 0, 0)
    wait_for(desk["finding"].isVisible)
    assert "changed during the run" in desk["warnings"].text()


def meanwhile(desk, action):
    """Run an action while the report is being made, when the window next handles events."""

    def once(percent):
        if percent > 10:
            desk["progress"].valueChanged.disconnect(once)
            QTimer.singleShot(0, action)

    desk["progress"].valueChanged.connect(once)


def test_the_main_button_makes_one_report_of_the_trees_as_they_are_being_edited(desk, tmp_path):
    layer = trees(code=1 + CORNER)
    layer.setEditorWidgetSetup(0, QgsEditorWidgetSetup("ValueMap", {"map": [{"Healthy": "1"}, {"Rot": "2"}]}))
    layer.startEditing()
    layer.changeAttributeValue(1, 0, 1)
    desk.choose(layer, "code")
    desk.tick("Rot", AFFECTED)
    desk["title"].setText("North <b>[% 1 %]")
    enabled = []
    meanwhile(desk, lambda: enabled.extend(desk[name].isEnabled() for name in ("estate", "run", "cancel")))
    desk.press("estate", tmp_path)
    assert enabled == [False, False, True]
    assert "15 of 144" in desk["finding"].text()
    assert "North <b>[% 1 %]" in pdf_text(tmp_path / "estate_report.pdf", 1)
    assert [desk[name].isVisible() for name in ("pdf", "folder", "map", "cancel")] == [True, True, False, False]


@pytest.mark.parametrize("how", ["cancel", "removal", "closing"])
def test_a_report_that_is_stopped_leaves_nothing(desk, tmp_path, how):
    layer, project = trees(sick=1 * CORNER), QgsProject.instance()
    desk.choose(layer, "sick")
    stops = {"cancel": desk["cancel"].click, "removal": lambda: project.removeMapLayer(layer), "closing": project.clear}
    meanwhile(desk, stops[how])
    desk.press("estate", tmp_path)
    assert desk["heading"].text() == "Cancelled"
    assert not list(tmp_path.iterdir())
    assert desk["example"].isEnabled()
