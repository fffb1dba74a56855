"""What things are called in MLflow. MLflow itself is not imported."""

import re
from hashlib import sha256


def slug(text: str) -> str:
    """Users' text as part of a metric or file name. Text that had to change gets a hash, to stay unique.

    >>> slug("tcp"), slug("age <= 50")
    ('tcp', 'age_50-315984')
    """
    plain = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:40]
    return plain if plain == text and plain else f"{plain}-{sha256(text.encode()).hexdigest()[:6]}"
