import pytest

import rarerust as rr


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", newline="\n", parameters=(), **options):
        (tmp_path / "tree.dft").write_text(text, encoding, newline=newline)
        return rr.load(tmp_path / "tree.dft", parameters={"mission_time": 1, **dict(parameters)}, **options)

    return read


@pytest.fixture
def load(read):
    """Read statements about the top `T`, each on a line of its own from the second on."""
    return lambda text, **options: read("toplevel T;\n" + text.replace("; ", ";\n"), **options)
