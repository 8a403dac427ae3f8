"""Files in, labelled arrays out: find, index and read archives of forecasts and observations."""
