import json

TEXT = "Zeit;DK1 [EUR/MWh]\n01.07.2024 02:00;95,5\n01.07.2024 03:00;-\n01.07.2024 04:00;-2\n"


def test_the_option_that_a_refusal_names_settles_it_and_the_output_reads_back(hearthflex, tmp_path):
    (tmp_path / "prices.csv").write_text(TEXT)
    refused = hearthflex("prices", "prices.csv", "--json")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "prices.csv, line 2" in refused.stderr
    assert "--timezone" in refused.stderr

    read = hearthflex("prices", "prices.csv", "--timezone", "Europe/Copenhagen", "--json")
    assert json.loads(read.stdout)["slots"] == [
        {"start": "2024-07-01T00:00:00+00:00", "end": "2024-07-01T01:00:00+00:00", "price_per_kwh": 0.0955},
        {"start": "2024-07-01T02:00:00+00:00", "end": "2024-07-01T03:00:00+00:00", "price_per_kwh": -0.002},
    ]

    (tmp_path / "again.json").write_text(read.stdout)
    shown = hearthflex("prices", "again.json").stdout
    assert "0.09550" in shown
    assert "Gaps: 1, the first from 2024-07-01T01:00" in shown
