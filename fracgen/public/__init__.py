"""The public classes and functions: thin fronts that check arguments and pass values down."""
