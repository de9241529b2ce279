"""Finding failure in standard normal space: design points and rare-event sampling of any margin g(u)."""
