"""The words that all stages share. Nothing here imports a stage."""
