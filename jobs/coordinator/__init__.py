"""The process beside the database that plans stages, hands out batches and repairs losses."""
