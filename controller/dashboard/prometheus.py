"""Prometheus's text format."""

from collections.abc import Mapping


class Metrics:
    """Samples of one name stay together, as the format demands. Unknown values are left out."""

    def __init__(self, **common: str) -> None:
        self._common = common
        self._families: dict[str, list[str]] = {}

    def add(self, name: str, summary: str, value: float | None, **labels: str) -> None:
        if value is None:
            return
        name, kind = f"hearthflex_{name}", "counter" if name.endswith("_total") else "gauge"
        lines = self._families.setdefault(name, [f"# HELP {name} {summary}", f"# TYPE {name} {kind}"])
        lines.append(f"{name}{{{_labels(self._common | labels)}}} {float(value)!r}")

    def text(self) -> str:
        return "".join(f"{line}\n" for lines in self._families.values() for line in lines)


def _labels(labels: Mapping[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    return ",".join(f'{key}="{value.translate(escapes)}"' for key, value in labels.items())
