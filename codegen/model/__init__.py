"""What the generator hands over: specs, tables, arithmetics, recurrences and programs."""
