"""What things are called in MLflow. MLflow itself is not imported."""

import re
from hashlib import sha256

from configs.settings import Settings


def registered_name(settings: Settings) -> str:
    """Of the stream's experiment and of its registered model, unless another project has it."""
    return f"cppcoad-{settings.stream}"


def slug(text: str) -> str:
    """Users' text as part of a metric or file name. Text that had to change gets a hash, to stay unique.

    >>> slug("tcp"), slug("age <= 50")
    ('tcp', 'age_50-315984')
    """
    plain = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:40]
    return plain if plain == text and plain else f"{plain}-{sha256(text.encode()).hexdigest()[:6]}"
