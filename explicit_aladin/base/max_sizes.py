"""The largest input that is accepted. Each size is tested before memory is set aside for it."""

SCENARIO_MEGABYTES = 20
MODEL_MEGABYTES = 200
# Ten years of 15-minute readings in 50 columns take 120 MB. A workbook counts as unpacked.
TABLE_MEGABYTES = 250
TABLE_CELLS = 25_000_000
TABLE_COLUMNS = 2_000

HORIZON = 336
ZONES = 200
INPUTS = 400
STATES = 2_000
BUILDINGS = 200_000
COUPLING_ROWS = 100
STEPS = 500_000
# All series of a scenario on its time grid, with the disturbance of each model's states.
SERIES_MEGABYTES = 4_000
