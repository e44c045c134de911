import datetime as dt
import json
import os
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxfd as fd

VERSION_1 = Path(__file__).with_name("heston_version_1.json")
MARKET = fd.Market(
    100 / 3, fd.ZeroCurve([0.1, 1], [0.1 + 0.2, 1e-300]), -0.01, fd.Dividends([], [])
)


def test_a_file_of_version_1_opens_and_prices():
    saved = fd.load_model(VERSION_1)
    assert saved.date == dt.date(2024, 3, 15)
    # Lewis's value, read second-hand. The file's dividend comes after this expiry.
    price = fd.price(fd.Vanilla(100, 1.0), saved.market, saved.model)
    assert price == pytest.approx(16.070154917029, abs=1e-8)


SPLINE = {"times": [1], "spots": [[80, 100, 125]], "widths": [0.1], "smoothing": 0}


@pytest.mark.parametrize(
    ("fields", "vol"),
    [
        ({"type": "BlackScholes", "vol": 0.2}, 0.2),
        ({"type": "CEV", "vol": 0.2, "beta": 0.5, "level": 25}, 0.1),
        ({"type": "TermVol", "times": [0.25, 1], "vols": [0.1, 0.3]}, 0.3),
        (
            {"type": "LocalVol", "function": None, "times": [0, 1], "spots": [90, 130]}
            | {"vols": [[0.1, 0.5], [0.2, 0.6]]},
            0.25,
        ),
        (
            {"type": "SplineLocalVol", **SPLINE, "vols": [[0.5, 0.4, 0.2, 0.3, 0.5]]},
            (0.4 * 0.2**4 * 0.3) ** (1 / 6),
        ),
    ],
)
def test_each_model_of_version_1_keeps_its_meaning(tmp_path, fields, vol):
    (path := tmp_path / "m.json").write_text(
        json.dumps(json.loads(VERSION_1.read_text()) | {"model": fields})
    )
    assert fd.load_model(path).model.local_vol(np.array(100.0), np.array(0.5)) == pytest.approx(vol)


@pytest.mark.parametrize(
    "model",
    [
        fd.BlackScholes([0.1, np.pi / 10]),
        fd.CEV(0.2, 1 / 3, 100),
        fd.TermVol([1, 2], [0.1, 2 / 7]),
        fd.Heston(0.04, 1 / 3, 0.05, 0.5, -0.7),
        fd.LocalVol(times=[0, 1], spots=[90], vols=[[1 / 7], [0.2]]),
    ],
)
def test_every_bit_survives(tmp_path, model):
    moment = dt.datetime(2024, 3, 15, 16, 15, tzinfo=dt.timezone(dt.timedelta(hours=-4)))
    fd.save_model(tmp_path / "m.json", model, MARKET, date=moment)
    saved = fd.load_model(tmp_path / "m.json")
    assert saved.date == moment
    assert jax.tree.all(jax.tree.map(np.array_equal, (saved.model, saved.market), (model, MARKET)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2.* upgrade jaxfd"),
        ('"jaxfd-model"', '"other"', "not a saved model"),
        ('"Heston"', '"Kou"', "type 'Kou'; this jaxfd knows Bates, BlackScholes"),
        ('"dividend_yield": 0.02,', "", "market lacks dividend_yield"),
        ('"v0"', '"jumps": 1, "v0"', "unknown field 'jumps'"),
        ('"v0"', '"kappa": 1, "v0"', "'kappa' is given twice"),
        ("-0.5", "-5", "correlation must be"),
        ("-0.5", "NaN", "correlation must be"),
        ("-0.5", "true", "model.correlation must be numbers"),
        ("-0.5", "-0.5,", r"damaged, or not JSON \(line"),
        ("2024-03-15", "15/03/24", "not a date"),
    ],
)
def test_a_damaged_file_is_explained(tmp_path, old, new, message):
    path = tmp_path / "m.json"
    path.write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"cannot load .*m.json: .*{message}"):
        fd.load_model(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    class Mine(fd.BlackScholes):
        pass

    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "m.json"
    path.write_text("old")
    with pytest.raises(ValueError, match="a function cannot be saved"):
        fd.save_model(path, fd.LocalVol(lambda spot, time: 0.2), MARKET)
    with pytest.raises(ValueError, match="a Mine cannot be saved"):
        fd.save_model(path, Mine(0.2), MARKET)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space left"):
        fd.save_model(path, fd.BlackScholes(0.2), MARKET)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("yields", [[0.01, 0.02], (fd.ZeroCurve([1, 2], [0.01, 0.03]), 0.02)])
def test_two_assets(tmp_path, yields):
    inputs = fd.TwoAssetBlackScholes([0.2, 1 / 3], -0.4), fd.TwoAssetMarket([90, 110], 0.05, yields)
    fd.save_model(tmp_path / "m.json", *inputs)
    saved = fd.load_model(tmp_path / "m.json")
    assert jax.tree.all(jax.tree.map(np.array_equal, (saved.model, saved.market), inputs))
