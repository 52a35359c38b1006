"""The surveys of benchmarks/family.py: how each is drawn, modelled, inverted and scored."""
