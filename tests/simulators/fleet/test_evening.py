import json


def test_real_gateways_make_up_for_a_tenth_that_hang_in_mid_call(hearthflex):
    result = hearthflex("demo", "--homes", 30, "--json")
    assert result.returncode == 0, result.stderr
    evening = json.loads(result.stdout)
    call, dropped = evening["call"], evening["dropped"]
    assert len(dropped) == 3
    assert (call["strategy"], call["state"]) == ("coordinated", "settled")
    assert call["rounds"] > 0 and call["redispatches"] > 0
    assert call["committed_kw"] >= 2

    later = [slot for slot in call["slots"] if slot["start"] > evening["dropped_at"]]
    assert len(later) == 8
    assert all(slot["unmetered_kw"] > 0 for slot in later)
    assert min(slot["delivered_kw"] for slot in later) >= 0.95 * call["committed_kw"]

    account = next(account for account in call["accounts"] if account["home"] == dropped[0])
    assert account["credited_kwh"] <= 0.251 * account["committed_kwh"]  # it was heard for 15 minutes of 60
    unknown = {name for name, value in call["metrics"].items() if value is None}
    assert unknown == {"pocv"}  # no home shares its temperature in a coordinated call
    assert evening["discomfort_kh"] < 1
