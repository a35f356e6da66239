import pytest

from config.errors import InputError
from scheduler.domain.points import Point
from scheduler.intake.site_files import load_site
from tests.support.sites import write_site


def points_of(folder, text):
    (folder / "points.csv").write_text(text)
    return load_site(write_site(folder, settings={"live": {"points": "points.csv"}})).points


def test_points_are_found_by_index_or_name_however_the_table_is_saved(tmp_path):
    text = "ID;Element;Quantity;Scale;Side;Accuracy;IOA;Remark\n"
    text += "a.p;line.Cable B;P_MW;-0,001;To;0,5%;1001;in kW\nfarm.v;bus.2;vm_kv;;;;;\n"
    assert points_of(tmp_path, text) == (
        Point("a.p", "line 1", "p_mw", -0.001, "to", 0.5, 1001),
        Point("farm.v", "bus 2", "vm_kv"),
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,line.1,p_mw,,,,", 'row 3, id: "a" is already the id in row 2'),
        ("b,line.7,p_mw,,,,", "row 3, element: the network has no line"),
        ("b,load.0,p_mw,,,,", "row 3, element: "),
        ("b,bus.1,p_mw,,,,", 'quantity: a bus has vm_pu and vm_kv, not "p_mw"'),
        ("b,line.1,p_mw,0,,,", "scale: is 0"),
        ("b,line.1,p_mw,,hv,,", "side: a line has the sides from and to"),
        ("b,line.1,p_mw,,,-1,", "accuracy: must be above 0"),
        ("b,line.1,p_mw,,,,5", 'ioa: "5" is already the ioa in row 2'),
        ("b,line.1,p_mw,,,,1.5", "ioa: must be a whole number"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, message):
    with pytest.raises(InputError, match=f"points.csv.*{message}"):
        points_of(tmp_path, f"id,element,quantity,scale,side,accuracy,ioa\na,line.0,p_mw,,,,5\n{row}\n")


def test_a_misspelt_column_is_not_ignored(tmp_path):
    with pytest.raises(InputError, match='did you mean "scale"'):
        points_of(tmp_path, "id,element,quantity,scales\na,line.0,p_mw,-1\n")
