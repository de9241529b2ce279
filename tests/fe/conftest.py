import sys
from pathlib import Path

# The importlib mode leaves this folder off the path, and its tests share two helper modules.
sys.path.insert(0, str(Path(__file__).parent))
