"""From weather forecasts to the output of PV and wind plants."""
