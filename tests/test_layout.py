"""The tests mirror the packages. `lint-imports` checks which way the imports point."""

from helpers.support import ROOT

WITHOUT_A_PACKAGE = {"data", "docs", "gpu", "helpers", "platforms"}


def packages():
    """The folder of tests that each package would have."""
    for root, prefix in ((ROOT / "scanner", ()), (ROOT / "kernels" / "scanner_kernels", ("kernels",))):
        for path in root.rglob("__init__.py"):
            yield (*prefix, *path.parent.relative_to(root).parts)


def test_each_folder_of_tests_is_named_as_a_package():
    folders = {path.parent.relative_to(ROOT / "tests").parts for path in (ROOT / "tests").rglob("test_*.py")}
    assert {folder for folder in folders if not WITHOUT_A_PACKAGE & set(folder[:1])} <= set(packages())


def test_each_part_of_the_source_has_tests():
    parts = [package[0] for package in packages() if len(package) == 1]
    assert [part for part in parts if not any((ROOT / "tests" / part).rglob("test_*.py"))] == []
