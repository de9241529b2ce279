"""The journal and study.h5."""
