import pytest

import rarerust as rr


@pytest.fixture
def load(tmp_path):
    """Read the text of an SBML file. The tests of the other formats have their own."""

    def read(text, encoding="utf-8", **options):
        (tmp_path / "cell.XML").write_text(text, encoding, newline="\r\n")
        return rr.load(tmp_path / "cell.XML", **options)

    return read
