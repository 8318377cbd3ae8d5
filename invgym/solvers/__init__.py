"""Mathematics on arrays and laws. Nothing here knows Gymnasium or a system."""
