"""The ways to hold u in light. Each module says what it takes, builds its gates, and reads u back."""
