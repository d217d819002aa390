"""From the slopes of many hours to one answer."""
