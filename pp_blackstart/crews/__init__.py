"""Who repairs what, and when. It proposes periods of repair, and the planning takes them as given."""
