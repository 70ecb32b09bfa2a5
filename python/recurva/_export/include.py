"""Where the C++ headers are."""

from __future__ import annotations

import os
import sys


def get_include() -> str:
    """The folder that holds `recurva/*.hpp`, for a compiler's `-I`. The headers need Eigen 3.4 as well.

    In an installed package, the folder above it can also be given to CMake as `CMAKE_PREFIX_PATH`, for
    `find_package(recurva)`.
    """
    # An editable install spreads the package over two folders; a bare checkout has no copy of the headers.
    folders = [os.path.join(folder, "include") for folder in sys.modules["recurva"].__path__]
    folders.append(os.path.join(os.path.dirname(__file__), "..", "..", "..", "cpp", "include"))
    for folder in folders:
        if os.path.isfile(os.path.join(folder, "recurva", "status.hpp")):
            return os.path.abspath(folder)
    raise FileNotFoundError(f"this installation of recurva has no headers in {folders[0]}; reinstall it")
