"""From sheets and resources to findings. No value is interpreted here."""
