"""The commented case files of the examples are packaged beside this module."""

from importlib.resources import files

CASE = "case.toml"


def case_text(name: str) -> str:
    return (files("chemda.studies") / "cases" / f"{name}.toml").read_text(encoding="utf-8")
