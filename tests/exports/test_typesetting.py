import io
import re
import shutil

import pytest
import typst
from pypdf import PdfReader

from app.exports import typesetting
from app.exports.pdf import render_pdf
from tests.exports.plans import document


def printed(label):
    reader = PdfReader(io.BytesIO(render_pdf(document("no_weight", label=label))))
    return reader.pages[0].extract_text()


@pytest.fixture
def font_dir(tmp_path, monkeypatch):
    def forget():
        typesetting._all_fonts.cache_clear()
        typesetting._printed_as.cache_clear()

    monkeypatch.setenv("IL7_FONT_DIR", str(tmp_path))
    forget()
    yield tmp_path
    forget()


@pytest.mark.usefixtures("font_dir")
def test_markup_and_european_names_print_with_no_other_font():
    label = '=1+1 <b> #set page() "]) $x$ \\ // @a Ασθενής Пациент Nguyễn Łoś'
    page = " ".join(printed(label).split())
    assert label in page
    assert "U+" not in page


@pytest.mark.usefixtures("font_dir")
def test_a_character_that_no_font_has_is_named_and_explained():
    page = printed("é患\ue000\u202ez")
    assert "é[U+60A3][U+E000][U+202E]z" in page
    assert "stands for a Unicode character" in page


def test_another_script_prints_from_the_font_folder(font_dir):
    installed = typst.Fonts(include_embedded_fonts=False).fonts()
    files = [font.path for font in installed if font.family == "DejaVu Sans"]
    if not files:
        pytest.skip("DejaVu Sans is not installed.")
    for file in files:
        shutil.copy(file, font_dir)
    assert "პაციენტი" in printed("პაციენტი")


def test_with_whatever_fonts_this_machine_has_no_character_is_lost():
    label = "患者 환자 😀 პაციენტი 𓀀"
    page = re.sub(r"\[U\+(\w+)\]", lambda code: chr(int(code[1], 16)), printed(label))
    assert set(label) <= set(page)
