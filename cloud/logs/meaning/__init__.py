"""What headings, units and step names mean, and which tester wrote them."""
