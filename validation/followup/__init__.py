"""How well the lens fit measures, and how well it finds anomalies and parallax."""
