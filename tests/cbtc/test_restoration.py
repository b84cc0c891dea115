"""The careful operator of a CBTC line waits until a command is safe."""


def test_a_silent_train_that_is_still_on_the_line_is_not_confirmed_absent(line):
    run = line({"T1": {"at": "100m", "to": "110m"}}, circuits=False).until("T1.arrived")
    run.do("radio1 cut").wait("5s")
    assert not run["radio1"]["up"]
    assert "zone confirm-absent T1" not in run.emulation.restoration()


def test_a_circuit_is_put_back_into_use_only_when_it_is_sound_and_the_zone_is_heard(line):
    run = line({}, ats=True).to("2s").do("zone fail C4 arb").to("4s")
    run.do("ats declare-failed C4").until("zone.circuits.C4.status == declared-failed").wait("1s")
    assert run.emulation.restoration() == []
    assert run.do("office cut").wait("5s").do("zone repair C4").emulation.restoration() == []
    assert run.do("office mend").wait("3s").emulation.restoration() == ["ats declare-repaired C4"]
