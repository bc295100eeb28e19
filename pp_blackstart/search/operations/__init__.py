"""The search for plans that start from the saved switches, and count every opening and closing."""
