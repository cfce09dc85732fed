import os
import subprocess

import pytest


@pytest.fixture(scope="session", autouse=True)
def installed_kernel(tmp_path_factory):
    os.environ["JUPYTER_DATA_DIR"] = str(tmp_path_factory.mktemp("jupyter"))
    subprocess.run([os.environ["EGP"], "jupyter", "install"], check=True)
