"""What replan.py, footprint.py and answering.py are made of."""
