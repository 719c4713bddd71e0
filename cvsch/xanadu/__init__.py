"""All that touches Strawberry Fields or the cloud client."""
