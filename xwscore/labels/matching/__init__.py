"""Put observations on a forecast's times and places."""
