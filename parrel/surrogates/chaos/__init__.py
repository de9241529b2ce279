"""Polynomial chaos: its basis, designs, fits and sampling kernel."""
