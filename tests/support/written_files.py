"""Fixtures that write a test's input files."""

import zipfile
from datetime import date, datetime, time, timedelta
from xml.sax.saxutils import escape

import pytest

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
PACKAGE = "http://schemas.openxmlformats.org/package/2006/relationships"


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes under the test's folder, and gives the path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def _cell(reference, value):
    if isinstance(value, str):
        return f'<c r="{reference}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
    if isinstance(value, date):
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        serial = (moment - datetime.combine(date(1899, 12, 30), time())) / timedelta(days=1)
        return f'<c r="{reference}" s="1"><v>{serial}</v></c>'
    return "" if value is None else f'<c r="{reference}"><v>{value}</v></c>'


@pytest.fixture
def write_workbook(tmp_path):
    """Writes an .xlsx file from each sheet's rows. `extra` is XML to follow the rows."""

    def write(name, sheets, extra=""):
        numbered = list(enumerate(sheets, 1))
        titles = "".join(f'<sheet name="{title}" sheetId="{n}" r:id="r{n}"/>' for n, title in numbered)
        links = "".join(
            f'<Relationship Id="r{n}" Type="{RELATIONS}/worksheet" Target="worksheets/{n}.xml"/>' for n, _ in numbered
        )
        root = f'<Relationship Id="r" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/>'
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as book:
            book.writestr("_rels/.rels", f'<Relationships xmlns="{PACKAGE}">{root}</Relationships>')
            book.writestr("xl/_rels/workbook.xml.rels", f'<Relationships xmlns="{PACKAGE}">{links}</Relationships>')
            book.writestr(
                "xl/workbook.xml",
                f'<workbook xmlns="{MAIN}" xmlns:r="{RELATIONS}"><sheets>{titles}</sheets></workbook>',
            )
            book.writestr(
                "xl/styles.xml",
                f'<styleSheet xmlns="{MAIN}"><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>',
            )
            for n, title in numbered:
                rows = "".join(
                    f'<row r="{r}">{"".join(_cell(f"{chr(65 + c)}{r}", value) for c, value in enumerate(row))}</row>'
                    for r, row in enumerate(sheets[title], 1)
                )
                sheet = f'<worksheet xmlns="{MAIN}"><sheetData>{rows}{extra}</sheetData></worksheet>'
                book.writestr(f"xl/worksheets/{n}.xml", sheet)
        return tmp_path / name

    return write
