import pytest

from benchmarks.arm import guest, model

MULTIPLY, ADD = bytes.fromhex("00dc206e"), bytes.fromhex("20000291")  # v0 *= v0; x0 = x1 + 128


def test_cold_blocks_get_the_hot_ones_cycles_an_instruction():
    blocks = [
        model.Block("a", 0, 2 * ADD, 300),
        model.Block("b", 8, 4 * ADD, 100),
        model.Block("a", 24, ADD, 5),
    ]
    cycles = model.weigh(blocks, lambda codes: [{8: 1.0, 16: 17.0}[len(code)] for code in codes])
    assert model.by_owner(cycles) == [("b", 400, 1700), ("a", 605, 310)]


def test_a_symbol_gives_its_functions_name():
    name = "7ffd_ros9detection4scan20scan_band_0123456789B2v1B3abcE5ArrayIfLi2E"
    assert guest.function_name(f"_ZN{name}") == "scan.scan_band"
    assert guest.function_name(f"_ZN7cpython{name}") == "(Numba's calls)"
    assert guest.function_name("NRT_decref") == "NRT_decref"


@pytest.mark.skipif(model.newest_llvm() < 19, reason="needs llvm-mca 19")
def test_a_chain_costs_its_latency_and_other_code_its_units():
    chain, free = model.simulate([2 * MULTIPLY, 6 * ADD])
    assert (chain, free) == pytest.approx((2 * 3, 6 / 3), abs=0.1)
