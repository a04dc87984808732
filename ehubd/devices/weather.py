"""The site's own weather station."""

from ehubd.config.points import IrradiancePoint, ThermometerPoint
from ehubd.config.schema import Section
from ehubd.devices.channels import Channel, Sensor, sensor

WEATHER = "weather"
"""What stands for an agent in the station's keys."""
AMBIENT = Channel(
    "ambient",
    "outdoors",
    "degC",
    observed=True,
    averaged=True,
    column="ambient_c",
    metric="ambient_temperature_celsius",
    meaning="The measured outdoor temperature.",
)
IRRADIANCE = Channel(
    "irradiance",
    "irradiance",
    "W/m2",
    observed=True,
    averaged=True,
    column="irradiance_w_m2",
    metric="irradiance_watts_per_square_meter",
    meaning="The measured global irradiance.",
)


class WeatherStation(Section):
    ambient: ThermometerPoint | None = None
    irradiance: IrradiancePoint | None = None

    def sensors(self) -> list[Sensor]:
        return [sensor(WEATHER, AMBIENT, self.ambient), sensor(WEATHER, IRRADIANCE, self.irradiance)]
