"""The wiring: a study, its model, the store, the farm and the methods, put together."""
