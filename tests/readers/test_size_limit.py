import pytest

import xtfm


@pytest.mark.filterwarnings("ignore::xtfm.MissingDataWarning")
def test_the_default_limit_is_half_of_a_small_memory(tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    rows = "".join(f"{2000 + k},c{k},1\n" for k in range(10))
    path.write_text(f"year,country,gdp\n{rows}")  # A hundred cells: 800 bytes.
    monkeypatch.setattr("xtfm._base.memory.memory_size", lambda: 1600)
    assert xtfm.read_table(path, ["year", "country"]).shape == (10, 10)
    monkeypatch.setattr("xtfm._base.memory.memory_size", lambda: 1599)
    with pytest.raises(ValueError, match="max_bytes"):
        xtfm.read_table(path, ["year", "country"])
