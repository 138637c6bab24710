"""System identification: what episodes show of the plant."""
