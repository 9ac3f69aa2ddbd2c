"""Compiles the kernels and maps data/ into the package. Metadata is in setup.cfg."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

PACKAGES = ("mpqp", "explicit_aladin")
JOBS = os.cpu_count() or 1
FLAGS = [] if os.name == "nt" else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
HEADERS = [str(path) for package in PACKAGES for path in sorted(Path(package).rglob("*.h"))]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=["."],
        depends=HEADERS if source.stem.startswith(("riccati", "barrier", "replay")) else [],
        extra_compile_args=FLAGS,
    )
    for package in PACKAGES
    for source in sorted(Path(package).rglob("*.pyx"))
]
source_packages = find_packages(include=[f"{package}*" for package in PACKAGES])
data_packages = [
    ".".join(("explicit_aladin", *folder.parts))
    for folder in [Path("data"), *sorted(Path("data").rglob("*"))]
    if folder.is_dir() and "__pycache__" not in folder.parts
]

setup(
    packages=sorted({*source_packages, *data_packages}),
    package_dir={"explicit_aladin.data": "data"},
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": JOBS}},
)
