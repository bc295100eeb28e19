"""What released versions promised and saved. A folder named after a version holds its files, and never changes."""

from pathlib import Path

FOLDER = Path(__file__).parent
RELEASES = sorted(path.parent for path in FOLDER.glob("*/interface.json"))
