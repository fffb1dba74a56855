"""A folder that an earlier release decided or held back is still known by its digest."""

import shutil
from pathlib import Path

from data_checks.reading import Layout, read_table
from tasks.base.files import file_digest

ARCHIVE = Path(__file__).with_name("folder_batch") / "format-1.zip"
DIGEST = "d0bd7c8d796e922f8233c67acfe63d227069c7a1b1b27580462e0720f0778cbe"


def test_the_archive_opens_and_has_its_folders_digest(tmp_path):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    assert file_digest(ARCHIVE) == file_digest(tmp_path) == DIGEST
    table = read_table(ARCHIVE, Layout({"load": "number"}, context="site"))
    assert table.frame.to_numpy().tolist() == [[1.5, "north"], [2.5, "north"]]
