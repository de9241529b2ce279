"""What several methods share. A method imports steps, never another method."""
