"""Rows of the table in docs/speed.md."""


def print_rows(rows):
    """Each row is a title, a unit, our figure, what it stands beside, and that figure or None."""
    print("| Figure | Hearthflex | Beside | | Ours to theirs |\n|---|--:|---|--:|--:|")
    for title, unit, ours, beside, theirs in rows:
        other = (
            "| |" if theirs is None else f"{beside} | {_cell(theirs, unit)} | {_ratio(ours, theirs, unit)}"
        )
        print(f"| {title} | {_cell(ours, unit)} | {other} |")


def _cell(value, unit):
    digits = 3 if unit in ("EUR", "K") else 0 if value >= 100 else 1 if value >= 10 else 2
    return f"{value:,.{digits}f} {unit}"


def _ratio(ours, theirs, unit):
    if unit == "K":
        return ""
    if unit == "EUR":
        return f"{100 * (ours - theirs) / abs(theirs):+.2f} %"
    times = max(ours / theirs, theirs / ours)
    text = f"{times:,.{0 if times >= 10 else 1}f}"
    return f"{text} ×" if ours >= theirs else f"1 / {text}"
