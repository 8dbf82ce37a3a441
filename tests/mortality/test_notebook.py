import commute as cm

SULT = cm.load_table("sult")


def test_numbers_show_plainly_and_names_are_escaped():
    html = SULT.named("<i>ours</i>")._repr_html_()
    assert "<td>100,000</td>" in html
    assert "&lt;i&gt;ours" in html


def test_a_basis_shows_its_columns_and_any_warning_without_giving_it():
    html = cm.Basis(cm.LifeTable.from_qx([0.1, 0.2]), 0.05)._repr_html_()
    assert "<th>M</th>" in html
    assert "never reaches q = 1" in html


def test_a_basis_with_no_single_set_of_columns_shows_its_rates():
    html = cm.Basis(cm.joint_life(SULT, SULT), 0.05)._repr_html_()
    assert "at 5%" in html
    assert "<th>q</th>" in html
