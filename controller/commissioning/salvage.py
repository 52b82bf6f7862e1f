"""As much of a faulty site file as a release can use.

A file may be edited long before the crash that has it read again. A slip in it must not keep a heat pump
blocked.
"""

from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from controller.site import Device, Site
from controller.site.file import Place
from drivers.devices.binding import bind_all
from drivers.errors import InputError
from drivers.mqtt.link import BrokerSettings, Link
from drivers.settings import read_toml


def salvage(path: Path) -> Site | None:
    """The devices whose own tables are sound. Nothing is guessed: a guess could reach a wrong device."""
    context = {"folder": path.resolve().parent}
    try:
        table = read_toml(path)
        place = Place.model_validate(table.get("site"), context=context)
    except (InputError, ValidationError):
        return None
    absent: object = {} if table.keys() <= Site.model_fields.keys() else None  # or it may be misspelt
    try:
        mqtt = BrokerSettings.model_validate(table.get("mqtt", absent), context=context)
        Link(mqtt, place.id)  # reads the credentials
    except (InputError, ValidationError):
        mqtt = None
    adapter: TypeAdapter[Device] = TypeAdapter(Device)
    tables, devices = table.get("devices"), {}
    for name, keys in tables.items() if isinstance(tables, dict) else ():
        try:
            device = adapter.validate_python(keys, context=context).model_copy(update={"sensors": ()})
            if all(binding.line or mqtt for binding in bind_all({name: device})):
                devices[name] = device
        except (InputError, ValidationError):
            continue
    return Site.model_construct(site=place, mqtt=mqtt or BrokerSettings(), devices=devices)
