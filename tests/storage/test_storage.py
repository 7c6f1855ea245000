import json
import shutil
from pathlib import Path

import arviz
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from oracle import QUICK, TRUTH
from regressor_oracle import desk
from user import groups_of

import bayes_msgarch as bm

STORED = Path(__file__).parents[1] / "stored"


def assert_same_groups(one, other):
    assert type(one.idata) is type(other.idata)
    ours, theirs = groups_of(one.idata), groups_of(other.idata)
    assert set(ours) == set(theirs)
    for name in ours:
        xr.testing.assert_identical(ours[name], theirs[name])


@pytest.fixture
def saved(returns, tmp_path):
    bm.MSGARCH().fix(returns, TRUTH).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole_and_arviz_opens_it_too(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert_same_groups(fit, loaded)
    assert (loaded.model, loaded.converged, loaded.loglik) == (fit.model, True, fit.loglik)
    assert loaded.summary().equals(fit.summary())
    assert loaded.forecast().identical(fit.forecast())
    loaded.save(tmp_path / "fit.nc")  # the file was closed
    assert arviz.from_netcdf(tmp_path / "fit.nc")["posterior"]["nu"].equals(
        fit.idata["posterior"]["nu"]
    )


@pytest.mark.parametrize(
    "group",
    [
        xr.Dataset({"x": 1.0}),
        xr.Dataset({"x": ("n", [1.0], {"long_name": "a loss"})}),
        xr.Dataset(
            {"x": ("n", ["a", "é"])}, {"n": pd.bdate_range("1650-01-03", periods=2, unit="s")}
        ),
        xr.Dataset({"x y": ("n", [True, False])}, attrs={"whole": 2**62}),
    ],
    ids=["scalar", "attribute", "text and dates", "flags"],
)
@pytest.mark.parametrize("ending", [".nc", ".npz"])
def test_a_group_of_ones_own_comes_back(group, ending, returns, tmp_path):
    fit = bm.MSGARCH().fix(returns, TRUTH)
    if isinstance(fit.idata, xr.DataTree):
        fit.idata["predictions"] = group
    else:
        fit.idata.extend(arviz.InferenceData(predictions=group))
    fit.save(tmp_path / f"fit{ending}")
    found = groups_of(bm.load(tmp_path / f"fit{ending}").idata)["predictions"]
    xr.testing.assert_identical(found, group)


def test_custom_priors_and_added_groups_are_kept(returns, tmp_path):
    priors = bm.Priors("weak", nu=pm.Gamma.dist(2, 0.1), beta={"mu": np.array([0.9, 0.5])})
    fit = bm.MSGARCH(np.int64(2), priors=priors).fix(returns, TRUTH)
    fit.compute_log_likelihood()
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").model == fit.model
    assert_same_groups(fit, bm.load(tmp_path / "fit.nc"))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 105),
        pd.bdate_range("2020-01-01", periods=100, tz="Asia/Tokyo", name="Datum ü"),
        pd.date_range("2020-10-24", periods=100, freq="h", tz="Europe/Berlin"),
        pd.bdate_range("2020-01-01", periods=100, tz="dateutil/Europe/London"),
        pd.bdate_range("1650-01-01", periods=100, unit="s"),
    ],
    ids=["numbers", "zone", "clock change", "dateutil", "old"],
)
@pytest.mark.parametrize("ending", [".nc", ".npz"])
def test_the_returns_come_back_with_their_labels(index, ending, returns, tmp_path):
    series = returns[:100].set_axis(index).rename(("Close", "^GSPC"))
    fit = bm.MSGARCH().fix(series, TRUTH)
    fit.save(tmp_path / f"fit{ending}")
    for found in (fit.returns, bm.load(tmp_path / f"fit{ending}").returns):
        assert (found.name, found.index.name) == (series.name, index.name)
        assert list(map(str, found.index)) == list(map(str, index))
        assert found.tolist() == series.tolist()


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
def test_a_backtest_comes_back_whole(returns, tmp_path):
    models = {"z/é <b>": bm.MSGARCH(1), "a": bm.MSGARCH(1, "garch")}
    result = bm.backtest(models, returns, 20, refit=None, position="short", **QUICK)
    result.save(tmp_path / "backtest.nc")
    loaded = bm.load(tmp_path / "backtest.nc")
    assert_same_groups(result, loaded)
    assert loaded.models == models
    assert loaded.summary().equals(result.summary())


