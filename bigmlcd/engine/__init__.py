"""Where tasks run, and what they may hold: steps, exchange, memory plan and spill files."""
