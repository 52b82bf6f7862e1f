from dataclasses import asdict
from typing import Annotated

import typer

from hearthflex.output import JsonFlag, print_json, print_table


def command(
    homes: Annotated[int, typer.Option(min=1, max=1_000_000, help="The paper has 200,000.")] = 20_000,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Day-ahead heating schedules of a large fleet: left alone, each on its own, and coordinated."""
    from simulators.studies.coordination.study import run_study

    study = run_study(homes, seed)
    if as_json:
        print_json(asdict(study))
        return
    base = study.baseline
    print_table(
        f"A winter day of {homes:,} generated homes",
        ["Case", "Cost £", "Change", "Paper", "Peak MW", "Change", "Paper", "Comfort"],
        [
            [
                name,
                f"{case.cost:,.0f}",
                f"{case.cost / base.cost - 1:+.1%}",
                paper_cost,
                f"{case.peak_mw:,.2f}",
                f"{case.peak_mw / base.peak_mw - 1:+.1%}",
                paper_peak,
                f"{case.comfort_index:.3f}",
            ]
            for name, case, paper_cost, paper_peak in (
                ("Baseline", base, "", ""),
                ("Alone", study.uncoordinated, "+15.3%", "+13.1%"),
                ("Alone, C", study.uncoordinated_compensating, "", ""),
                ("Together", study.coordinated, "-14.0%", "-28.2%"),
            )
        ],
    )
    print_table(
        f"Comfort compensation, on {study.comfort_homes:,} of them",
        ["Case", "Cost £", "Comfort", "19:00 to 21:00 °C"],
        [
            [name, f"{case.cost:,.0f}", f"{case.comfort_index:.4f}", f"{case.evening_c:.2f}"]
            for name, case in study.comfort_cases.items()
        ],
    )
    print("A: no compensation. B: all times at home count alike. C: a narrow band counts more.")
    ending = "no home has a shift left" if study.converged else "stopped before the equilibrium"
    print(f"{study.sweeps} sweeps in {study.seconds:.1f} s; {ending}.")
    print(f"Temperature bounds broken that the baseline kept: {study.new_bound_violations}.")
