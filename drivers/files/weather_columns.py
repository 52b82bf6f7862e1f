"""Which columns of a table are the outdoor temperature and the global irradiance, and in what units."""

import re

import numpy as np

from drivers.errors import InputError
from drivers.files import radiation
from drivers.files.log import Log
from drivers.files.units import convert, mentions, quantity
from drivers.series import DAY, HOUR, Array

_MISSING = (-999.0, -9999.0, -99.0, -99.9, -999.9, 999.0, 999.9, 9999.0)

_OUTDOOR = r"temperature 2m|t2m|2t|dry ?bulb|out\w*|ext|exterior|amb\w*|aussen\w*|buiten\w*|ude\w*|ta|tt tu"
_TEMPERATURE = rf"\w*temp\w*|t|tair|tout|tamb|text|{_OUTDOOR}"
_NOT_AIR = (
    r"dew\w*|taupunkt|apparent|feels?|soil|wet|ground|sea|water|surface|min|max|in|indoor|inside|int|room|"
    r"supply|flow|module|cell|source|uncert\w*|flag"
)
_GLOBAL = r"ghi|global\w*|shortwave|g h|sw dwn|ssrd|glob\w*"
_SUN = rf"{_GLOBAL}|solar\w*|\w*radiation|irradian\w*|\w*strahlung|sol"
_NOT_GLOBAL = (
    r"direct|diffuse?|dni|dhi|beam|tilted|gti|poa|clear ?sky|clrsky|terrestrial|thermal|longwave|duration|"
    r"south|north|east|west|illum\w*|source|uncert\w*|flag|zenith|azimuth|elevation|angle|height|hours|sum"
)


def _column(
    log: Log, hint: str | None, wanted: str, best: str, unwanted: str, units: tuple[str, ...]
) -> int | None:
    table = log.table
    if hint is not None:
        return table.find(hint)
    columns = [
        column
        for column in log.value_columns()
        if not mentions(re.sub(r"(?i)\bin (?=\W|deg|w\b|[cfk]$)", "", table.names[column]), unwanted)
        and (
            quantity(table.unit(column)) in units
            or (mentions(table.names[column], wanted) and not table.unit(column))
        )
    ]
    for pattern in (best, wanted):
        columns = [column for column in columns if mentions(table.names[column], pattern)] or columns
    columns = [column for column in columns if not mentions(table.names[column], "instant")] or columns
    if len(columns) > 1:
        raise InputError(
            f"{table.origin}: several columns may be the {units[0]}: {table.listing(columns)}; "
            f"choose with {'--outdoor' if 'temperature' in units else '--solar'}"
        )
    return columns[0] if columns else None


def _measured(log: Log, column: int) -> Array:
    values = log.values(column)
    codes = [
        code
        for code in _MISSING
        if code < 0 or code > 2000 or quantity(log.table.unit(column)) == "temperature"
    ]
    return np.where(np.isin(values, codes), np.nan, values)


def outdoor_c(log: Log) -> Array:
    table = log.table
    column = _column(log, table.hints.outdoor, _TEMPERATURE, _OUTDOOR, _NOT_AIR, ("temperature",))
    if column is None:
        raise InputError(
            f"{table.origin}: no column is the outdoor temperature; "
            f"it has {table.listing()}. "
            "Name it with --outdoor"
        )
    values = _measured(log, column)
    unit = table.unit(column) or ("K" if (values > 200).any() and not (values < 200).any() else "°C")
    if quantity(unit) != "temperature":
        raise InputError(
            f"{table.origin}: column {table.names[column]!r} is in {unit}, and so no temperature"
        )
    values = convert(values, unit, "°C")
    if (faults := (values < -70) | (values > 58)).any():
        row = int(np.argmax(faults))
        raise InputError(
            f"{log.where(row)}, column {table.names[column]!r}: {values[row]:g} °C is not plausible; "
            "if the unit is another, put it in the column's name, such as 'temperature [°F]'"
        )
    return values


def global_w_m2(log: Log, latitude: float | None, longitude: float | None) -> tuple[Array, str]:
    """With the name of the column that it comes from."""
    table, kinds = log.table, ("irradiance", "irradiation")

    def watts(column: int) -> Array:
        values, unit = _measured(log, column), table.unit(column) or "W/m²"
        if quantity(unit) not in kinds:
            raise InputError(
                f"{table.origin}: column {table.names[column]!r} is in {unit}, and so no irradiance"
            )
        is_sum = quantity(unit) == "irradiation"
        values = (
            convert(values, unit, "Wh/m²") * HOUR / log.step_s if is_sum else convert(values, unit, "W/m²")
        )
        highest = np.nan_to_num(values).max()
        too_weak = table.unit(column) is None and 0 < highest < 1.5 and np.ptp(log.times) > DAY
        if too_weak or (values > radiation.HIGHEST_W_M2).mean() > 0.02:
            raise InputError(
                f"{table.origin}, column {table.names[column]!r}: values up to {highest:g} are not W/m²; "
                "put the unit in the column's name, such as 'GHI [kW/m²]' or 'GHI [J/cm²]'"
            )
        return np.where(values > radiation.HIGHEST_W_M2, np.nan, values)

    def named(pattern: str) -> int | None:
        return next((each for each in log.value_columns() if mentions(table.names[each], pattern)), None)

    if (column := _column(log, table.hints.solar, _SUN, _GLOBAL, _NOT_GLOBAL, kinds)) is not None:
        return watts(column), table.names[column]
    diffuse, level, normal = (
        named("diffuse|dhi"),
        named("direct (radiation|horizontal)"),
        named("dni|direct normal"),
    )
    if diffuse is not None and level is not None:
        return watts(diffuse) + watts(level), table.names[diffuse]
    if diffuse is not None and normal is not None and latitude is not None and longitude is not None:
        lag_s = (
            log.step_s / 2 if mentions(table.names[diffuse], "diffuse radiation") or log.stamps.at_end else 0
        )
        height = radiation.sun_height(log.times - lag_s, latitude, longitude)
        return radiation.from_parts(watts(normal), watts(diffuse), height), table.names[diffuse]
    raise InputError(
        f"{table.origin}: no column is the global irradiance; it has {table.listing()}. "
        "Name it with --solar; from Open-Meteo, download shortwave_radiation too"
    )
