"""What each report computed, computed again."""
