"""`jrqp sweep`: one solve for each row of a table, resumable, on one machine or many."""
