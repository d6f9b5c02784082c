import gzip

import pytest

from coulombkit import InputError
from coulombkit.core.text import read_text

TEXT = "a = 5.64 Å\nsecond line\n"


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, end, packed):
    data = TEXT.replace("\n", end).encode(encoding)
    (tmp_path / "f").write_bytes(gzip.compress(data) if packed else data)
    assert read_text(tmp_path / "f") == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (gzip.compress(TEXT.encode())[:-9], "cut off"),
        (b"x" * 2000, "larger than the limit"),
        (gzip.compress(b"x" * 2000), "larger than the limit"),
    ],
    ids=["empty", "binary", "cut", "large", "large when unpacked"],
)
def test_unusable_files(tmp_path, data, message):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "f", max_bytes=1000)


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="cannot read"):
        read_text(tmp_path)
