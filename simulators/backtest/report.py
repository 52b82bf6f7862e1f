"""The backtest as one HTML page that needs no other file and no network."""

from html import escape

from simulators.backtest import summary
from simulators.backtest.charts import draw_charts
from simulators.backtest.study import Backtest

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2430; background: #fff; max-width: 58rem;
       margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.1rem; font-weight: 500; color: #59616e; margin: 0 }
h2 { font-size: 1.15rem; margin: 2.2rem 0 0.3rem }
.verdict { font-size: 1.6rem; font-weight: 600; line-height: 1.25; margin: 0.3rem 0 1.5rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: 0.25rem 0.5rem; text-align: right; border-bottom: 1px solid #e3e6ea }
tbody th { text-align: left; font-weight: 400; white-space: pre-wrap }
tbody tr:first-child > * { font-weight: 600 }
td:nth-child(3), thead th:nth-child(3) { background: #eef6fb }
figure { margin: 0 }
figcaption { color: #59616e; font-size: 0.9rem }
svg { width: 100%; height: auto }
li { overflow-wrap: anywhere }
"""
_METHOD = (
    "Own controls: a programmable thermostat with optimum start on the same comfort schedule, "
    "a tank thermostat, a battery that brings the meter to zero, and a float switch.",
    "Perfect foresight: the same plant, steered with its true equations and everything that is to come.",
    "Energy stored: what battery, tank, house and tower hold at the end beyond what they held at the start, "
    "at the last day's mean import price.",
)


def render(result: Backtest) -> str:
    title = escape(f"Hearthflex backtest: {summary.title(result)}")
    header = "".join(f'<th scope="col">{escape(name)}</th>' for name in summary.HEADER)
    rows = "\n".join(
        f'<tr><th scope="row">{escape(label)}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        for label, *cells in summary.rows(result)
    )
    charts = "\n".join(
        f"<h2>{escape(heading)}</h2><figure><figcaption>{escape(caption)}</figcaption>{svg}</figure>"
        for heading, caption, svg in draw_charts(result)
    )
    lines = (*summary.assumptions(result), *result.inputs.notes, *_METHOD)
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{_STYLE}</style>
<h1>{title}</h1>
<p class="verdict">{escape(summary.verdict(result))}</p>
<table><thead><tr>{header}</tr></thead><tbody>
{rows}
</tbody></table>
{charts}
<h2>What this rests on</h2>
<ul>{"".join(f"<li>{escape(line)}</li>" for line in lines)}</ul>
</html>
"""
