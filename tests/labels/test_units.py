"""Units against values from their definitions."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xwscore as xw
from xwscore.labels.units import units_differ

# One of the first is so many of the second.
EQUAL = [
    ("m of water equivalent", "mm", 1000),
    ("kg m**-2", "mm", 1),
    ("m", "kg/m^2", 1000),
    ("0.1 mm", "mm", 0.1),
    ("inches", "mm", 25.4),
    ("(0 - 1)", "%", 100),
    ("okta", "%", 12.5),
    ("1", "percent", 100),
    ("gpm", "m", 1),
    ("gpdm", "m**2 s**-2", 98.0665),
    ("Celsius_scale", "K", 274.15),
    ("℃", "degrees_F", 33.8),
    ("K", "deg C", -272.15),
    ("0.1 degC", "K", 273.25),
    ("degC/day", "K d-1", 1),
    ("kg/(m2*s)", "mm/day", 86400),
    ("kg/m2s", "mm/(6 h)", 21600),
    ("kgm-2s-1", "mm h-1", 3600),
    ("mm/3hr", "mm per day", 8),
    ("ms-1", "kph", 3.6),
    ("knots", "km/h", 1.852),
    ("cfs", "m3 s-1", 0.028316846592),
    ("m3 s-1", "l/s", 1000),
    ("kg m-3", "µg/m³", 1e9),
    ("kg m-3", "ug m-3", 1e9),
    ("MJ m-2", "J m-2", 1e6),
    ("kW m-2", "W m⁻²", 1000),
    ("MW", "mW", 1e9),
    ("bar", "mb", 1000),
    ("1e-6", "1e-9", 1000),
    ("ppm", "ppb", 1000),
    ("kg kg-1", "g/kg", 1000),
    ("mol mol-1", "ppbv", 1e9),
    ("(m s-1)^2", "J/kg", 1),
    ("mm^(0.5)", "mm^0.5", 1),
    ("psu", "PSU", 1),
]


def one(units):
    return xr.DataArray([1.0], dims="time", attrs={"units": units})


@pytest.mark.parametrize(("source", "target", "value"), EQUAL)
def test_units_convert_both_ways_and_differ_unless_one_is_one(source, target, value):
    converted = xw.convert_units(one(source), target)
    assert converted.units == target
    assert_allclose(converted, value, rtol=1e-12)
    assert_allclose(xw.convert_units(converted, source), 1, rtol=1e-12)
    assert units_differ(source, target) == (value != 1)


@pytest.mark.parametrize(
    ("source", "target"),
    [("K", "m"), ("Pa", "m2 s-2"), ("kg m-3", "1"), ("kg kg-1", "ppbv"), ("mm/day", "mm")],
)
def test_units_of_another_kind_are_an_error(source, target):
    assert units_differ(source, target)
    with pytest.raises(ValueError, match="cannot be converted"):
        xw.convert_units(one(source), target)


@pytest.mark.parametrize("source", ["odd", "ppt", "dBZ", "days since 2000-01-01", "m/"])
def test_a_spelling_that_is_not_understood_warns_and_changes_nothing(source):
    with pytest.warns(UserWarning, match="cannot be compared"):
        xr.testing.assert_identical(xw.convert_units(one(source), "mm"), one(source))


def test_data_without_units_are_told_to_state_them():
    with pytest.raises(ValueError, match="assign_attrs"):
        xw.convert_units(xr.DataArray([1.0]), "mm")


def test_conversion_is_lazy_and_leaves_nothing_stale():
    data = one("K").astype(np.float32).assign_attrs(valid_max=350, long_name="heat").chunk()
    data.encoding["scale_factor"] = 0.01
    result = xw.convert_units(data, "degC")
    assert (result.chunks, result.dtype, result.encoding) == (data.chunks, np.float32, {})
    assert "valid_max" not in result.attrs
    assert (result.long_name, data.units) == ("heat", "K")


def test_a_dataset_converts_the_variables_that_are_named():
    data = xw.convert_units(xr.Dataset({"t": one("K"), "tp": one("m")}), {"tp": "mm"})
    assert (data.t.item(), data.tp.item()) == (1, 1000)


def test_differences_and_sums_of_temperature_are_not_shifted():
    anomaly = one("K").assign_attrs(units_metadata="temperature: difference")
    assert xw.convert_units(anomaly, "degF").item() == pytest.approx(1.8)
    with pytest.raises(ValueError, match="before they are summed"):
        xw.convert_units(one("K").assign_attrs(cell_methods="time: sum"), "degC")


def test_pint_quantities_are_checked_and_converted():
    pytest.importorskip("pint_xarray")
    obs = (0 * one("degC")).assign_attrs(units="degC").pint.quantify()
    fcst = (273.15 * one("K")).assign_attrs(units="K").expand_dims(member=2).pint.quantify()
    with pytest.warns(UserWarning, match="The units differ"):
        xw.crps(obs, fcst)
    score = xw.crps(xw.convert_units(obs, "K"), fcst)
    assert (score.item(), score.units) == (0, "K")


def test_common_units_need_no_pint():
    code = (
        "import sys; from xwscore.labels.units import units_differ as differ;"
        "assert differ('m', 'kg m**-2') and differ('K', 'degC') and not differ('m/s', 'm s-1');"
        "assert 'pint' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_score_or_a_named_anomaly_of_temperature_is_not_shifted():
    score = xw.crps(one("K"), (one("K") + 2).assign_attrs(units="K").expand_dims("member"))
    assert_allclose(xw.convert_units(score, "degF"), 3.6)
    anomaly = one("K").assign_attrs(standard_name="air_temperature_anomaly")
    assert xw.convert_units(anomaly, "degC") == 1


@pytest.mark.parametrize(
    ("value", "dtype", "source", "target", "exact"),
    [
        (273.15, "f4", "K", "degC", 0),
        (268.15, "f4", "K", "degC", -5),
        (273.25, "f8", "K", "degC", 0.1),
        (32, "f4", "degF", "degC", 0),
        (32, "f8", "degF", "degC", 0),
        (3, "i2", "0.1 mm", "mm", 0.3),
        (0.0071, "f8", "m", "mm", 7.1),
        (3e-18, "f8", "m", "km", 3e-18 * 0.001),
        (np.inf, "f8", "m", "mm", np.inf),
    ],
)
def test_a_reading_that_equals_a_threshold_still_does(value, dtype, source, target, exact):
    reading = xr.DataArray(np.array([value], dtype), attrs={"units": source})
    for data in (reading, reading.chunk()):
        assert xw.convert_units(data, target).values[0] == exact
