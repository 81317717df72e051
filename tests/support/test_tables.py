from xml.etree import ElementTree

from mqh_opt.support.tables import Table, Tabular, cell


class Shown(Tabular):
    def __init__(self, *parts):
        self.table = Table(*parts)

    def _table(self):
        return self.table


def test_labels_align_left_and_figures_right():
    shown = Shown(["Title"], ["level", "price"], [["a", "1.5"], ["longer", "1234567"]], ["Note"])
    assert str(shown).splitlines() == [
        "Title",
        "level     price",
        "a           1.5",
        "longer  1234567",
        "Note",
    ]


def test_a_table_may_have_no_rows():
    assert str(Shown([], ["level", "price"], [])) == "level  price"


def test_control_characters_stay_out_of_the_text():
    label = "a\nb\x1b[2J"
    assert str(Shown([label], [label], [[label]], [label])).splitlines() == ["a b [2J"] * 4


def test_html_shows_markup_as_text():
    label = "<lambda> & <b>"
    page = ElementTree.fromstring(
        f"<div>{Shown([label], [label], [[label]], [label])._repr_html_()}</div>"
    )
    found = [(element.tag, element.text) for element in page.iter() if element.text]
    assert found == [(tag, label) for tag in ("p", "th", "td", "p")]


def test_only_what_is_unknown_is_a_dash():
    assert [cell(None), cell(0.0), cell(1 / 3), cell(1 / 3, ".2f")] == [
        "-",
        "0",
        "0.333333",
        "0.33",
    ]
