"""Under `auto` the CPU starts at once, and pretend cards join where they pay.

The cards run the compiled kernels, which here are far slower than the CPU. So every device waits
until a set pace allows it to hand in its batch, and the machine's own speed plays little part.
"""

import time
import warnings
from collections import Counter

import pytest
from card import two_cards
from card.engine import GPU
from support import assert_same, path_graph

import gpusw
from gpusw import scan, sir
from gpusw.engines import joining
from gpusw.engines.cpu.shared.pool import Pool
from gpusw.engines.tensor.engine import TensorEngine

pytestmark = pytest.mark.skipif(GPU, reason="the cards would hide the real one")
NET, MODEL = path_graph(6), sir.SIR(0.7)
CPU_RATE, LONG = 8000, 24_000  # Replicates in a second, and those of a long job.
OPTIONS = {"seed": 1, "replicates": LONG, "threads": 1, "record": "size"}
BOTH = "cuda:0", "cuda:1"


@pytest.fixture
def cards(monkeypatch, tmp_path):
    with two_cards.unchecked(monkeypatch, tmp_path) as stats:
        yield stats


@pytest.fixture
def paced(cards, monkeypatch):
    """The replicates that each card has finished. `habits` are told each one's batches."""
    for device in ("cpu", "cuda"):  # So that nothing compiles at a pace.
        expected = sir.simulate(NET, MODEL, device=device, **OPTIONS)
    done, on_the_cpu, on_a_card = Counter(), Pool._run, TensorEngine._attempt
    done.habits, done.expected = dict.fromkeys(BOTH, at_a_pace(3)), expected

    def run(pool, first, count):
        time.sleep(count / CPU_RATE)
        return on_the_cpu(pool, first, count)

    def attempt(engine, route, batch):
        if outcome := on_a_card(engine, route, batch):
            done.habits[engine.place](engine, outcome)
            done[engine.place] += len(batch) * (not engine.cancel.is_set())
        return outcome

    monkeypatch.setattr(joining, "COLD_START", 0.5)
    monkeypatch.setattr(Pool, "_run", run)
    monkeypatch.setattr(Pool, "_batch_size", lambda pool, free: 128)
    monkeypatch.setattr(TensorEngine, "_attempt", attempt)
    cards.clear()
    return done


def at_a_pace(times_the_cpu):
    return lambda engine, outcome: engine.cancel.wait(
        len(outcome.final_size) / CPU_RATE / times_the_cpu
    )


def long_job(paced):
    """Returns who took part, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = sir.simulate(NET, MODEL, **OPTIONS)
    assert_same(runs, paced.expected)
    return runs.provenance["device"], [str(each.message) for each in caught]


@pytest.mark.parametrize(
    "options", [{"replicates": 1}, {"replicates": 100_000}, {"method": "events"}]
)
def test_a_small_job_touches_no_card(cards, options):
    runs = sir.simulate(NET, MODEL, **options)
    assert (runs.provenance["device"], runs.provenance["engine"]) == ("cpu", "numba")
    assert not cards


def test_a_long_job_uses_the_cpu_and_both_cards(paced):
    assert long_job(paced) == ("cpu,cuda:0,cuda:1", [])
    assert min(paced[card] for card in BOTH) > LONG / 10 and paced.total() < LONG


def test_a_card_that_is_far_too_slow_is_dropped_with_one_warning(paced):
    paced.habits |= dict.fromkeys(BOTH, at_a_pace(1 / 100))
    (_, first), (devices, second) = long_job(paced), long_job(paced)
    assert paced.total() < LONG / 50
    assert sorted(each.split()[3] for each in first + second) == ["cuda:0:", "cuda:1:"]
    assert all("more slowly" in each for each in first) and devices == "cpu"


def test_a_card_that_fails_half_way_loses_nothing(paced):
    def fail_later(engine, outcome):
        if paced[engine.place] > 300:
            raise RuntimeError("it fell off the bus")

    paced.habits |= dict.fromkeys(BOTH, fail_later)
    devices, messages = long_job(paced)
    assert devices == "cpu,cuda:0,cuda:1" and paced.total() < LONG / 10
    assert ["fell off the bus" in each for each in messages] == [True, True]
    assert long_job(paced) == ("cpu", [])


def test_a_card_that_differs_on_its_first_replicates_takes_no_part(paced):
    paced.habits["cuda:0"] = lambda engine, outcome: outcome.final_size.fill(2)
    devices, (message,) = long_job(paced)
    assert devices == "cpu,cuda:1" and "without cuda:0: its final_size differed" in message


def test_a_card_that_hangs_holds_nobody_up(paced):
    paced.habits |= dict.fromkeys(BOTH, lambda engine, outcome: engine.cancel.wait())
    assert long_job(paced)[0] == "cpu"


def test_a_card_that_cannot_start_is_named_once(paced, monkeypatch):
    monkeypatch.setattr("torch.cuda.get_device_capability", lambda card: (7 + card.index, 5))
    devices, (message,) = long_job(paced)
    assert devices == "cpu,cuda:1" and "without cuda:0" in message and "7.5" in message


def test_many_short_jobs_repay_a_start(paced):
    options = OPTIONS | {"replicates": CPU_RATE // 3}
    places = [sir.simulate(NET, MODEL, **options).provenance["device"] for _ in range(6)]
    assert places[0] == "cpu" != places[-1]


def test_a_scan_shares_its_points_between_the_cpu_and_the_cards(paced, tmp_path):
    spec = {
        "seed": 5,
        "replicates": 640,
        "network": NET,
        "model": {"infect": [i / 32 for i in range(1, 31)]},
    }
    shared = scan.run(spec, tmp_path / "auto", threads=1)
    assert all(paced[card] for card in BOTH)
    assert shared.table == scan.run(spec, tmp_path / "cards", device="cuda").table


def test_what_has_no_kernels_stays_on_the_cpu(paced, cards):
    met = gpusw.Contacts.from_rows([(1, 0, 1), (2, 1, 2)])
    runs = sir.simulate(met, sir.ContactSIR(0.5), **OPTIONS | {"replicates": CPU_RATE})
    assert runs.provenance["engine"] == "numba" and not cards
