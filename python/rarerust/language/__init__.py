"""Models, expressions and queries, as they are written. Nothing here knows how they will be answered."""
