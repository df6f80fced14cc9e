"""Scoring a model or an expert, and searching for its worst inputs. Nothing here writes to a run folder."""
