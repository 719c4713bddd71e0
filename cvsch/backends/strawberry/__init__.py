"""All that touches Strawberry Fields itself. It is loaded on first use, which takes seconds."""
