"""Define, shape and place the legends and colour bars, which are together a figure's keys."""
