from ehubd.clock import Clock
from ehubd.daemon.faults import Faults


def test_a_fault_is_recorded_once_for_each_cause_and_once_when_it_clears():
    events = []
    faults = Faults(Clock(), events.append)
    for problem in ("", "refused", "refused", "denied", "refused", "denied"):
        faults.set("link", problem)
    assert [fault.message for fault in faults.active] == ["denied"]
    faults.set("link", "")
    faults.set("link", "")
    assert [(e.message, e.cleared) for e in events] == [
        ("refused", False),
        ("denied", False),
        ("denied", True),
    ]
    assert not faults.active
