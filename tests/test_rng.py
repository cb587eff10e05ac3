"""The random stream: golden values, and independence along every coordinate."""

import numpy as np
import pytest
import torch
from scipy import stats

from gpusw import Network, graphs, pick, rng, sir
from gpusw.engines.tensor.draws import Coins
from gpusw.rng import Purpose

# A change to any of these values needs a new STREAM_VERSION.
GOLDEN_COINS = [
    ((0, 0, 0, 0, 0), [0x630244CAEED15E42, 0x53108F7FE1163399, 0xD9F3592B1181D65]),
    ((1, 2, 3, 4, 5), [0x25B9C89BB33B13A5, 0x409E4264DF6A7D3, 0x1584EB6E77E36ADF]),
    (
        (18446744073709551615, 3, 1099511627776, 2147483646, 1000000000),
        [0x8E77AE999311660D, 0xDD154D9954E6C00B, 0xB998ADC7D0014096],
    ),
]
GOLDEN_DRAWS = [0x27227A65BA7671D6, 0x3BB1163D4E1F7C28]
GOLDEN_NETWORK = "fe107c1ad5a27a1c508083db6ff6b8a29c5783fdd1f7d067f7c501be58cf8370"
GOLDEN_SIZES = [[32, 33, 31, 40, 26, 40], [13, 20, 2, 31, 12, 18], [29, 33, 1, 39, 20, 21]]
MASK = 2**64 - 1


def child(key, index):
    x = (key + (index + 1) * 0x9E3779B97F4A7C15) & MASK
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def documented_words(seed, purpose, word, step, item):
    """docs/reproducibility.md, followed with Python's integers."""
    a, b = (
        child(child(child(child(child(child(seed, 0), purpose), branch), word), step), item)
        for branch in (0, 1)
    )
    for _ in range(32):
        yield (a + b) & MASK
        b ^= a
        a, b = ((a << 24 | a >> 40) ^ b ^ b << 16) & MASK, (b << 37 | b >> 27) & MASK


def test_child_is_splitmix64():
    assert [child(0, i) for i in range(2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


@pytest.mark.parametrize(("coordinates", "golden"), GOLDEN_COINS)
def test_golden_coins(coordinates, golden):
    seed, purpose, word, step, item = coordinates
    words = rng.coin_words(seed, Purpose(purpose), word=word, step=step, item=item)
    assert words[[0, 1, 31]].tolist() == golden
    assert words.tolist() == list(documented_words(*coordinates))


def test_golden_draws_network_and_outbreaks():
    assert rng.STREAM_VERSION == 1
    assert rng.draws(1, Purpose.SOURCES, stream=2, index=[0, 1]).tolist() == GOLDEN_DRAWS
    net = graphs.watts_strogatz(50, 4, 0.2, seed=1)
    assert net.hash == GOLDEN_NETWORK
    models = sir.SIR(0.5), sir.SEIR(0.4, 0.5, onset=0.5), sir.SIRS(0.3, 0.5, wane=0.5)
    options = {"replicates": 6, "seed": 1, "immune": pick.random(3), "max_steps": 12}
    assert [sir.simulate(net, m, **options).final_size.tolist() for m in models] == GOLDEN_SIZES


def uniforms(words):
    """[..., 32 words] -> [..., 64 lanes] of 32-bit numbers."""
    numbers = np.zeros((*words.shape[:-1], 64), np.uint32)
    for level in range(32):
        digits = np.ascontiguousarray(words[..., level, None]).view(np.uint8)
        numbers = numbers << 1 | np.unpackbits(digits, axis=-1, bitorder="little")
    return numbers


@pytest.mark.parametrize("engine", ["torch", "numba"])
def test_a_coin_turns_at_exactly_its_number(engine):
    numbers = uniforms(rng.coin_words(7, Purpose.INFECT, word=1, step=0, item=0))
    pair = Network.from_edges([(0, 1)])
    for threshold in (int(numbers[5]), int(numbers[5]) + 1):
        model = sir.SIR(threshold / 2**32)
        options = {"replicates": 64, "first_replicate": 64, "seed": 7, "engine": engine}
        runs = sir.simulate(pair, model, sources=[0], **options)
        assert (runs.final_size - 1).tolist() == (numbers < threshold).tolist()


def test_torch_coins_equal_the_definition():
    words = rng.coin_words(2**63, Purpose.WANE, word=[2, 3], step=9, item=np.arange(40)[:, None])
    expected = uniforms(words).reshape(40, 128)[:, 5:105] < rng.threshold(0.3)
    coins = Coins(2**63, 133, 100, torch.device("cpu")).toss(
        Purpose.WANE, 9, torch.arange(40), rng.threshold(0.3)
    )
    assert np.array_equal(coins.numpy(), expected)


@pytest.fixture(scope="module")
def numbers():
    """Axes: seed, purpose, word, step, edge, lane."""
    word, step, item = np.ogrid[:10, :10, :20]
    words = [
        [rng.coin_words(seed, p, word=word, step=step, item=item) for p in list(Purpose)[:4]]
        for seed in range(8)
    ]
    return uniforms(np.array(words))


def assert_normal(scores):
    """Each score is standard normal; the bound allows for how many there are."""
    assert np.abs(scores).max() < stats.norm.isf(1e-4 / 2 / np.size(scores))


@pytest.mark.parametrize("axis", range(6), ids=["seed", "purpose", "word", "step", "edge", "lane"])
@pytest.mark.parametrize("chance", [0.02, 0.3, 0.5])
def test_coins_are_uncorrelated(numbers, axis, chance):
    coins = np.moveaxis((numbers < rng.threshold(chance)) - np.float32(chance), axis, 0)
    coins = coins.reshape(len(coins), -1) / np.sqrt(chance * (1 - chance))
    scores = coins @ coins.T / np.sqrt(coins.shape[1])
    assert_normal(scores[np.triu_indices(len(coins), 1)])


def test_rectangles_of_edges_and_words_are_uncorrelated(numbers):
    """This is what fails when an edge's hash is XORed with a replicate's."""
    signs = 1 - 2 * (numbers >> 31).astype(np.int8)
    corners = signs[:, :, 0::2] * signs[:, :, 1::2]
    products = corners[..., 0::2, :] * corners[..., 1::2, :]
    assert_normal(products.sum() / np.sqrt(products.size))


def test_numbers_are_uniform_in_every_byte(numbers):
    for byte in numbers.reshape(-1, 1).view(np.uint8).T:
        assert stats.chisquare(np.bincount(byte)).pvalue > 1e-4


def test_no_stream_is_a_shifted_copy_of_another():
    word, item = np.ogrid[:200, :500]
    words = rng.coin_words(1, Purpose.INFECT, word=word, step=0, item=item)
    assert len(np.unique(words)) == words.size
