"""A home's panels and battery, by pvlib, on real days. Each is a wide row, and the weather swamps the design."""

from pathlib import Path

import numpy as np
import pvlib

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

HOURS = np.arange(6, 20)
LATITUDE = np.radians(36.1)
PRICE = np.where(HOURS >= 15, 0.42, 0.2)  # of a kWh; the night's is the peak's


def electricity(
    tilt: float, azimuth: float, panels: float, battery: float, day: float, temperature: float, **sun: float
) -> dict[str, float]:
    """The day's bill for it. `sun` has each hour's irradiance."""
    flat = np.array([sun[f"sun_{hour}"] for hour in HOURS])
    hour_angle = np.radians(15 * (HOURS - 12.8))
    declination = pvlib.solarposition.declination_spencer71(day)
    zenith = pvlib.solarposition.solar_zenith_analytical(LATITUDE, hour_angle, declination)
    bearing = pvlib.solarposition.solar_azimuth_analytical(LATITUDE, hour_angle, declination, zenith)
    split = pvlib.irradiance.erbs(flat, np.degrees(zenith), day)
    facing = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, np.degrees(zenith), np.degrees(bearing), split["dni"], flat, split["dhi"]
    )["poa_global"]
    made = pvlib.pvsystem.pvwatts_dc(facing, pvlib.temperature.faiman(facing, temperature), panels, -0.004)
    load = 0.7 + 0.11 * abs(temperature - 17)
    stored = 0.0
    bill = 0.0
    for surplus, price in zip(0.92 * made - load, PRICE):
        charged = np.clip(surplus, -stored, battery - stored)
        stored += charged
        bill += (charged - surplus) * (price if surplus < charged else 0.04)
    return {"bill": float(bill + 0.42 * max(10 * load - stored, 0))}


def simulation() -> Simulation:
    # NREL's typical year of weather in Greensboro.
    year, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
    days = np.arange(3, 365, 6)
    flat, heat = (year[name].to_numpy(float).reshape(365, 24)[days] for name in ("ghi", "temp_air"))
    table = {"day": days + 1, "temperature": heat.mean(1)} | {
        f"sun_{hour}": flat[:, hour - 1] for hour in HOURS
    }
    decisions = {"tilt": (0, 70), "azimuth": (110, 250), "panels": (1, 12), "battery": (0, 20)}
    formulas = {"cost": "bill + 0.5 * panels + 0.14 * battery"}  # with the day's share of the equipment
    problem = rb.Problem(decisions, rb.Scenarios(table), rb.CVaR(0.8), objective="cost", formulas=formulas)
    return Simulation("Solar home (pvlib)", problem, electricity)
