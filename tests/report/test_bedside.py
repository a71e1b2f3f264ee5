"""The observations and the guideline's card, on the review and on the patient page."""

import pytest

import neuroprog
from tests.cohorts import write_eeg, write_patient
from tests.report.pages import opened

LINES = """\
Sedation 0h: yes
Sedation 75h: no
Temperature 2h: 33
Temperature 40h: 37
Motor score 72h: 1
Motor score 96h: 4
Pupillary reflex 80h: absent
N20 50h: absent
NSE 48h: 70
Note 30h: <b>x</b>
Withdrawal 400h: neurological
"""


@pytest.mark.parametrize("hours", [(), (30,), (5, 30)], ids=["no EEG", "a clip", "two days"])
def test_both_pages_show_them(browser, small_model, tmp_path, hours):
    folder = write_patient(tmp_path / "data", "p")
    (folder / "p_observations.txt").write_text(LINES)
    for hour in hours:
        write_eeg(folder, hour, bursts=True)
    neuroprog.write_review(folder.parent, "p", tmp_path / "review.html")
    neuroprog.write_patient_report(small_model, folder.parent, "p", tmp_path / "patient.html")
    for name in ("review.html", "patient.html"):
        page = opened(browser, tmp_path / name)
        card = page.inner_text("#guideline")
        for text in ("Indeterminate", "the signs disagree", "Motor score 4 at 96 h", "summaries"):
            assert text in card
        assert "Pupillary reflex absent at 80 h does not count" in card
        assert page.locator("#observations img").count() == 1
        assert "neurological at 400 h" in page.text_content("#observations table")