@pytest.mark.filterwarnings("ignore:.*hangs on a regime", "ignore:There are only")
@pytest.mark.parametrize("path", sorted(STORED.glob("*.nc")), ids=lambda path: path.name)
def test_files_of_every_released_format_and_generation_open(path):
    expected = json.loads((STORED / "expected.json").read_text())[path.name]
    result = bm.load(path)
    is_fit = not isinstance(result, bm.Backtest)
    forecasts = result.forecast() if is_fit else result.forecasts
    np.testing.assert_allclose(forecasts["value_at_risk"], expected["value_at_risk"], rtol=1e-9)
    column = "mean" if is_fit else "quantile_loss"
    np.testing.assert_allclose(result.summary()[column], expected[column], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::bayes_msgarch.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::bayes_msgarch.DataWarning")
@pytest.mark.parametrize(("kind", "row"), [("covariate", [0.5]), ("given", [0.9, 0.8])])
def test_an_old_fit_needs_only_the_new_exogenous_row_and_keeps_its_prior(kind, row, tmp_path):
    old = bm.load(STORED / f"format2-pymc5-{kind}-fit.nc")
    day = pd.Index(old.forecast()["time"].to_numpy())
    rows = pd.DataFrame([row], day, old.model.covariates or None)
    old.update(pd.Series(-1.0, day), exogenous=rows).save(tmp_path / "new.nc")
    new = bm.load(tmp_path / "new.nc")
    assert new.returns.tolist() == [*old.returns, -1.0]
    before, after = (x.idata["constant_data"]["exogenous"][: len(old.returns)] for x in (old, new))
    assert after.equals(before)
    assert new.model == old.model
    assert "may pass half the largest" not in str(new.model)  # the variance ceiling


def test_a_stored_books_fit_opens_whole():
    expected = json.loads((STORED / "expected.json").read_text())["format5-book"]
    fit = bm.load(STORED / "format5-book" / "fit.nc")
    own = [x.forecast(0.01)["value_at_risk"].item() for x in (*fit.series.values(), fit.factor)]
    np.testing.assert_allclose(own, expected["own"], rtol=1e-9)
    prices = pd.read_csv(STORED / "format5-book" / "prices.csv", index_col=0, parse_dates=True)
    book = bm.Portfolio(prices, {"A": 3, "B": -1, "weekly": 2})
    found = book.risk(fit, 0.05)["standalone_value_at_risk"]
    np.testing.assert_allclose(found, expected["standalone"], rtol=0.03)  # as it is simulated
    assert len(fit.beside.events) == 5


def test_a_stored_desk_and_prior_open_whole():
    expected = json.loads((STORED / "expected.json").read_text())["desk1"]
    record = bm.load(STORED / "desk1").record()
    np.testing.assert_allclose(record["value_at_risk"], expected["value_at_risk"], rtol=1e-12)
    assert record["outcome"].notna().sum() == 2
    assert bm.load(STORED / "desk1")["S0"].model == bm.AutoGARCH(1)
    assert "4 series" in str(bm.MSGARCH(1, priors=bm.load(STORED / "prior1.json")).priors)


@pytest.mark.parametrize("name", ["format4-desk", "format5-desk"])
def test_a_stored_desk_opens_whole_and_goes_on(name, tmp_path):
    expected = json.loads((STORED / "expected.json").read_text())[name]
    folder = shutil.copytree(STORED / name, tmp_path / "desk")
    fits = bm.load(folder)
    forecast = fits.forecast(horizon=[1, 5], paths=20_000, progressbar=False)
    found, stored = forecast["value_at_risk"].to_numpy(), np.array(expected["value_at_risk"])
    np.testing.assert_allclose(found[:, 0], stored[:, 0], rtol=1e-6)
    # Five days are simulated, then and now, so the two differ by the error of both.
    errors = np.sqrt(2) * forecast["value_at_risk_mcse"].to_numpy()
    assert (np.abs(found - stored)[:, 1] < 3 * errors[:, 1]).all()
    np.testing.assert_allclose(fits.summary()["mean"], expected["mean"], rtol=1e-9)
    record = fits.record()
    np.testing.assert_allclose(record["value_at_risk"], expected["issued"], rtol=1e-12)
    np.testing.assert_allclose(record["outcome"].dropna(), expected["outcome"], rtol=1e-9)

    bars, _ = desk(3, 200, np.random.default_rng(4))
    table = bm.update_fits(folder, bars, random_seed=1, workers=1, progressbar=False)
    assert set(table["change"]) == {"updated"}
    np.testing.assert_allclose(table["value_at_risk"], expected["next_morning"], rtol=1e-6)
    later = bm.load(folder).record()
    assert len(later) == len(record) + len(table)
    assert later.loc[record.index, "value_at_risk"].equals(record["value_at_risk"])


def test_a_stored_desk_keeps_its_repairs_and_its_corrections():
    expected = json.loads((STORED / "expected.json").read_text())["format5-mended-desk"]
    fits = bm.load(STORED / "format5-mended-desk")
    fit, record = fits["S0"], fits.record()
    assert fit.repairs["code"].tolist() == ["split", "decimal_point", "decimal_point"]
    assert [fit.returns.min(), fit.returns.max()] == pytest.approx(expected["returns"])
    assert fit.forecast(0.01)["value_at_risk"].item() == pytest.approx(expected["value_at_risk"])
    assert record["correction"].tolist() == [0, 1, 0, 0]
    np.testing.assert_allclose(record["value_at_risk"], expected["issued"], rtol=1e-12)


def test_a_prior_of_format_4_opens_whole_and_serves_both_members(tmp_path):
    priors = bm.load(STORED / "format4-prior.json")
    priors.save(tmp_path / "again.json")
    before, after = (
        json.loads(x.read_text())["priors"]
        for x in (STORED / "format4-prior.json", tmp_path / "again.json")
    )
    assert after == before
    panel = bm.Panel(*desk(3, 200, np.random.default_rng(4)))
    fit = bm.AutoGARCH(priors=priors).fit(**panel.inputs("S0"), random_seed=1, progressbar=False)
    assert fit.converged
    assert "3 series" in repr(fit)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.nc")), ids=lambda path: path.name)
def test_the_packed_form_holds_all_that_netcdf_does(path, tmp_path):
    result = bm.load(path)
    result.save(tmp_path / "packed.npz")
    assert_same_groups(result, bm.load(tmp_path / "packed.npz"))
    with np.load(tmp_path / "packed.npz", allow_pickle=False) as arrays:
        assert all(arrays[name].dtype != object for name in arrays)


def test_a_flipped_bit_anywhere_in_a_packed_file_changes_no_figure(returns, tmp_path):
    fit = bm.MSGARCH().fix(returns[:100], TRUTH)
    fit.save(path := tmp_path / "fit.npz")
    whole, refused = path.read_bytes(), 0
    for place in np.random.default_rng(0).integers(len(whole), size=100):
        content = bytearray(whole)
        content[place] ^= 4
        path.write_bytes(content)
        try:
            assert_same_groups(fit, bm.load(path))
        except bm.InputError:
            refused += 1
    assert refused > 50


def test_an_old_backtest_still_gives_the_reasons_for_its_refits():
    expected = json.loads((STORED / "expected.json").read_text())["reasons"]
    for name, reasons in expected.items():
        assert bm.load(STORED / name).refits()["reason"].tolist() == reasons


def test_a_failed_save_leaves_the_old_file(saved, fit, monkeypatch):
    before = saved.read_bytes()

    def fail(path, content):
        write_bytes(path, content[:100])
        raise OSError(28, "full")

    write_bytes = Path.write_bytes
    monkeypatch.setattr(Path, "write_bytes", fail)
    with pytest.raises(bm.InputError, match="No space left"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_newer_file_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        assert file.attrs["format_version"] == 5
        file.attrs["format_version"] = 99
    with pytest.raises(bm.InputError, match=r"format version 99, which is newer.*Upgrade"):
        bm.load(saved)


def cut(path):
    path.write_bytes(path.read_bytes()[:9000])


def flip_a_bit(path):
    with h5py.File(path) as file:
        offset = file["observed_data/returns"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[offset + 200] ^= 1
    path.write_bytes(content)


def blank_a_sector(path):
    """HDF5 itself would never return from this."""
    content = bytearray(path.read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 512] = bytes(512)
    path.write_bytes(content)


def drop_a_variable(path):
    with h5py.File(path, "r+") as file:
        del file["posterior/beta"]


def garble_the_model(path):
    with h5py.File(path, "r+") as file:
        file.attrs["description"] = '{"model": {"regimes": 3, "priors": "ardia"}}'
        del file.attrs["description_crc32"]


def change_the_text(path):
    """This would still be a valid model."""
    content = path.read_bytes()
    assert content.count(b'"ardia"') == 1
    path.write_bytes(content.replace(b'"ardia"', b'"weak" '))


DAMAGE = {
    "cut": cut,
    "bit": flip_a_bit,
    "valid text": change_the_text,
    "sector": blank_a_sector,
    "variable": drop_a_variable,
    "model": garble_the_model,
    "empty": lambda path: path.write_bytes(b""),
    "text": lambda path: path.write_text("date,close\n"),
    "foreign": lambda path: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_named_as_such(damage, saved):
    DAMAGE[damage](saved)
    with pytest.raises(bm.InputError, match=r"fit\.nc is damaged"):
        bm.load(saved)


def test_missing_places(fit, tmp_path):
    with pytest.raises(bm.InputError, match="There is no file"):
        bm.load(tmp_path / "none.nc")
    with pytest.raises(bm.InputError, match="does not exist"):
        fit.save(tmp_path / "none" / "fit.nc")
    with pytest.raises(bm.InputError, match="is a folder"):
        fit.save(tmp_path)
