"""The methods behind `roots`."""
