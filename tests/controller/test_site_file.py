import pytest

from controller.site import load_site
from drivers.errors import InputError


@pytest.fixture
def edited(shared, tmp_path):
    def write(old="", new=""):
        text = (shared / "examples/rig-site.toml").read_text()
        assert old in text
        path = tmp_path / "site.toml"
        path.write_text(text.replace(old, new, 1))
        return path

    return write


def test_example_loads_with_paths_counted_from_the_file(edited, tmp_path):
    site = load_site(edited())
    assert site.site.state_dir == tmp_path / "state"
    assert site.controllable() == ["heat_pump", "tank", "battery", "roof"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("capacity_kwh", "capacity_kw", ["devices.battery", "did you mean 'capacity_kwh'"]),
        ('kind = "pv"', 'kind = "PV"', ["devices.roof", "'pv'"]),
        ("Europe/Copenhagen", "Europe/Kopenhagen", ["site.timezone", "Europe/Copenhagen"]),
        ("min_soc = 0.1", "min_soc = 10", ["devices.battery.min_soc"]),
        ("low_c = 45.0", "low_c = 70.0", ["devices.tank", "must be below high_c"]),
        ('from = "06:30"', 'from = "6.30"', ["comfort.periods.0.from", "no time of day"]),
        ('kind = "meter"', 'kind = "thermostat"', ["exactly one", "meter"]),
        ("peak_kw = 5.0", "peak_kw = nan", ["devices.roof.peak_kw"]),
        ("[mqtt]", "[mqtt", ["not valid TOML", "line"]),
    ],
)
def test_mistake_is_named_with_its_file_place_and_cause(edited, old, new, words):
    with pytest.raises(InputError) as refusal:
        load_site(edited(old, new))
    assert all(word in str(refusal.value) for word in ["site.toml", *words]), refusal.value


def test_run_exits_with_2_and_no_traceback(edited, hearthflex):
    result = hearthflex("run", edited("latitude", "lattitude"))
    assert result.returncode == 2
    assert "did you mean 'latitude'" in result.stderr
    assert "Traceback" not in result.stderr
