"""What a test needs from the machine. Without it the test skips and says why.

`.ci/run` installs everything, so there a skip is a failure (see conftest.py), unless its
reason starts with `OPTIONAL`: something that no script can install.
"""

import os
import shutil
from pathlib import Path

import pytest

OPTIONAL = "optional: "
CHECKOUT = Path(__file__).resolve().parents[2]
SHARED = CHECKOUT.parent / "shared"

root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def find(program):
    """A program's path, or None. Debian keeps some in sbin, which is off a user's PATH."""
    folders = [os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"]
    return shutil.which(program, path=os.pathsep.join(folders))


def programs(*names):
    missing = [name for name in names if find(name) is None]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def shared(name):
    """Data that is kept beside the checkout, as `SHARED / name`."""
    return optional((SHARED / name).exists(), f"../shared/{name}")


def optional(present, what):
    """A trait of the kernel or the hardware."""
    return pytest.mark.skipif(not present, reason=f"{OPTIONAL}needs {what}")
