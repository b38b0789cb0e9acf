"""From columns of cells to times and values. Flights built from frames and flights read from files share this."""
